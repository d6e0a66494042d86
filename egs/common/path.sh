# shellcheck shell=bash
# Set KALDI_ROOT to a built Kaldi. kaldi-vts must be on the PATH too.
export PATH="$PWD/utils:${KALDI_ROOT:?set KALDI_ROOT to a built Kaldi}/tools/openfst/bin:$PATH"
# shellcheck source=/dev/null
. "$KALDI_ROOT/tools/config/common_path.sh"
export LC_ALL=C
