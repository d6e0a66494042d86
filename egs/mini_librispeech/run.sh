#!/usr/bin/env bash
# Usage: ./run.sh [options] <kaldi>/egs/mini_librispeech/s5 [<data-dir>...]
# Starts from the models of a finished stock recipe, which it only reads, and compares the methods on the data
# directories: your own noisy ones, or else the recipe's dev_clean_2. They need wav.scp or feats.scp, utt2spk and text.
# Kaldi's programs are not needed. The table is exp/RESULTS.
#   --graph NAME        the graph in each model's folder [graph_tgsmall]; make tri1's with utils/mkgraph.sh
#   --cmd CMD, --nj N, --beam X, --max-active N   as in steps/vts/decode.sh [local processes, 4, 11, 2000]

set -euo pipefail
graph=graph_tgsmall
options=(--beam 11 --max-active 2000)
while [[ ${1:-} == --* && $# -gt 1 ]]; do
  if [ "$1" = --graph ]; then graph=$2; else options+=("$1" "$2"); fi
  shift 2
done
if [ $# -lt 1 ] || [ ! -d "$1" ]; then sed -n '2,/^$/s/^# //p' "$0" >&2; exit 1; fi
stock=$1
shift
[ $# -gt 0 ] || set -- "$stock/data/dev_clean_2"
kaldi-vts link-steps .

# decode MODEL METHOD DATA [OPTION...]
decode() {
  local dir
  dir=exp/$1/$2_$(basename -- "$3")
  steps/vts/decode.sh "${options[@]}" --lattices false --acwt 0.066667 --model "$stock/exp/$1/final.mdl" --method "$2" \
    "${@:4}" "$stock/exp/$1/$graph" "$3" "$dir" >&2
  printf '%-16s%-12s%s\n' "$(basename -- "$3")" "$1/$2" "$(grep %WER "$dir/wer")"
}

mkdir -p exp
for data in "$@"; do
  kaldi-vts check "$stock/exp/tri1" "$data" >&2
  for method in none fvts jac; do decode tri1 "$method" "$data"; done
  decode tri3b none "$data"
  decode tri3b best "$data" --gmm "$stock/exp/tri1/final.mdl"
done | tee exp/RESULTS
