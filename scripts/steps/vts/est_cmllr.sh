#!/usr/bin/env bash
# Usage: steps/vts/est_cmllr.sh [options] <data> <ali-dir> <dir>
# Factored CMLLR: environment transforms in <dir>/env.trans, and then speakers' in <dir>/trans.ark, for
# decode.sh --transform-dir. Plain CMLLR leaves trans.JOB as well, for stock scripts.
#   --num-envs N        environments to cluster; 0 for those of <data>/utt2env, 1 for plain CMLLR [16]
#   --env-gmm FILE      predict each utterance's environment transform with this GMM or delta model, in place of clusters
#   --env-dir DIR       enrol speakers under the environments of an earlier est_cmllr.sh or train_seat.sh
#   --fmllr-update-type TYPE, --silence-weight X   as in steps/train_sat.sh [full, 1]; silence is that of --lang
#   --lang DIR          [lang beside <data>]
#   --preset paper      the published procedure, without our additions, and 32 environments

# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/training.sh"
num_envs=
env_gmm=
env_dir=
vts_transform_options
vts_parse 3 "$@"
num_envs=${num_envs:-$(vts_by_preset 16 32)}
if [ -n "$env_dir" ] && [ -n "$env_gmm" ]; then vts_die "--env-dir has its own environments; drop it or --env-gmm"; fi
if [ -n "$env_dir" ] && [ -f "$env_dir/env_gmm" ]; then env_gmm=$(<"$env_dir/env_gmm"); fi
vts_transform_form
vts_begin_training transforms "${args[@]}" "$num_envs" "$env_gmm" "$env_dir/env.trans" "$env_dir/envs.dubm" \
  "${args[0]}/utt2env" "${form[@]}"
rm -f "$dir"/trans.* "$dir"/mllr.* "$dir/regtree"

environments() {
  cat "$dir"/split/*/ali.ark | kaldi-vts est-cmllr --alignments=ark:- --utt2env="$utt2env" "${common[@]}" "${form[@]}" \
    --write-env-transforms="ark:$dir/env.trans" "${extra[@]}" -- "$model" "$data" ark:/dev/null
}

speakers() {
  kaldi-vts est-cmllr --alignments="ark:$part/ali.ark" --spk2utt="$part/spk2utt" --utt2env="$utt2env" "${common[@]}" \
    ${utt2env:+--env-transforms="ark:$dir/env.trans"} ${env_gmm:+--env-transforms="ark:$part/env.trans"} \
    "${form[@]}" "${extra[@]}" -- "$model" "$part" "ark:$dir/trans.$job"
}

if [ -n "$env_dir" ] && [ -z "$env_gmm" ]; then
  vts_need "$env_dir/env.trans"
  rm -f "$dir/env_gmm"
  vts_copy "$env_dir" env.trans envs.dubm
  vts_environments "$env_dir"
else
  vts_new_environments "$num_envs"
  if [ -n "$utt2env" ] && [ "$stage" -le 1 ]; then vts_run environments 1 environments model utt2env form; fi
fi
vts_run speakers "$nj" speakers model utt2env env_gmm form
vts_speaker_transforms
echo "$0: wrote $dir/trans.ark"
