# shellcheck shell=bash
# The experiments of the four papers that use Aurora 2, from data directories to exp/RESULTS. papers.yaml has the tables.
#
# The recipe has sourced recipe.sh and whole_word.sh, and sets cmd, nj, stage, stop_stage, lsi_iters and test_set.
# It has made wav.scp and text in
#   data/clean, data/multi   the same training strings without and with noise. Keys are TALKER-STRING.
#   data/$test_set           keys are TALKER-STRING-SET-NOISE-SNR, such as FAK-3Z82A-B-N2-05. The SNR may be "clean".
# A system whose name ends in .paper follows the published procedure, and one that ends in .ours has our defaults.
# shellcheck disable=SC2154

paper=--preset=paper
multi=scp:data/multi/feats.scp

# runs N: whether that stage is wanted.
runs() { [ "$stage" -le "$1" ] && [ "$1" -le "$stop_stage" ]; }

# vts NAME COMMAND ARGUMENT...: runs a kaldi-vts command, with its log in exp/log/NAME.log.
vts() {
  echo "$0: $1"
  $cmd --num-threads "$nj" "exp/log/$1.log" kaldi-vts "$2" --num-threads="$nj" "${@:3}"
}

# alignments MODEL: the rspecifier of those that its training left.
alignments() { echo "ark:gunzip -c exp/$1/ali.*.gz |"; }

# decode SYSTEM MODEL OPTION...: decodes $features into $hyp/SYSTEM.
decode() {
  vts "$test_set/$1" decode "${@:3}" "exp/$2" "exp/$2/graph" "$features" "$hyp/$1"
}

# enhance_and_decode SYSTEM MODEL GMM OPTION...: the decoder sees only the 13 static MFCCs that stock Kaldi would read.
enhance_and_decode() {
  local enhanced=exp/$test_set/enhanced.ark
  vts "$test_set/$1.enhance" enhance-feats "${@:4}" "$3" "$features" "ark:$enhanced"
  features=ark:$enhanced decode "$1" "$2" --method=none
  rm "$enhanced"
}

# Retraining keeps the tree and the transitions, and so the graph.
share_graph() { ln -sfn "../$1/graph" "exp/$2/graph"; }

# Kaldi has no MFCCs of the magnitude spectrum, so kaldi-vts computes them.
make_magnitudes() {
  local name dir
  for name in "$@"; do
    dir=data/${name}_magnitude
    rm -rf "$dir"
    mkdir "$dir"
    cp "data/$name"/{text,utt2spk,spk2utt} "$dir"
    vts "magnitudes_$name" compute-mfcc --mfcc-config=conf/mfcc.conf --use-power=false "scp:data/$name/wav.scp" \
      "ark,scp:$dir/feats.ark,$dir/feats.scp"
    steps/compute_cmvn_stats.sh "$dir"
  done
}

prepare_features() {
  local name
  make_speakers clean multi "$@"
  make_word_lang
  make_features clean multi "$@"
  make_magnitudes clean "$@"
  for name in "$@"; do
    awk '{ split($1, part, "-"); print $1, part[1] "-" part[2] }' "data/$name/text" >"data/$name/utt2source"
  done
}

train_models() {
  train_words data/clean exp/clean false
  train_words data/multi exp/multi_raw false
  train_words data/multi exp/multi_cmn true
  train_words data/clean_magnitude exp/magnitude false
  vts train_gmm train-gmm --num-gauss=552 scp:data/clean/feats.scp exp/clean.dubm
  vts train_gmm_magnitude train-gmm --num-gauss=552 scp:data/clean_magnitude/feats.scp exp/magnitude.dubm
}

# Li, Deng, Yu and Gong; and Table 1 of Li, Seltzer and Gong.
clean_training() {
  local order update method
  decode clean clean --method=none
  for order in 0 1; do
    for update in none means all; do
      enhance_and_decode "fvts$order.$update.paper" clean exp/clean.dubm $paper --order=$order --update=$update
    done
    enhance_and_decode "fvts$order.ours" clean exp/clean.dubm --order=$order
  done
  for method in jac mvts; do
    decode "$method.paper" clean $paper --method=$method --gmm=exp/clean.dubm
    decode "$method.ours" clean --method=$method --gmm=exp/clean.dubm
  done
}

