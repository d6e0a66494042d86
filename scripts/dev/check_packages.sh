#!/usr/bin/env bash
# Builds an sdist and a wheel from it, installs the wheel away from the checkout, and tries the demo and link-steps.
# With "all", it also installs from the sdist and from a git URL.

set -euo pipefail
root=$(realpath "$(dirname "$0")/../..")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
git clone --quiet "$root" source
python3 -m venv venv
venv/bin/pip install --quiet build
venv/bin/python -m build --outdir dist source >build.log 2>&1 || { cat build.log; exit 1; }
rm -rf source

sources=(dist/*.whl)
if [ "${1:-}" = all ]; then sources+=(dist/*.tar.gz "git+file://$root"); fi
for source in "${sources[@]}"; do
  venv/bin/pip install --quiet "$source"
  venv/bin/kaldi-vts demo --verbose=-1 demo
  venv/bin/kaldi-vts link-steps .
  steps/vts/decode.sh --help | grep Usage
  venv/bin/pip uninstall --quiet --yes kaldi-vts
  rm -r demo steps
  echo "works when installed from $source"
done
