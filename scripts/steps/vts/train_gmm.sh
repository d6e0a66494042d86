#!/usr/bin/env bash
# Usage: steps/vts/train_gmm.sh [options] <data> <dir>
# Trains the front-end GMM, <dir>/final.dubm, on clean features: first on a subset, then on all of them in jobs.
#   --num-gauss N       number of Gaussians [512]
#   --num-iters N       iterations on all the data [4]
#   --subset N          about how many utterances the first part uses [1000]
#   --preset paper      552 Gaussians, as in the paper

# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/training.sh"
num_gauss=
num_iters=4
subset=1000
vts_ignore silence_weight intermediate num_gselect
vts_parse 2 "$@"
usual_size=$(vts_by_preset 512 552)
num_gauss=${num_gauss:-$usual_size}
vts_begin front-end "${args[0]}" "${args[1]}" "" "$num_gauss" "$num_iters" "$subset"

grow() {
  local job table total some=$dir/q/subset
  rm -rf -- "$some"
  mkdir -- "$some"
  if [ -d "$part/conf" ]; then cp -R -- "$part/conf" "$some/"; fi
  for table in wav.scp segments feats.scp; do
    if [ -f "$part/$table" ]; then
      for job in $(seq "$nj"); do cat "$dir/split/$job/$table"; done | awk '!seen[$1]++' >"$some/$table"
      listing=$some/$table
    fi
  done
  total=$(($(wc -l <"$listing")))
  awk -v total="$total" -v subset="$subset" '(NR - 1) % (int((total - 1) / subset) + 1) == 0' <"$listing" >"$some/all"
  mv -- "$some/all" "$listing"
  kaldi-vts train-gmm "${common[@]}" --num-gauss="$num_gauss" --num-iters=2 -- "$some" "$dir/0.dubm"
}

if [ "$stage" -le 0 ] && [ ! -d "$dir/work" ]; then vts_run grow 1 grow nj subset num_gauss; fi
vts_train $((num_iters + 1)) "$dir/0.dubm" "$dir/final.dubm" retrain-model --num-iters="$num_iters"
