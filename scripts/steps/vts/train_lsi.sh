#!/usr/bin/env bash
# Usage: steps/vts/train_lsi.sh [options] <data> <ali-dir-or-gmm> <dir>
# Trains <dir>/final.lsi on noisy <data> by maximum likelihood, or from stereo pairs.
#   --num-iters N       RProp steps [50]
#   --splines FILE      splines to start from [those of VTS]
#   --clean-data DIR    fit to stereo pairs: DIR has the same keys as <data>, or the sources of <data>/mix.tsv
#   --preset paper      the published procedure, without our additions

# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/training.sh"
num_iters=50
splines=
clean_data=
vts_parse 3 "$@"
vts_begin_training front-end "${args[@]}" "$num_iters" "$splines" "$clean_data"
options=(--splines="$splines")
if [ -z "$clean_data" ]; then
  vts_train $((num_iters + 1)) "$model" "$dir/final.lsi" train-lsi "${options[@]}" "${aligned[@]}" --num-iters="$num_iters"
else
  if [ -f "$data/mix.tsv" ]; then options+=(--mix="$data/mix.tsv"); fi
  if [ -f "$clean_data/mix.tsv" ]; then options+=(--clean-mix="$clean_data/mix.tsv"); fi
  vts_train 1 "$model" "$dir/final.lsi" train-lsi "${options[@]}" --stereo="$clean_data"
fi
