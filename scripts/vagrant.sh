#!/usr/bin/env bash
# Vagrant and cloud-init run this as root in the guest: vagrant.sh SHARED_FOLDER USER. Safe to repeat.
# The shared folder may have lost its symlinks and line ends, and may refuse a virtual environment. So the guest works
# from a clone of its own, at the commit that the host has checked out.
set -euo pipefail
shared="$1" user="$2"
clone="$(getent passwd "$user" | cut -d: -f6)/edgebed"
as_user() { runuser -u "$user" -- "$@"; }
cd /

if [[ -d $shared/.git ]]; then
    if ! command -v git >/dev/null; then
        apt-get update -qq || true
        DEBIAN_FRONTEND=noninteractive apt-get install -y -qq -o DPkg::Lock::Timeout=300 --no-install-recommends git
    fi
    # Git distrusts a folder that has the host's owner.
    git config --system --fixed-value --replace-all safe.directory "$shared/.git" "$shared/.git"
    as_user git -c init.defaultBranch=main init -q "$clone"
    as_user git -C "$clone" fetch -q --update-shallow "$shared/.git" HEAD
    as_user git -C "$clone" checkout -q --detach FETCH_HEAD
else # an unpacked archive, whose line ends are still those of the repository
    as_user mkdir -p "$clone"
    tar -C "$shared" -c --exclude=./{.git,.venv,.vagrant,results} . | as_user tar -C "$clone" -x
fi

SUDO_UID="$(id -u "$user")" SUDO_GID="$(id -g "$user")" bash "$clone/scripts/provision.sh" --yes
ln -sf "$clone/.venv/bin/edgebed" /usr/local/bin/edgebed
edgebed doctor
