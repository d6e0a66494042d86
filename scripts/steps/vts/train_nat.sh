#!/usr/bin/env bash
# Usage: steps/vts/train_nat.sh [options] <data> <ali-dir> <dir>
#    or: steps/vts/train_nat.sh [options] <data> <gmm> <dir>
# Noise adaptive training of <ali-dir>/final.mdl into <dir>/final.mdl, which keeps its tree and so its graph;
# or of a front-end GMM into <dir>/final.dubm.
#   --num-iters N       updates of the model [6]
#   --splines FILE      train under LSI
#   --preset paper      the published procedure, without our additions, and 2 updates

# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/training.sh"
num_iters=-1 # until it is given, or the preset is known
splines=
vts_parse 3 "$@"
if [ "$num_iters" -eq -1 ]; then num_iters=$(vts_by_preset 6 2); fi
vts_begin_training model "${args[@]}" "$num_iters" "$splines"
rm -f "$dir"/trans.*
vts_train $((num_iters + 1)) "$model" "$dir/final.$ending" train-nat "${aligned[@]}" --num-iters="$num_iters" --splines="$splines"
