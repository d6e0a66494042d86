#!/usr/bin/env bash
# Usage: steps/vts/est_lr.sh [options] <data> <ali-dir> <dir>
# Linear regression on the means for each speaker, in <dir>/mllr.ark, for decode.sh --transform-dir.
# With <dir>/regtree, that or mllr.JOB is what gmm-decode-faster-regtree-mllr reads.
#   --criterion NAME    mllr, maplr, mcelr or aaplr [maplr]
#   --prior FILE        a prior from kaldi-vts est-lr --write-prior
#   --graph DIR         a decoding graph, whose errors mcelr and aaplr learn from

# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/training.sh"
criterion=maplr
prior=
graph=
vts_parse 3 "$@"
vts_begin_training transforms "${args[@]}" "$criterion" "$prior" ${graph:+"$graph"}

estimate() {
  kaldi-vts est-lr --criterion="$criterion" --prior="$prior" --alignments="ark:$part/ali.ark" "${common[@]}" \
    ${graph:+--graph="$graph"} \
    --spk2utt="$part/spk2utt" --write-regtree="$part/regtree" "${extra[@]}" -- "$model" "$part" "ark:$dir/mllr.$job"
}

if [ "$stage" -le 0 ]; then
  rm -f "$dir"/mllr.* "$dir"/trans.*
  vts_run estimate "$nj" estimate criterion prior graph model
fi
vts_copy "$dir/split/1" regtree
vts_gather "$dir/mllr.ark" "$dir/mllr.JOB"
echo "$0: wrote $dir/mllr.ark"
