# shellcheck shell=bash
# What the recipes share: links to Kaldi, features, a word loop, stock training, and the table of methods.
# The recipe sets cmd and nj, and has data/train_clean, data/train_multi and data/local/lexicon.txt.
# shellcheck disable=SC2154

die() {
  echo "$0: $*" >&2
  exit 1
}

# The comment at the top of the script that is running.
usage() { sed -n '2,/^$/s/^# //p' "$0"; }

# The recipes' Python programs import kaldi_vts and the libraries that are installed with it.
need_python() {
  python3 -c 'import kaldi_vts' 2>/dev/null ||
    die "python3 cannot import kaldi_vts; activate the environment that kaldi-vts is installed in"
}

# Kaldi's scripts come from KALDI_ROOT. Its programs come from there if they are built, and otherwise from the PATH.
link_kaldi() {
  local file program wsj
  wsj=${KALDI_ROOT:?set KALDI_ROOT to a clone of Kaldi}/egs/wsj/s5
  [ -d "$wsj/steps" ] || die "'$KALDI_ROOT' has no egs/wsj/s5/steps; set KALDI_ROOT to a clone of Kaldi's repository"
  wsj=$(realpath -- "$wsj")
  command -v kaldi-vts >/dev/null || die "kaldi-vts is not on the PATH; activate the environment that it is installed in"
  ln -sfn "$wsj/utils" utils
  # A folder of links, so that steps/vts does not land in Kaldi's own tree.
  mkdir -p steps
  for file in "$wsj"/steps/*; do ln -sfn "$file" steps/; done
  kaldi-vts link-steps .
  # slurm.pl passes on only the PATH, so path.sh must know where Kaldi is.
  [ -e path.sh ] || { printf 'export KALDI_ROOT=%q\n' "${wsj%/egs/wsj/s5}"; cat ../common/path.sh; } >path.sh
  [ -e local/score.sh ] || cp ../common/score.sh local/
  # shellcheck source=/dev/null
  . ./path.sh
  for program in gmm-est fstcompile; do
    command -v "$program" >/dev/null ||
      die "$program is neither built under '$KALDI_ROOT' nor on the PATH; build Kaldi, or install conda-forge's kaldi"
  done
}

make_features() {
  local name
  for name in "$@"; do
    steps/make_mfcc.sh --cmd "$cmd" --nj "$nj" "data/$name"
    steps/compute_cmvn_stats.sh "data/$name"
  done
}

make_dict() {
  local dict=data/local/dict
  rm -rf "$dict" data/local/lang data/lang
  mkdir -p "$dict"
  echo '!SIL SIL' | cat - data/local/lexicon.txt >"$dict/lexicon.txt"
  echo SIL | tee "$dict/silence_phones.txt" >"$dict/optional_silence.txt"
  cut -d' ' -f2- data/local/lexicon.txt | tr ' ' '\n' | sort -u >"$dict/nonsilence_phones.txt"
}

# A flat loop over the words, so that the acoustics alone decide.
make_grammar() {
  cut -d' ' -f1 data/local/lexicon.txt | sort -u |
    awk '{ word[NR] = $1 } END { for (i = 1; i <= NR; i++) print 0, 0, word[i], word[i], log(NR + 1); print 0, log(NR + 1) }' |
    fstcompile --isymbols=data/lang/words.txt --osymbols=data/lang/words.txt | fstarcsort >data/lang/G.fst
}

make_lang() {
  make_dict
  utils/prepare_lang.sh data/local/dict '!SIL' data/local/lang data/lang
  make_grammar
}

# train_kaldi LEAVES GAUSSIANS: stock systems, with nothing of kaldi-vts in them.
train_kaldi() {
  local run=(--cmd "$cmd") name
  steps/train_mono.sh "${run[@]}" --nj "$nj" data/train_clean data/lang exp/mono
  steps/train_deltas.sh "${run[@]}" "$1" "$2" data/train_clean data/lang exp/mono exp/tri
  steps/train_lda_mllt.sh "${run[@]}" "$1" "$2" data/train_clean data/lang exp/tri exp/lda
  steps/train_sat.sh "${run[@]}" "$1" "$2" data/train_clean data/lang exp/lda exp/sat
  steps/align_si.sh "${run[@]}" --nj "$nj" --retry-beam 200 data/train_multi data/lang exp/tri exp/tri_ali_multi
  steps/train_deltas.sh "${run[@]}" "$1" "$2" data/train_multi data/lang exp/tri_ali_multi exp/multi
  for name in tri sat multi; do utils/mkgraph.sh data/lang "exp/$name" "exp/$name/graph"; done
}

train_vts() {
  local run=(--cmd "$cmd" --nj "$nj")
  steps/vts/train_gmm.sh "${run[@]}" data/train_clean exp/gmm
  steps/vts/train_lsi.sh "${run[@]}" --num-iters "$lsi_iters" data/train_multi exp/tri_ali_multi exp/lsi
  steps/vts/train_nat.sh "${run[@]}" --num-iters "$nat_iters" data/train_multi exp/multi exp/nat
  steps/vts/train_seat.sh "${run[@]}" --num-iters "$nat_iters" --num-envs 8 data/train_multi exp/multi exp/seat
}

# decode_all SET: every method. Results are in exp/MODEL/METHOD_SET.
decode_all() {
  local set=$1 data=data/$1 run=(--cmd "$cmd" --nj "$nj") gmm=(--gmm exp/gmm/final.dubm) method
  # Noise makes the lattices of a flat word loop huge, and only their best paths are scored.
  local search=("${run[@]}" --lattice-beam 2)
  steps/vts/enhance_data.sh "${run[@]}" "$data" exp/gmm/final.dubm "${data}_enhanced"
  utils/validate_data_dir.sh "${data}_enhanced"
  steps/decode.sh "${search[@]}" exp/tri/graph "$data" "exp/tri/none_$set"
  steps/decode.sh "${search[@]}" exp/tri/graph "${data}_enhanced" "exp/tri/fvts_$set"
  for method in jac mvts; do
    steps/vts/decode.sh "${search[@]}" --method "$method" exp/tri/graph "$data" "exp/tri/${method}_$set"
  done
  steps/vts/decode.sh "${search[@]}" --method lsi --splines exp/lsi/final.lsi exp/tri/graph "$data" "exp/tri/lsi_$set"
  steps/decode_fmllr.sh "${search[@]}" exp/sat/graph "$data" "exp/sat/none_$set"
  steps/decode_fmllr.sh "${search[@]}" exp/sat/graph "${data}_enhanced" "exp/sat/fvts_$set"
  steps/vts/decode.sh "${search[@]}" --method best "${gmm[@]}" exp/sat/graph "$data" "exp/sat/best_$set"

  steps/vts/decode.sh "${search[@]}" --method none exp/multi/graph "$data" "exp/multi/none_$set"
  steps/vts/decode.sh "${search[@]}" --method mvts exp/multi/graph "$data" "exp/nat/mvts_$set"
  steps/vts/align.sh "${run[@]}" --supervised false exp/multi/graph "$data" exp/multi "exp/multi/first_$set"
  steps/vts/est_lr.sh "${run[@]}" --criterion aaplr "$data" "exp/multi/first_$set" "exp/multi/lr_$set"
  steps/vts/decode.sh "${search[@]}" --transform-dir "exp/multi/lr_$set" exp/multi/graph "$data" "exp/multi/aaplr_$set"
  cp exp/seat/final.mdl exp/multi/first_"$set"/
  steps/vts/est_cmllr.sh "${run[@]}" --env-dir exp/seat "$data" "exp/multi/first_$set" "exp/seat/trans_$set"
  steps/vts/decode.sh "${search[@]}" --transform-dir "exp/seat/trans_$set" exp/multi/graph "$data" "exp/seat/factored_$set"
}

# results SET...: the table, and a page for each set.
results() {
  local set system systems=(tri/{none,fvts,jac,mvts,lsi} sat/{none,fvts,best} multi/{none,aaplr} seat/factored nat/mvts) hyps
  for set in "$@"; do
    hyps=()
    for system in "${systems[@]}"; do
      printf '%-16s%-16s%s\n' "$set" "$system" "$(grep %WER "exp/${system}_$set/wer")"
      hyps+=("$system=exp/${system}_$set/text")
    done
    kaldi-vts report --mfcc-config=conf/mfcc.conf --gmm=exp/gmm/final.dubm --splines=exp/lsi/final.lsi \
      "data/$set" "exp/report_$set.html" "${hyps[@]}"
  done | tee exp/RESULTS
}
