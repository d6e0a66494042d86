#!/usr/bin/env bash
# Usage: steps/vts/align_fmllr_lats.sh [options] <data> <lang> <model-dir> <lat-dir>
# In place of steps/align_fmllr_lats.sh, and without Kaldi. It writes lat.JOB.gz, whose lattices keep the alternative
# pronunciations and silences for chain training, and fsts.JOB.gz, trans.JOB and doubts.tsv.
#   --method NAME, --gmm FILE, --splines FILE, --allow-errors BOOL   as in align_si.sh [auto]
#   --beam X, --retry-beam X, --final-beam X, --boost-silence X, --acoustic-scale X, --scale-opts 'OPTIONS',
#   --fmllr-update-type TYPE, --generate-ali-from-lats BOOL
#                       as in the stock script

# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/aligning.sh"
acoustic_scale=0.1
final_beam=20
fmllr_update_type=full
generate_ali_from_lats=false
vts_ignore max_active
vts_parse 4 "$@"
outputs='lat fsts trans'
if [ "$generate_ali_from_lats" = true ]; then outputs+=' ali'; fi
vts_align "$outputs" --acoustic-scale="$acoustic_scale" --lattice-beam="$final_beam"
