#!/usr/bin/env bash
# Usage: steps/vts/est_cmllr.sh [options] <data> <ali-dir> <dir>
# Factored CMLLR: environment transforms in <dir>/env.trans, and then speakers' in <dir>/trans.ark, for
# decode.sh --transform-dir.
#   --num-envs N        environments to cluster; 0 for those of <data>/utt2env, 1 for plain CMLLR [16]
#   --env-gmm FILE      predict each utterance's environment transform with this GMM or delta model, in place of clusters
#   --env-dir DIR       enrol speakers under the environments of an earlier est_cmllr.sh or train_seat.sh

# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/common.sh"
num_envs=16
env_gmm=
env_dir=
vts_parse 3 "$@"
if [ -n "$env_dir" ] && [ -n "$env_gmm" ]; then vts_die "--env-dir has its own environments; drop it or --env-gmm"; fi
if [ -n "$env_dir" ] && [ -f "$env_dir/env_gmm" ]; then env_gmm=$(<"$env_dir/env_gmm"); fi
vts_begin_training "${args[@]}"

environments() {
  cat "$dir"/split/*/ali.ark | kaldi-vts est-cmllr --alignments=ark:- --utt2spk="$data/utt2spk" --utt2env="$utt2env" \
    --write-env-transforms="ark:$dir/env.trans" "${extra[@]}" -- "$model" "scp:$data/feats.scp" ark:/dev/null
}

speakers() {
  kaldi-vts est-cmllr --alignments="ark:$part/ali.ark" --spk2utt="$part/spk2utt" --utt2env="$utt2env" \
    ${utt2env:+--env-transforms="ark:$dir/env.trans"} ${env_gmm:+--env-transforms="ark:$part/env.trans"} \
    "${extra[@]}" -- "$model" "scp:$part/feats.scp" "ark:$dir/trans.$job"
}

if [ -n "$env_dir" ] && [ -z "$env_gmm" ]; then
  vts_need "$env_dir/env.trans"
  rm -f "$dir/env_gmm"
  cp "$env_dir/env.trans" "$dir/"
  if [ -f "$env_dir/envs.dubm" ]; then cp "$env_dir/envs.dubm" "$dir/"; else rm -f "$dir/envs.dubm"; fi
  vts_environments "$env_dir"
else
  vts_new_environments "$num_envs"
  if [ -n "$utt2env" ] && [ "$stage" -le 1 ]; then vts_run environments 1 environments model utt2env; fi
fi
vts_run speakers "$nj" speakers model utt2env env_gmm
vts_gather trans "$dir/trans.ark"
echo "$0: wrote $dir/trans.ark"
