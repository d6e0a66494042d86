#!/usr/bin/env bash
# Usage: steps/vts/train_gmm.sh [options] <data> <dir>
# Trains the front-end GMM, <dir>/final.dubm, on clean features: first on a subset, then on all of them in jobs.
#   --num-gauss N       number of Gaussians [512]
#   --num-iters N       iterations on all the data [4]
#   --subset N          about how many utterances the first part uses [1000]

# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/common.sh"
num_gauss=512
num_iters=4
subset=1000
vts_parse 2 "$@"
vts_begin "${args[0]}" "${args[1]}"

grow() {
  local job total
  total=$(for job in $(seq "$nj"); do cat "$dir/split/$job/feats.scp"; done | tee "$dir/q/all.scp" | wc -l)
  awk -v total="$total" -v subset="$subset" '(NR - 1) % (int((total - 1) / subset) + 1) == 0' "$dir/q/all.scp" |
    kaldi-vts train-gmm --mfcc-config="$mfcc_config" --num-gauss="$num_gauss" --num-iters=2 -- scp:- "$dir/0.dubm"
}

if [ "$stage" -le 0 ]; then vts_run grow 1 grow nj subset num_gauss; fi
vts_train $((num_iters + 1)) "$dir/0.dubm" "$dir/final.dubm" retrain-model --mfcc-config="$mfcc_config" --num-iters="$num_iters"
