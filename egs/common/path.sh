# shellcheck shell=bash
# kaldi-vts must be on the PATH too.
export PATH="$PWD/utils:$KALDI_ROOT/tools/openfst/bin:$PATH"
# shellcheck source=/dev/null
. "$KALDI_ROOT/tools/config/common_path.sh"
export LC_ALL=C
