#!/usr/bin/env bash
# Checks the kernel link back end on Debian's kernel, which has netem and Open vSwitch's module, in qemu.
# Takes pytest's arguments. Needs what boot-kernel.sh needs, and what scripts/test.sh installs.
# PYTHON names the interpreter, SUITE (bookworm) the Debian release, and CORES (2) the guest's cores.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
python="${PYTHON:-$PWD/.venv/bin/python}"
[[ -x $python ]] || { echo "error: $python is missing. Run: sudo scripts/provision.sh --dev" >&2; exit 1; }
CORES="${CORES:-2}" bash scripts/boot-kernel.sh "${SUITE:-bookworm}" env CI=true EDGEBED_GUEST=1 PYTHONPATH="$PWD" \
    "$python" -m pytest -n 0 -p no:cacheprovider --color=no -v -s tests/emulation/kernel_checks.py "$@"
