#!/usr/bin/env bash
# Usage: KALDI_ROOT=... ./run.sh [options]
# Reruns the experiments of four papers on public spoken digits, which are laid out as Aurora 2 is, and sets our
# figures beside theirs in exp/RESULTS. KALDI_ROOT is a clone of Kaldi. If it is not built, put Kaldi's programs on the PATH.
#   --sources DIR       clones of the repositories in ../common/sources.yaml; without it, they are fetched from GitHub
#   --test-set dev      test on two other talkers, which is quicker, and is the place to try settings [test]
#   --cmd CMD, --nj N   as in Kaldi's recipes [run.pl, 4]
#   --stage N, --stop-stage N   the first and last stage to run. Stages 3 to 7 do not depend on each other.
#       0 audio                3 clean training         6 noisy training
#       1 features             4 magnitude spectrum     7 factored adaptation
#       2 acoustic models      5 splines                8 the tables

set -euo pipefail
sources=
test_set='test'
cmd=run.pl
nj=4
stage=0
stop_stage=8
gaussians=3000
lsi_iters=50

# shellcheck source-path=SCRIPTDIR source=../common/recipe.sh
. ../common/recipe.sh
# shellcheck source-path=SCRIPTDIR source=../common/whole_word.sh
. ../common/whole_word.sh
# shellcheck source-path=SCRIPTDIR source=../common/papers.sh
. ../common/papers.sh
if [[ ${1:-} =~ ^(-h|--help)$ ]]; then usage; exit 0; fi
link_kaldi
need_python
# shellcheck source=/dev/null
. utils/parse_options.sh
if [ $# -gt 0 ]; then usage >&2; exit 1; fi
[[ $test_set =~ ^(dev|test)$ ]] || die "--test-set is dev or test, not '$test_set'"

if runs 0; then
  ../common/get_sources.py --sources="$sources" data/local digits noises
  local/prepare.py data/local data
fi
run_papers dev test
