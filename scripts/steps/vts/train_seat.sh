#!/usr/bin/env bash
# Usage: steps/vts/train_seat.sh [options] <data> <ali-dir> <dir>
# Speaker and environment adaptive training of <ali-dir>/final.mdl. The graph stays valid.
#   --num-iters N       updates [6]
#   --num-envs N        environments to cluster; 0 for those of <data>/utt2env, 1 for plain SAT [16]
#   --env-gmm FILE      predict each utterance's environment transform with this GMM or delta model, in place of clusters
#   --fmllr-update-type TYPE, --silence-weight X   as in steps/train_sat.sh [full, 1]; silence is that of --lang
#   --lang DIR          [lang beside <data>]
#   --preset paper      the published procedure, without our additions, and 32 environments
# Plain SAT leaves trans.JOB, for stock scripts; with environments there is only trans.ark.

# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/training.sh"
num_iters=6
num_envs=
env_gmm=
vts_transform_options
vts_parse 3 "$@"
num_envs=${num_envs:-$(vts_by_preset 16 32)}
vts_transform_form
vts_begin_training model "${args[@]}" "$num_iters" "$num_envs" "$env_gmm" "${args[0]}/utt2env" "${form[@]}"
if [ ! -d "$dir/work" ]; then rm -f "$dir"/trans.*; fi
vts_new_environments "$num_envs"
vts_train $((num_iters + 1)) "$model" "$dir/final.mdl" train-seat "${aligned[@]}" "${form[@]}" \
  --num-iters="$num_iters" --utt2env="$utt2env" ${env_gmm:+--env-transforms=ark:@PART@/env.trans}
vts_speaker_transforms
