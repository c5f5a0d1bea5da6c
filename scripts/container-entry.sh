#!/usr/bin/env bash
# The container starts here. edgebed runs as root, and gives what it writes to the owner of the mounted folder.
set -euo pipefail
SUDO_UID="$(stat -c %u .)" SUDO_GID="$(stat -c %g .)"
export SUDO_UID SUDO_GID
exec /opt/edgebed/.venv/bin/edgebed "$@"
