#!/usr/bin/env bash
# Usage: steps/vts/decode_fmllr.sh [options] <graph-dir> <data> <decode-dir>
# Takes the place of steps/decode_fmllr.sh, with its arguments and options. It is decode.sh under another name, since
# that stage adapts to each speaker already; see its --help for the options.
# It leaves trans.JOB only under --method none, because the other methods' transforms do not fit the data's features.

# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/decode.sh"
