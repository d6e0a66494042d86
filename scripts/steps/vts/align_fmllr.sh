#!/usr/bin/env bash
# Usage: steps/vts/align_fmllr.sh [options] <data> <lang> <model-dir> <ali-dir>
# In place of steps/align_fmllr.sh, and without Kaldi. It writes ali.JOB.gz, fsts.JOB.gz, trans.JOB and doubts.tsv.
# The transforms are for the features in <data>, which stock scripts will read.
#   --method NAME, --gmm FILE, --splines FILE, --allow-errors BOOL   as in align_si.sh [auto]
#   --beam X, --retry-beam X, --boost-silence X, --scale-opts 'OPTIONS', --use-graphs BOOL, --fmllr-update-type TYPE
#                       as in the stock script

# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/aligning.sh"
use_graphs=false
fmllr_update_type=full
vts_ignore careful
vts_parse 4 "$@"
vts_align 'ali fsts trans'
