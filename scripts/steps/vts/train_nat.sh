#!/usr/bin/env bash
# Usage: steps/vts/train_nat.sh [options] <data> <ali-dir> <dir>
#    or: steps/vts/train_nat.sh [options] <data> <gmm> <dir>
# Noise adaptive training of <ali-dir>/final.mdl into <dir>/final.mdl, which keeps its tree and so its graph;
# or of a front-end GMM into <dir>/final.dubm.
#   --num-iters N       updates of the model [6]
#   --splines FILE      train under LSI
#   --preset paper      the published procedure, without our additions

# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/training.sh"
num_iters=6
splines=
vts_parse 3 "$@"
vts_begin_training model "${args[@]}" "$num_iters" "$splines"
rm -f "$dir"/trans.*
vts_train $((num_iters + 1)) "$model" "$dir/final.$ending" train-nat "${aligned[@]}" --num-iters="$num_iters" --splines="$splines"
