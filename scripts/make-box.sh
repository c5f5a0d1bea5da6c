#!/usr/bin/env bash
# Builds the Vagrant box for libvirt from Debian's own cloud image, after checking that against Debian's checksum.
# Needs curl, ssh-keygen, vagrant and virt-customize (Debian's guestfs-tools).
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
from=https://cloud.debian.org/images/cloud/bookworm/latest
image="debian-12-generic-$([[ $(uname -m) == aarch64 ]] && echo arm64 || echo amd64).qcow2"
box="$PWD/.vagrant/debian-12.box"
[[ ! -e $box ]] || { echo "error: $box exists. Remove it to build another." >&2; exit 2; }
mkdir -p .vagrant
scratch="$(mktemp -d "$PWD/.vagrant/build.XXXXXX")"
trap 'rm -rf "$scratch"' EXIT
vagrant box list >/dev/null # makes the key that Vagrant first logs in with, and then replaces
key="$(ssh-keygen -y -f "${VAGRANT_HOME:-$HOME/.vagrant.d}/insecure_private_key")"
cd "$scratch"

curl -fL -O "$from/SHA512SUMS" -O "$from/$image"
grep " $image\$" SHA512SUMS | sha512sum --check
mv "$image" box.img

mkdir nocloud
echo "instance-id: edgebed" >nocloud/meta-data
cat >nocloud/user-data <<END
#cloud-config
users:
  - name: vagrant
    shell: /bin/bash
    sudo: ALL=(ALL) NOPASSWD:ALL
    ssh_authorized_keys: ["$key"]
END
virt-customize -a box.img --no-network --mkdir /var/lib/cloud/seed --copy-in nocloud:/var/lib/cloud/seed
echo '{"provider": "libvirt", "format": "qcow2", "virtual_size": 20}' >metadata.json
tar -cf box metadata.json box.img
mv box "$box"
echo "Built $box. Now run: vagrant up --provider libvirt"
