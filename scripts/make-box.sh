#!/usr/bin/env bash
# Builds the Vagrant box for libvirt from Debian's packages. It needs no root. Arguments go to mmdebstrap.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
box="$PWD/.vagrant/debian-12.box"
[[ ! -e $box ]] || { echo "error: $box exists. Remove it to build another." >&2; exit 2; }
command -v vagrant >/dev/null || { echo "error: run: sudo apt-get install vagrant-libvirt" >&2; exit 1; }
mkdir -p .vagrant
scratch="$(mktemp -d "$PWD/.vagrant/build.XXXXXX")"
trap 'rm -rf "$scratch"' EXIT

vagrant box list >/dev/null # makes the key that Vagrant first logs in with
key="$(ssh-keygen -y -f "${VAGRANT_HOME:-$HOME/.vagrant.d}/insecure_private_key" | cut -d ' ' -f 1,2)"
# Anyone can have that key. Vagrant removes it at the first boot, but only a line with exactly this comment.
export AUTHORIZED_KEY="$key vagrant insecure public key"

# The shared folder keeps numeric owners. With the caller's numbers, the guest's results belong to the caller.
uid="${SUDO_UID:-$UID}" gid="${SUDO_GID:-$(id -g)}"
[[ $uid != 0 ]] || uid=1000 gid=1000

# shellcheck disable=SC2016
bash scripts/make-disk.sh "$scratch/box.img" \
    --customize-hook="chroot \"\$1\" groupadd --non-unique --gid $gid vagrant" \
    --customize-hook="chroot \"\$1\" useradd -l --non-unique --uid $uid --gid vagrant -m --shell /bin/bash vagrant" \
    --customize-hook='echo "vagrant ALL=(ALL) NOPASSWD: ALL" >"$1/etc/sudoers.d/vagrant"' \
    --customize-hook='install -d -m 700 "$1/home/vagrant/.ssh"' \
    --customize-hook='echo "$AUTHORIZED_KEY" >"$1/home/vagrant/.ssh/authorized_keys"' \
    --customize-hook='chroot "$1" chown -R vagrant: /home/vagrant/.ssh' \
    "$@"
echo '{"provider": "libvirt", "format": "qcow2", "virtual_size": 20}' >"$scratch/metadata.json"
tar -C "$scratch" -cf "$scratch/box" metadata.json box.img
mv "$scratch/box" "$box"
echo "Built $box. Now run: vagrant up --provider libvirt"
