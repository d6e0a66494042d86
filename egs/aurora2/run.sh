#!/usr/bin/env bash
# Usage: KALDI_ROOT=... ./run.sh --corpus DIR [options]
# Aurora 2, for those who hold that licensed corpus. DIR is its speechdata folder, with train, testa, testb and testc.
# It trains whole-word models and reruns the papers' experiments, as ../digits/run.sh does. The tables are exp/RESULTS.
# NOT RUN ON THE REAL CORPUS, only on a small mock of its layout.
#   --cmd CMD, --nj N   as in Kaldi's recipes [run.pl, 4]
#   --stage N, --stop-stage N   the first and last stage to run; ../digits/run.sh lists them
#   --gaussians N       of each acoustic model [3628, as in the papers]
#   --leaves N          in place of the papers' experiments, compare all the methods on triphone models of so many
#                       leaves, as ../an4/run.sh does. --nat-iters belongs to this comparison.

set -euo pipefail
corpus=
cmd=run.pl
nj=4
stage=0
stop_stage=8
leaves=
gaussians=3628
lsi_iters=50
nat_iters=6

# shellcheck source-path=SCRIPTDIR source=../common/recipe.sh
. ../common/recipe.sh
# shellcheck source-path=SCRIPTDIR source=../common/whole_word.sh
. ../common/whole_word.sh
# shellcheck source-path=SCRIPTDIR source=../common/papers.sh
. ../common/papers.sh
if [[ ${1:-} =~ ^(-h|--help)$ ]]; then usage; exit 0; fi
link_kaldi
# shellcheck source=/dev/null
. utils/parse_options.sh

if runs 0; then local/prepare.sh "${corpus:?give --corpus DIR}"; fi

if [ -z "$leaves" ]; then
  need_python
  test_set='test'
  if runs 0; then local/prepare_papers.sh; fi
  run_papers test
else
  if runs 0; then make_lang; fi
  if runs 1; then make_features train_clean train_multi test_a test_b test_c; fi
  if runs 2; then train_kaldi "$leaves" "$gaussians"; fi
  if runs 3; then train_vts; fi
  if runs 4; then for set in test_a test_b test_c; do decode_all "$set"; done; fi
  if runs 8; then results test_a test_b test_c; fi
fi
