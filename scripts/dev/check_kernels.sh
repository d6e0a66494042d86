#!/usr/bin/env bash
# Runs the kernels' tests under the address and undefined-behaviour sanitizers, after scripts/test.sh.
# The build has 16 lanes, as AVX-512 has, so that width is tested on any processor. LANES=8 or 4 tries the others.

set -euo pipefail
cd "$(dirname "$0")/../.."
python=${PYTHON:-$PWD/.venv/bin/python}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
"$python" -m pip install --quiet pybind11 'setuptools>=77'
cp -r csrc kaldi_vts tests setup.py pyproject.toml README.md LICENSE "$work"
cd "$work"
find . -name '*.so' -delete
KALDI_VTS_BUILDS=portable \
  KALDI_VTS_CXXFLAGS="-O1 -DKVTS_LANES=${LANES:-16} -Wno-psabi -fsanitize=address,undefined -fno-sanitize-recover=all" \
  "$python" setup.py --quiet build_ext --inplace
# Python itself is not instrumented, so the runtime is loaded first, and its own leaks are not counted.
LD_PRELOAD="$(g++ -print-file-name=libasan.so) $(g++ -print-file-name=libstdc++.so)" ASAN_OPTIONS=detect_leaks=0 \
  KALDI_VTS_KERNELS=portable "$python" -m pytest --quiet -r N -k 'not avx and not lying' \
  tests/kernels tests/io/test_damage.py tests/decoding/test_{search,lattices}.py tests/methods/adaptation/test_{transforms,phone_loop}.py \
  tests/methods/noise/test_{extended,estimation,lsi_and_nat,changing_noise,noise_alone,enhanced_deltas}.py
