#!/usr/bin/env bash
# Usage: steps/vts/retrain.sh [options] <data> <ali-dir> <dir>
# Re-estimates <ali-dir>/final.mdl on <data>, such as an enhanced copy of the aligned data. The graph stays valid.
#   --num-iters N       updates of the model [6]

# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/training.sh"
num_iters=6
vts_parse 3 "$@"
vts_begin_training model "${args[@]}" "$num_iters"
rm -f "$dir"/trans.*
vts_train $((num_iters + 1)) "$model" "$dir/final.$ending" retrain-model "${aligned[@]}" --num-iters="$num_iters"
