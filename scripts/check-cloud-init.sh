#!/usr/bin/env bash
# Checks cloud-init.yaml with cloud-init's own schema. Debian's package is only unpacked: installed, it would run at boot.
set -euo pipefail
file="$(realpath "$(dirname "${BASH_SOURCE[0]}")/cloud-init.yaml")"
python="$(realpath "$(dirname "${BASH_SOURCE[0]}")/..")/.venv/bin/python"
scratch="$(mktemp -d)"
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
mkdir -p lists/partial
apt=(apt-get -qq -o "Dir::State::lists=$scratch/lists" -o "Dir::Cache=$scratch" -o "APT::Sandbox::User=$(id -un)")
"${apt[@]}" update || true
"${apt[@]}" download cloud-init
dpkg-deb -x ./*.deb .
"$python" -m pip install -q --disable-pip-version-check --root-user-action ignore --target libraries \
    configobj jinja2 jsonpatch jsonschema netifaces-plus oauthlib pyserial pyyaml requests
PYTHONPATH=usr/lib/python3/dist-packages:libraries "$python" -m cloudinit.cmd.main schema --config-file "$file"
