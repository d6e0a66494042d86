#!/usr/bin/env bash
# Builds an sdist of the last commit and a wheel from it, and repairs the wheel with auditwheel. Then it installs the
# wheel away from the checkout with no compiler on the PATH, and runs the tutorial, link-steps and the kernels' tests.
# With "git" or "sdist", it installs from a git URL or from the sdist instead, which needs the compiler.

set -euo pipefail
root=$(realpath "$(dirname "$0")/../..")
kind=${1:-wheel}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
unset PYTHONPATH
git clone --quiet "$root" source
python3 -m venv venv

quietly() {
  "$@" >log 2>&1 || { cat log; exit 1; }
}

build() {
  python3 -m venv tools
  quietly tools/bin/pip install build auditwheel patchelf
  quietly tools/bin/python -m build --outdir dist "$@" source
}

mkdir bin
ln -s /usr/bin/* bin/
rm -f bin/{cc,c++,c89*,c99*,*gcc*,*g++*,clang*,cpp*,as,ld,ld.*}
no_compiler=$work/venv/bin:$work/bin

case $kind in
  wheel)
    build
    PATH=$work/tools/bin:$PATH quietly auditwheel repair --wheel-dir repaired dist/*.whl
    package=$(echo repaired/*.whl)
    PATH=$no_compiler quietly pip install --only-binary=:all: "$package"
    ;;
  sdist)
    build --sdist
    package=$(echo dist/*.tar.gz)
    quietly venv/bin/pip install "$package"
    ;;
  git)
    package=git+file://$work/source
    quietly venv/bin/pip install "$package"
    ;;
  *) echo "Usage: $0 [wheel|sdist|git]" >&2; exit 1 ;;
esac

# shellcheck disable=SC2016
sed -n '/^```sh$/,/^```$/{/^```/!p;}' source/docs/tutorial.md >tutorial.sh
grep -q kaldi-vts tutorial.sh
mv source/tests .
rm -rf source
export PATH=$no_compiler
quietly bash -e -o pipefail tutorial.sh
kaldi-vts link-steps .
steps/vts/decode.sh --help | grep Usage
quietly pip install hypothesis pytest
pytest --quiet tests/kernels
echo "works when installed from $package"
