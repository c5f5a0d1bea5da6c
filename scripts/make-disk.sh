#!/usr/bin/env bash
# Builds a Debian 12 disk for qemu from Debian's packages, with the system packages that edgebed needs. It boots by UEFI.
#   make-disk.sh DISK.qcow2 [ARGUMENT…]    the arguments go to mmdebstrap
# It needs no root.
set -euo pipefail
[[ $# != 0 ]] || { sed -n '2,4s/^# //p' "$0" >&2; exit 2; }
disk="$(realpath -m "$1")"
shift
PATH="$PATH:/usr/sbin:/sbin"

fail() { echo "error: $*" >&2; exit 1; }
case "$(uname -m)" in
    x86_64) architecture=amd64 efi=x64 console=ttyS0 ;;
    aarch64 | arm64) architecture=arm64 efi=aa64 console=ttyAMA0 ;;
    *) fail "the disk is for amd64 and arm64, and this machine is $(uname -m)." ;;
esac
[[ $OSTYPE == linux* ]] || fail "the disk can only be built on Linux. Use the container: see docs/guides/install.md."
missing=()
for pair in mmdebstrap fakeroot mke2fs:e2fsprogs mformat:mtools sfdisk:fdisk qemu-img:qemu-utils; do
    command -v "${pair%:*}" >/dev/null || missing+=("${pair#*:}")
done
[[ -e /usr/share/keyrings/debian-archive-keyring.gpg ]] || missing+=(debian-archive-keyring)
[[ $EUID == 0 ]] || command -v newuidmap >/dev/null || missing+=(uidmap)
[[ ${#missing[@]} == 0 ]] || fail "run: sudo apt-get install ${missing[*]}"

scratch="$(mktemp -d "$disk.XXXXXX")"
trap 'rm -rf "$scratch"' EXIT
mkdir -p "$scratch"/{root,esp/EFI/BOOT,esp/loader/entries}

system="linux-image-$architecture,systemd-boot-efi,systemd-sysv,systemd-resolved,dbus,udev,openssh-server,sudo"
for_edgebed=ca-certificates,git,iproute2,mininet,openvswitch-switch,python3-venv
# The initial RAM disk gets only the drivers that find the root, which makes it quick to build and to load.
# shellcheck disable=SC2016
mmdebstrap --variant=minbase --include="$system,$for_edgebed" \
    --essential-hook='mkdir -p "$1/etc/initramfs-tools/conf.d" "$1/usr/share/initramfs-tools/modules.d"' \
    --essential-hook='echo MODULES=list >"$1/etc/initramfs-tools/conf.d/virtio"' \
    --essential-hook='printf "%s\n" virtio_pci virtio_blk ext4 crc32c >"$1/usr/share/initramfs-tools/modules.d/virtio"' \
    --customize-hook='echo "LABEL=root / ext4 defaults 0 0" >"$1/etc/fstab"' \
    --customize-hook='echo edgebed >"$1/etc/hostname"' \
    --customize-hook='echo "127.0.0.1 localhost edgebed" >"$1/etc/hosts"' \
    --customize-hook='printf "[Match]\nName=en*\n[Network]\nDHCP=ipv4\n" >"$1/etc/systemd/network/wired.network"' \
    --customize-hook='chroot "$1" systemctl enable systemd-networkd' \
    "$@" --format=tar bookworm - >"$scratch/root.tar"
cd "$scratch"

esp_mib=128 root_mib=20000
truncate --size 20G disk.raw
printf 'label: gpt\nstart=1MiB, size=%sMiB, type=U\nsize=%sMiB, type=L\n' $esp_mib $root_mib | sfdisk --quiet disk.raw
# Under fakeroot the files keep their owners.
fakeroot sh -ec "
    tar -C root --numeric-owner -xpf root.tar
    ln -sf ../run/systemd/resolve/stub-resolv.conf root/etc/resolv.conf
    mke2fs -q -F -t ext4 -L root -d root -E offset=$(((1 + esp_mib) * 2 ** 20)) disk.raw ${root_mib}M"

# The boot partition keeps this kernel, even if the guest later installs another.
cp "root/usr/lib/systemd/boot/efi/systemd-boot$efi.efi" "esp/EFI/BOOT/BOOT${efi^^}.EFI"
cp root/boot/vmlinuz-* esp/linux
cp root/boot/initrd.img-* esp/initrd
printf 'linux /linux\ninitrd /initrd\noptions root=LABEL=root rw console=%s\n' $console >esp/loader/entries/debian.conf
mformat -i disk.raw@@1M -F -h 64 -s 32 -t $esp_mib ::
mcopy -i disk.raw@@1M -s esp/* ::
qemu-img convert -f raw -O qcow2 disk.raw "$disk"
