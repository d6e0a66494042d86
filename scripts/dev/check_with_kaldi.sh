#!/usr/bin/env bash
# Usage: KALDI_ROOT=... scripts/dev/check_with_kaldi.sh BENCH WORK [NJ...]
# Feeds each stage to the stock scripts that follow it, and the reverse, on part of noisy AN4, with 1, 8 and 30 jobs.
# It fails if an utterance is lost, or if Kaldi's route and ours differ by more than 0.3 in WER.

set -euo pipefail
if [ -z "${KALDI_ROOT:-}" ]; then echo "$0: skipped, since KALDI_ROOT is not set"; exit 0; fi
if [ $# -lt 2 ]; then sed -n '2,4s/^# //p' "$0" >&2; exit 1; fi
root=$(realpath "$(dirname "$0")/../..") bench=$(realpath "$1")
mkdir -p "$2/s5/"{data,exp,local}
cp -r "$root/egs/common" "$2/"
cd "$2/s5"
shift 2
[ $# -gt 0 ] || set -- 1 8 30
# shellcheck source-path=SCRIPTDIR source=../../egs/common/recipe.sh
. "$root/egs/common/recipe.sh"
link_kaldi
cp -r --no-preserve=mode "$bench/conf" .
cp -r --no-preserve=mode "$bench/data/lang" data/
cp -r --no-preserve=mode "$bench"/exp/tri_{cmn,sat} exp/
failed=0

# take SET NAME: the first few utterances of each speaker, and fewer of some, so that jobs are uneven.
# shellcheck disable=SC2317
take() {
  mkdir -p "data/$2"
  awk '!($2 in most) { most[$2] = 1 + ++speakers % 3 } seen[$2]++ < most[$2]' "$bench/data/$1/utt2spk" >"data/$2/utt2spk"
  utils/utt2spk_to_spk2utt.pl "data/$2/utt2spk" >"data/$2/spk2utt"
  utils/filter_scp.pl "data/$2/utt2spk" "$bench/data/$1/text" >"data/$2/text"
  utils/filter_scp.pl "data/$2/utt2spk" "$bench/data/$1/feats.scp" | sed "s| | $bench/|" >"data/$2/feats.scp"
  steps/compute_cmvn_stats.sh "data/$2"
}

quietly() { "$@" >>log 2>&1 || { echo "FAILED: $*; see $PWD/log"; exit 1; }; }

verdict() {
  if [ "$1" = 1 ]; then echo "ok      nj=$nj  $2"; else echo "FAILED  nj=$nj  $2"; failed=1; fi
}

# agree LABEL THEIRS OURS: two files of hypotheses for data/test.
agree() {
  local rates=() file
  for file in "$2" "$3"; do rates+=("$(kaldi-vts score --mode=strict data/test/text "$file" 2>>log | awk '/WER/ { print $2 }')"); done
  verdict "$(awk -v a="${rates[0]}" -v b="${rates[1]}" 'BEGIN { print (a != "" && b != "" && (a - b) ^ 2 <= 0.09) }')" \
    "$1: ${rates[0]} and ${rates[1]}"
}

# whole LABEL DIR: DIR/ali.*.gz has all of data/train.
whole() {
  local found
  found=$(gunzip -c "$2"/ali.*.gz | copy-int-vector ark:- ark,t:- 2>>log | wc -l)
  verdict $((found == $(wc -l <data/train/utt2spk))) "$1: $found utterances"
}

# ours MODEL_DIR GRAPH DATA [OPTION...]: one process, into ours.txt.
ours() { quietly kaldi-vts decode --method=none --acoustic-scale=0.066667 "${@:4}" "$1" "$2" "$3" ours.txt; }

check_decoding() {
  local fmllr=exp/tri_sat/stock$nj
  quietly steps/vts/enhance_data.sh "${run[@]}" data/test exp/tri_cmn/final.mdl "data/clean$nj"
  quietly utils/validate_data_dir.sh --no-wav "data/clean$nj"
  quietly steps/decode.sh "${search[@]}" "$cmn" "data/clean$nj" "exp/tri_cmn/stock$nj"
  ours exp/tri_cmn "$cmn" "data/clean$nj"
  agree "enhance_data.sh, then decode.sh" "exp/tri_cmn/stock$nj/text" ours.txt
  quietly steps/decode_fmllr.sh "${search[@]}" "$sat" "data/clean$nj" "$fmllr"
  quietly steps/vts/decode.sh "${search[@]}" --lattices false --transform-dir "$fmllr" "$sat" "data/clean$nj" "$fmllr.ours"
  agree "enhance_data.sh, decode_fmllr.sh, then our decode.sh --transform-dir" "$fmllr/text" "$fmllr.ours/text"
  quietly steps/vts/decode.sh "${search[@]}" --method none "$sat" "data/clean$nj" "exp/tri_sat/ours$nj"
  quietly steps/decode.sh "${search[@]}" --transform-dir "exp/tri_sat/ours$nj" "$sat" "data/clean$nj" "exp/tri_sat/after$nj"
  ours exp/tri_sat "$sat" "data/clean$nj" --transforms="ark:cat exp/tri_sat/ours$nj/trans.* |"
  agree "our decode.sh with lattices, then decode.sh --transform-dir" "exp/tri_sat/after$nj/text" ours.txt
  quietly steps/vts/align.sh "${run[@]}" "$sat" data/test exp/tri_sat "$dir/noisy_ali"
  quietly steps/decode.sh "${search[@]}" --transform-dir "$dir/noisy_ali" "$sat" data/test "exp/tri_sat/aligned$nj"
  ours exp/tri_sat "$sat" data/test --transforms="ark:cat $dir/noisy_ali/trans.* |"
  agree "our align.sh in noise, then decode.sh --transform-dir" "exp/tri_sat/aligned$nj/text" ours.txt
}

# The built-in synthetic speech stands in, since BENCH has no audio. Its segments cut one recording, of four speakers.
check_audio() {
  local name demo=$root/kaldi_vts/demo_data jobs=$((nj < 4 ? nj : 4))
  mkdir -p data/audio
  cp "$demo"/{segments,text,utt2spk} data/audio/
  echo "speech $demo/speech.flac" >data/audio/wav.scp
  quietly steps/vts/enhance_audio.sh --cmd run.pl --nj "$jobs" data/audio "data/audio_stage$nj"
  quietly kaldi-vts batch --nj="$jobs" data/audio "data/audio_batch$nj" -- enhance-audio
  for name in "audio_stage$nj" "audio_batch$nj"; do
    quietly utils/validate_data_dir.sh --no-feats "data/$name"
    quietly steps/make_mfcc.sh --cmd run.pl --nj "$jobs" --mfcc-config "$demo/mfcc.conf" "data/$name"
    verdict $(($(wc -l <"data/$name/feats.scp") == $(wc -l <"$demo/text"))) "data/$name is valid, and make_mfcc.sh reads it"
  done
}

check_training() {
  local short=(--cmd run.pl --num-iters 2 --realign-iters "") sizes=(200 600 data/train data/lang)
  quietly steps/vts/align.sh "${run[@]}" "$cmn" data/train exp/tri_cmn "$dir/ali"
  quietly steps/train_deltas.sh "${short[@]}" "${sizes[@]}" "$dir/ali" "$dir/deltas"
  whole "align.sh, then train_deltas.sh" "$dir/deltas"
  quietly steps/train_lda_mllt.sh "${short[@]}" --mllt-iters 1 "${sizes[@]}" "$dir/ali" "$dir/lda"
  whole "align.sh, then train_lda_mllt.sh" "$dir/lda"
  quietly steps/vts/align.sh "${run[@]}" "$sat" data/train exp/tri_sat "$dir/sat_ali"
  quietly steps/train_sat.sh "${short[@]}" --fmllr-iters 1 "${sizes[@]}" "$dir/sat_ali" "$dir/sat"
  whole "align.sh with trans.JOB, then train_sat.sh" "$dir/sat"
  quietly steps/align_fmllr.sh "${align[@]}" --use-graphs true data/train data/lang "$dir/sat_ali" "$dir/fmllr_ali"
  whole "align.sh, then align_fmllr.sh --use-graphs" "$dir/fmllr_ali"
  quietly steps/vts/train_seat.sh "${run[@]}" --num-iters 1 --num-envs 1 data/train "$dir/fmllr_ali" "$dir/seat"
  quietly steps/train_sat.sh "${short[@]}" --fmllr-iters 1 "${sizes[@]}" "$dir/seat" "$dir/sat2"
  whole "align_fmllr.sh, train_seat.sh, then train_sat.sh" "$dir/sat2"
  quietly steps/align_si.sh "${align[@]}" data/train data/lang exp/tri_cmn "$dir/si_ali"
  for name in train_nat retrain; do
    quietly "steps/vts/$name.sh" "${run[@]}" --num-iters 1 data/train "$dir/si_ali" "$dir/$name"
    quietly steps/decode.sh "${search[@]}" "$cmn" "data/clean$nj" "$dir/$name/decode"
    ours "$dir/$name" "$cmn" "data/clean$nj"
    agree "align_si.sh, $name.sh, then decode.sh" "$dir/$name/decode/text" ours.txt
  done
  quietly steps/align_fmllr.sh "${align[@]}" data/train data/lang "$dir/train_nat" "$dir/nat_ali"
  whole "train_nat.sh, then align_fmllr.sh" "$dir/nat_ali"
}

# regtree_decode TREE TRANSFORMS, into theirs.txt.
regtree_decode() {
  gmm-decode-faster-regtree-mllr --utt2spk=ark:data/test/utt2spk --acoustic-scale=0.066667 --beam=16 \
    exp/tri_cmn/final.mdl "fstconvert --fst_type=vector $cmn/HCLG.fst |" "$1" "$features" "ark:$2" ark,t:- 2>>log |
    utils/int2sym.pl -f 2- "$cmn/words.txt" >theirs.txt
}

check_adaptation() {
  local data=data/clean$nj ali=$dir/test_ali few=--min-count=100 features
  features="ark:apply-cmvn --utt2spk=ark:$data/utt2spk scp:$data/cmvn.scp scp:$data/feats.scp ark:- | add-deltas ark:- ark:- |"
  quietly steps/align_si.sh "${align[@]}" "$data" data/lang exp/tri_cmn "$ali"
  quietly steps/vts/est_cmllr.sh "${run[@]}" --num-envs 1 "$data" "$ali" "$dir/cmllr"
  quietly steps/decode.sh "${search[@]}" --transform-dir "$dir/cmllr" "$cmn" "$data" "exp/tri_cmn/cmllr$nj"
  ours exp/tri_cmn "$cmn" "$data" --transforms="ark:$dir/cmllr/trans.ark"
  agree "est_cmllr.sh, then decode.sh --transform-dir" "exp/tri_cmn/cmllr$nj/text" ours.txt
  quietly steps/vts/est_lr.sh "${run[@]}" --opts "$few" "$data" "$ali" "$dir/lr"
  regtree_decode "$dir/lr/regtree" "$dir/lr/mllr.ark"
  ours exp/tri_cmn "$cmn" "$data" --regtree="$dir/lr/regtree" --mllr="ark:$dir/lr/mllr.ark"
  agree "est_lr.sh, then gmm-decode-faster-regtree-mllr" theirs.txt ours.txt
  quietly gmm-make-regtree --max-leaves=3 --state-occs=exp/tri_cmn/final.occs exp/tri_cmn/final.mdl "$dir/regtree"
  quietly gmm-est-regtree-mllr --mllr-min-count=200 --spk2utt="ark:$data/spk2utt" exp/tri_cmn/final.mdl "$features" \
    "ark:gunzip -c $ali/ali.*.gz | ali-to-post ark:- ark:- |" "$dir/regtree" "ark:$dir/mllr.ark"
  regtree_decode "$dir/regtree" "$dir/mllr.ark"
  ours exp/tri_cmn "$cmn" "$data" --regtree="$dir/regtree" --mllr="ark:$dir/mllr.ark"
  agree "gmm-est-regtree-mllr, then our decode" theirs.txt ours.txt
}

quietly take train_clean train
quietly take test_a test
cmn=exp/tri_cmn/graph sat=exp/tri_sat/graph
for nj in "$@"; do
  run=(--cmd run.pl --nj "$nj") dir=exp/jobs$nj
  align=("${run[@]}" --retry-beam 200) # so that Kaldi's own aligner drops nothing
  search=("${run[@]}" --acwt 0.066667 --beam 16 --lattice-beam 1)
  check_decoding
  check_audio
  check_training
  check_adaptation
done
exit "$failed"
