#!/usr/bin/env bash
# Usage: steps/vts/est_lr.sh [options] <data> <ali-dir> <dir>
# Linear regression on the means for each speaker, in <dir>/mllr.ark, for decode.sh --transform-dir.
#   --criterion NAME    mllr, maplr, mcelr or aaplr [maplr]
#   --prior FILE        a prior from kaldi-vts est-lr --write-prior

# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/common.sh"
criterion=maplr
prior=
vts_parse 3 "$@"
vts_begin_training "${args[@]}"

estimate() {
  kaldi-vts est-lr --criterion="$criterion" --prior="$prior" --alignments="ark:$part/ali.ark" \
    --spk2utt="$part/spk2utt" "${extra[@]}" -- "$model" "scp:$part/feats.scp" "ark:$dir/mllr.$job"
}

if [ "$stage" -le 0 ]; then vts_run estimate "$nj" estimate criterion prior model; fi
vts_gather mllr "$dir/mllr.ark"
echo "$0: wrote $dir/mllr.ark"