# Table 2 of Li, Seltzer and Gong.
magnitudes() {
  local order features=scp:data/${test_set}_magnitude/feats.scp
  decode magnitude magnitude --method=none
  for order in 0 1; do
    enhance_and_decode "magnitude_fvts$order.paper" magnitude exp/magnitude.dubm $paper --order=$order
  done
}

# Seltzer and Acero on LSI. The noise is that of the first and last 20 frames, and is not estimated again.
splines() {
  local fixed=("$paper" --update=none)
  vts lsi_stereo train-lsi "${fixed[@]}" --stereo=scp:data/clean/feats.scp exp/clean $multi exp/lsi/stereo.lsi
  vts lsi_ml train-lsi "${fixed[@]}" --num-iters="$lsi_iters" --splines=exp/lsi/stereo.lsi \
    --alignments="$(alignments clean)" exp/clean $multi exp/lsi/ml.lsi
  fixed+=(--gmm=exp/clean.dubm)
  decode vts.paper clean "${fixed[@]}" --method=jac
  decode vts_alpha.paper clean "${fixed[@]}" --method=jac --alpha=2.5
  decode lsi_stereo.paper clean "${fixed[@]}" --method=lsi --splines=exp/lsi/stereo.lsi
  decode lsi_ml.paper clean "${fixed[@]}" --method=lsi --splines=exp/lsi/ml.lsi
}

# noisy_training paper|ours OPTION...: Tables 3 and 4 of Li, Seltzer and Gong. NAT is noise adaptive training.
noisy_training() {
  local way=$1 dir=exp/nat.$1 aligned
  shift
  aligned=--alignments=$(alignments multi_raw)
  mkdir -p "$dir"
  vts "collapse.$way" collapse-model "$@" exp/multi_raw "$dir/multi.dubm"
  enhance_and_decode "multi_fvts.$way" multi_raw "$dir/multi.dubm" "$@"

  # For FVTS, NAT trains the GMM, and the acoustic model then learns the features that this GMM makes.
  vts "nat_gmm.$way" train-nat "$@" "$dir/multi.dubm" $multi "$dir/nat.dubm"
  vts "nat_enhance.$way" enhance-feats "$@" "$dir/nat.dubm" $multi "ark:$dir/enhanced.ark"
  vts "nat_retrain.$way" retrain-model "$aligned" exp/multi_raw "ark:$dir/enhanced.ark" "exp/nat_fvts.$way/final.mdl"
  share_graph multi_raw "nat_fvts.$way"
  enhance_and_decode "nat_fvts.$way" "nat_fvts.$way" "$dir/nat.dubm" "$@"

  # For MVTS, it trains the acoustic model itself.
  vts "nat_model.$way" train-nat "$@" "$aligned" exp/multi_raw $multi "exp/nat_mvts.$way/final.mdl"
  share_graph multi_raw "nat_mvts.$way"
  decode "nat_mvts.$way" "nat_mvts.$way" "$@" --method=mvts
}

# enrol_and_decode SYSTEM MODEL OPTION...: each talker's transform comes from the first noise of set A, without
# transcripts, and is tested in the other noises. The options give the environments' transforms, if there are any.
enrol_and_decode() {
  local system=$1 model=exp/$2 dir=exp/$test_set/factored preset=()
  if [[ $system == *.paper ]]; then preset=("$paper"); fi
  vts "$test_set/$system.first" decode --method=none --fmllr-passes=0 "${@:3}" \
    --write-alignments="ark:$dir/$system.ali" "$model" "$model/graph" "scp:$dir/enrol.scp" /dev/null
  vts "$test_set/$system.enrol" est-cmllr "${preset[@]}" "${@:3}" --alignments="ark:$dir/$system.ali" \
    --utt2spk="data/$test_set/utt2spk" --spk2utt="$dir/enrol.spk2utt" "$model" "scp:$dir/enrol.scp" "ark:$dir/$system.trans"
  decode "$@" --method=none --transforms="ark:$dir/$system.trans" --utt2transform="data/$test_set/utt2talker"
}

