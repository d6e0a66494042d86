#!/usr/bin/env bash
# Installs the checkout into .venv, with what the tests need, and runs them. Arguments go to pytest.

set -euo pipefail
cd "$(dirname "$0")/.."
[ -x .venv/bin/pip ] || python3 -m venv .venv
.venv/bin/pip install --quiet --editable '.[test]'
.venv/bin/pytest "$@"
