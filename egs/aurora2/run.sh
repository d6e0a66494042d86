#!/usr/bin/env bash
# Usage: KALDI_ROOT=... ./run.sh --corpus DIR [--cmd CMD] [--nj N] [--stage N]
# Aurora 2, for those who hold that licensed corpus. DIR is its speechdata folder, with train, testa, testb and testc.
# NOT RUN ON THE REAL CORPUS. Its data preparation is tested on a miniature tree of the same layout.

set -euo pipefail
corpus=
cmd=run.pl
nj=4
stage=0
leaves=300
gaussians=3600
lsi_iters=50
nat_iters=6

# shellcheck source-path=SCRIPTDIR source=../common/recipe.sh
. ../common/recipe.sh
link_kaldi
# shellcheck source=/dev/null
. utils/parse_options.sh

if [ "$stage" -le 0 ]; then
  local/prepare.sh "${corpus:?give --corpus DIR}"
  make_lang
fi
if [ "$stage" -le 1 ]; then make_features train_clean train_multi test_a test_b test_c; fi
if [ "$stage" -le 2 ]; then train_kaldi "$leaves" "$gaussians"; fi
if [ "$stage" -le 3 ]; then train_vts; fi
if [ "$stage" -le 4 ]; then for set in test_a test_b test_c; do decode_all "$set"; done; fi
results test_a test_b test_c