# trained_environments paper|ours OPTION...: one transform for each of 32 clusters of the training set's noise.
trained_environments() {
  local way=$1 dir=exp/environments.$1 environments
  shift
  mkdir -p "$dir"
  utils/utt2spk_to_spk2utt.pl data/multi/utt2talker >"$dir/talker2utt"
  vts "clusters.$way" cluster-envs "$@" --num-envs=32 --write-envs="$dir/envs.dubm" $multi "$dir/train.utt2env"
  vts "environments.$way" est-cmllr "$@" --alignments="$(alignments multi_cmn)" --utt2env="$dir/train.utt2env" \
    --utt2spk=data/multi/utt2spk --spk2utt="$dir/talker2utt" --write-env-transforms="ark:$dir/env.trans" \
    exp/multi_cmn $multi ark:/dev/null
  vts "$test_set/clusters.$way" cluster-envs "$@" --envs="$dir/envs.dubm" "$all_features" "$dir/$test_set.utt2env"
  environments=(--utt2env="$dir/$test_set.utt2env" --env-transforms="ark:$dir/env.trans")
  decode "environment.$way" multi_cmn --method=none "${environments[@]}"
  enrol_and_decode "factored.$way" multi_cmn "${environments[@]}"
}

# Seltzer and Acero on factored adaptation.
factored() {
  local dir=exp/$test_set/factored all_features=$features
  local features=scp:$dir/tested.scp
  mkdir -p "$dir"
  awk '$1 ~ /-A-N1-[0-9]+$/' "data/$test_set/feats.scp" >"$dir/enrol.scp"
  awk '$1 ~ /-[AB]-N[234]-[0-9]+$/' "data/$test_set/feats.scp" >"$dir/tested.scp"
  utils/filter_scp.pl "$dir/enrol.scp" "data/$test_set/utt2talker" | utils/utt2spk_to_spk2utt.pl >"$dir/enrol.spk2utt"
  decode multi_cmn multi_cmn --method=none
  enrol_and_decode cmllr.paper multi_cmn
  trained_environments paper $paper
  trained_environments ours
  vts "$test_set/predict" predict-cmllr exp/multi_cmn "$all_features" "ark:$dir/predicted.trans"
  enrol_and_decode predicted.ours multi_cmn --env-transforms="ark:$dir/predicted.trans"
}

write_results() {
  local words
  words=$(awk '$1 !~ /clean$/ { total += NF - 1 } END { print total }' "data/$test_set/text")
  {
    echo "# The papers' tables, on the set data/$test_set of egs/${PWD##*/}"
    echo
    echo "Figures are word error rates in percent, at 20 to 0 dB unless a table says otherwise. Sets A, B and C have $words"
    echo "words there. A gain is the share of the first row's errors that a row removes. Brackets are 95% bootstrap intervals,"
    echo "which draw all the noisy copies of a string together. Those of gains are paired."
    echo
    ../common/tables.py ../common/papers.yaml "data/$test_set" "$hyp"
    if [ -f data/local/CREDITS ]; then printf '\n## Credits\n\n' && cat data/local/CREDITS; fi
  } >exp/RESULTS.partial
  mv exp/RESULTS.partial exp/RESULTS
  cat exp/RESULTS
}

# run_papers SET...: stages 1 to 8. Features are made for each SET, and test_set is the one that is decoded.
run_papers() {
  features=scp:data/$test_set/feats.scp
  hyp=exp/$test_set/hyp
  mkdir -p "$hyp"
  if runs 1; then prepare_features "$@"; fi
  if runs 2; then train_models; fi
  if runs 3; then clean_training; fi
  if runs 4; then magnitudes; fi
  if runs 5; then splines; fi
  if runs 6; then
    decode multi_raw multi_raw --method=none
    noisy_training paper $paper
    noisy_training ours
  fi
  if runs 7; then factored; fi
  if runs 8; then write_results; fi
}
