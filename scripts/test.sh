#!/usr/bin/env bash
# Sets the machine up and runs the tests. Arguments go to pytest. Without root, the emulation's tests are skipped.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
bash scripts/provision.sh --dev

# Under sudo, caches would leave root's files in the checkout.
scratch="$(mktemp -d)"
trap 'rm -rf "$scratch"' EXIT
export PYTHONDONTWRITEBYTECODE=1 HYPOTHESIS_STORAGE_DIRECTORY="$scratch"
pytest=(.venv/bin/python -m pytest -p no:cacheprovider)
none_selected=5

# Tests of real-clock delay need a quiet machine, so they come last and one at a time.
together=0 alone=0
"${pytest[@]}" --delay-tests=none --numprocesses 3 --dist worksteal "$@" || together=$?
((together == 0 || together == none_selected)) || exit $together
"${pytest[@]}" --delay-tests=only "$@" --numprocesses 0 || alone=$?
((alone == none_selected && together == 0)) || exit $alone
