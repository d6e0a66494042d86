#!/usr/bin/env bash
# Usage: steps/vts/train_seat.sh [options] <data> <ali-dir> <dir>
# Speaker and environment adaptive training of <ali-dir>/final.mdl. The graph stays valid.
#   --num-iters N       updates [6]
#   --num-envs N        environments to cluster; 0 for those of <data>/utt2env, 1 for plain SAT [16]
#   --env-gmm FILE      predict each utterance's environment transform with this GMM or delta model, in place of clusters

# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/common.sh"
num_iters=6
num_envs=16
env_gmm=
vts_parse 3 "$@"
vts_begin_training "${args[@]}"
vts_new_environments "$num_envs"
vts_train $((num_iters + 1)) "$model" "$dir/final.mdl" train-seat "${aligned[@]}" \
  --num-iters="$num_iters" --utt2spk=@PART@/utt2spk --utt2env="$utt2env" ${env_gmm:+--env-transforms=ark:@PART@/env.trans}
vts_gather trans "$dir/trans.ark"
