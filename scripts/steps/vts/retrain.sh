#!/usr/bin/env bash
# Usage: steps/vts/retrain.sh [options] <data> <ali-dir> <dir>
# Re-estimates <ali-dir>/final.mdl on <data>, such as an enhanced copy of the aligned data. The graph stays valid.
#   --num-iters N       updates of the model [6]

# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/common.sh"
num_iters=6
vts_parse 3 "$@"
vts_begin_training "${args[@]}"
vts_train $((num_iters + 1)) "$model" "$dir/final.$kind" retrain-model "${aligned[@]}" \
  --mfcc-config="$mfcc_config" --num-iters="$num_iters" --utt2spk=@PART@/utt2spk
