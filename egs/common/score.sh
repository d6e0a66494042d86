#!/usr/bin/env bash
# Usage: local/score.sh [--cmd CMD] <data> <graph-dir> <decode-dir>
# Scores the lattices at one fixed language-model weight, so that nothing is tuned on the test set.

# shellcheck source=/dev/null
. ./path.sh
set -euo pipefail
data=${*: -3:1} graph=${*: -2:1} dir=${*: -1}

gunzip -c "$dir"/lat.*.gz | lattice-best-path --lm-scale=15 ark:- ark,t:- 2>"$dir/log/best_path.log" |
  utils/int2sym.pl -f 2- "$graph/words.txt" >"$dir/text"
compute-wer --text --mode=all "ark:$data/text" "ark:$dir/text" >"$dir/wer"
grep %WER "$dir/wer"
