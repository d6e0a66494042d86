#!/usr/bin/env bash
# Usage: ./run.sh [options] <kaldi>/egs/mini_librispeech/s5 [<data-dir>...]
# Starts from the models of a finished stock recipe, which it only reads, and compares the methods on the data
# directories: your own noisy ones, or else the recipe's dev_clean_2. They need wav.scp or feats.scp, utt2spk and text.
# Kaldi's programs are not needed. The table is exp/RESULTS.
#   --make-sets true    also make a noisy and a reverberant copy of dev_clean_2, and compare the methods on them
#   --sources DIR       clones of the repositories in ../common/sources.yaml; without it, --make-sets fetches
#                       the noises and rooms from GitHub
#   --aaplr true        also rerun the table of the AAPLR paper on dev_clean_2
#   --graph NAME        the graph in each model's folder [graph_tgsmall]; make tri1's with utils/mkgraph.sh
#   --cmd CMD, --nj N, --beam X, --max-active N   as in steps/vts/decode.sh [local processes, 4, 11, 2000]

set -euo pipefail
recipe=$(dirname -- "$0")
# shellcheck source-path=SCRIPTDIR source=../common/recipe.sh
. "$recipe/../common/recipe.sh"
make_sets=false
sources=
aaplr=false
graph=graph_tgsmall
nj=4
beam=11
max_active=2000
opts=
options=()
while [[ ${1:-} == --* && $# -gt 1 ]]; do
  case $1 in
    --make-sets) make_sets=$2 ;;
    --sources) sources=$2 ;;
    --aaplr) aaplr=$2 ;;
    --graph) graph=$2 ;;
    --nj) nj=$2 ;;
    --beam) beam=$2 ;;
    --max-active) max_active=$2 ;;
    --opts) opts=$2 ;;
    *) options+=("$1" "$2") ;;
  esac
  shift 2
done
if [ $# -lt 1 ] || [ ! -d "$1" ]; then usage >&2; exit 1; fi
[[ $make_sets =~ ^(true|false)$ && $aaplr =~ ^(true|false)$ ]] || die "--make-sets and --aaplr take true or false"
stock=$1
shift
[ $# -gt 0 ] || set -- "$stock/data/dev_clean_2"
for model in tri1 tri3b; do
  [ -f "$stock/exp/$model/$graph/HCLG.fst" ] ||
    die "there is no '$stock/exp/$model/$graph/HCLG.fst'. Give --graph, or make it in that recipe's folder:" \
      "utils/mkgraph.sh data/lang_test_tgsmall exp/$model exp/$model/$graph"
done
kaldi-vts link-steps .

if [ "$make_sets" = true ]; then
  need_python
  "$recipe/../common/get_sources.py" --sources="$sources" data/local noises rooms
  "$recipe/local/make_sets.py" -- "$stock/data/dev_clean_2" data/local "$stock/conf/mfcc.conf" data/dev
  set -- "$@" data/dev_noisy data/dev_room
fi

# decode MODEL METHOD DATA [reverb]
decode() {
  local system=$1/$2${4:+_$4} name dir
  name=$(basename -- "$3")
  dir=exp/${system}_$name
  steps/vts/decode.sh --nj "$nj" --beam "$beam" --max-active "$max_active" "${options[@]}" --opts "$opts${4:+ --$4}" \
    --lattices false --acwt 0.066667 --model "$stock/exp/$1/final.mdl" --method "$2" \
    "$stock/exp/$1/$graph" "$3" "$dir" >&2
  printf '%-15s %-17s %s\n' "$name" "$system" "$(grep %WER "$dir/wer")"
}

mkdir -p exp
for data in "$@"; do
  kaldi-vts check "$stock/exp/tri1" "$data" >&2
  for method in none fvts jac; do decode tri1 "$method" "$data"; done
  for method in none best; do decode tri3b "$method" "$data"; done
  if [ "$data" = data/dev_room ]; then
    decode tri1 jac "$data" reverb
    decode tri3b best "$data" reverb
  fi
done | tee exp/RESULTS

if [ "$aaplr" = true ]; then
  need_python
  echo >>exp/RESULTS
  "$recipe/local/aaplr.sh" "$stock" "$graph" "$nj" "$beam" "$max_active" | tee -a exp/RESULTS
fi
if [ "$make_sets" = true ]; then
  printf '\n## Credits\n\n- LibriSpeech, by Panayotov, Chen, Povey and Khudanpur; CC BY 4.0.\n' |
    cat - data/local/CREDITS >>exp/RESULTS
fi
