#!/usr/bin/env bash
# Usage: KALDI_ROOT=... ./run.sh [--corpus DIR] [--noises DIR] [--cmd CMD] [--nj N] [--stage N]
# AN4 with added noise, from audio to a table of all the methods in exp/RESULTS.
# Without --corpus, AN4 is downloaded. Without --noises, a folder of WAV files, the noises are synthetic.

set -euo pipefail
corpus=
noises=
url=https://github.com/cmusphinx/an4
cmd=run.pl
nj=4
stage=0
lsi_iters=20
nat_iters=6

# shellcheck source-path=SCRIPTDIR source=../common/recipe.sh
. ../common/recipe.sh
link_kaldi
# shellcheck source=/dev/null
. utils/parse_options.sh

if [ "$stage" -le 0 ]; then
  if [ -z "$corpus" ]; then
    corpus=data/local/an4
    [ -d "$corpus" ] || git clone --depth 1 -- "$url" "$corpus"
  fi
  local/prepare.sh "$corpus" "$noises"
  make_lang
fi
if [ "$stage" -le 1 ]; then make_features train_clean train_multi test_clean test_noisy; fi
if [ "$stage" -le 2 ]; then train_kaldi 600 3600; fi
if [ "$stage" -le 3 ]; then train_vts; fi
if [ "$stage" -le 4 ]; then decode_all test_clean; fi
if [ "$stage" -le 5 ]; then decode_all test_noisy; fi
results test_clean test_noisy
