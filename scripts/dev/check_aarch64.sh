#!/usr/bin/env bash
# Usage: scripts/dev/check_aarch64.sh WORK [PYTEST-ARGUMENT...]
# Cross-compiles for 64-bit ARM, and runs the kernels' tests, or those that are named, under qemu. WORK keeps the ARM
# Python for the next run. It needs micromamba, Debian's g++-aarch64-linux-gnu and qemu-user, and a python3 with pybind11.

set -euo pipefail
if [ $# -lt 1 ]; then sed -n '2,4s/^# //p' "$0" >&2; exit 1; fi
root=$(realpath "$(dirname "$0")/../..")
mkdir -p "$1"
work=$(realpath "$1")
shift
if [ $# -eq 0 ]; then set -- tests/kernels; fi
unset PYTHONPATH

version=$(python3 -c 'import sysconfig; print(sysconfig.get_python_version())')
if [ ! -d "$work/arm" ]; then
  micromamba create --quiet --yes --prefix "$work/arm" --platform linux-aarch64 --channel conda-forge "python=$version"
fi

rm -rf "$work/source"
mkdir "$work/source"
git -C "$root" archive HEAD | tar -x -C "$work/source"
cd "$work/source"
# The modules are compiled against the headers of the ARM Python, but get names for this machine, which are cut short.
CC=aarch64-linux-gnu-gcc CXX=aarch64-linux-gnu-g++ LDSHARED='aarch64-linux-gnu-gcc -shared' \
  LDCXXSHARED='aarch64-linux-gnu-g++ -shared' CPPFLAGS="-I$work/arm/include/python$version" \
  KALDI_VTS_BUILDS=portable KALDI_VTS_CXXFLAGS='-Werror -Wno-psabi' python3 setup.py --quiet egg_info build_ext --inplace
for module in kaldi_vts/*.so; do mv "$module" "${module%%.*}.so"; done

sed '/^\[/,$d' kaldi_vts.egg-info/requires.txt >requirements.txt
python3 -m pip install --quiet --target "$work/arm/lib/python$version/site-packages" --only-binary=:all: \
  --platform manylinux_2_28_aarch64 --platform manylinux_2_27_aarch64 --platform manylinux2014_aarch64 \
  --requirement requirements.txt hypothesis kaldi-decoder kaldifst pytest
qemu-aarch64 -L /usr/aarch64-linux-gnu "$work/arm/bin/python$version" -m pytest --quiet "$@"
