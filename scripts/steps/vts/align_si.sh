#!/usr/bin/env bash
# Usage: steps/vts/align_si.sh [options] <data> <lang> <model-dir> <ali-dir>
# In place of steps/align_si.sh, and without Kaldi. It writes ali.JOB.gz, and doubts.tsv with the places where the
# transcripts and the speech may disagree.
#   --method NAME, --gmm FILE, --splines FILE   as in decode.sh; none aligns as the stock script does [auto]
#   --allow-errors BOOL   let transcripts have words missing, extra or wrong [true]
#   --beam X, --retry-beam X, --boost-silence X, --scale-opts 'OPTIONS', --use-graphs BOOL
#                       as in the stock script. An utterance that fails with both beams gets wider ones

# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/aligning.sh"
use_graphs=false
vts_ignore careful
vts_parse 4 "$@"
vts_align ali
