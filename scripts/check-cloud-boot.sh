#!/usr/bin/env bash
# Boots cloud-init.yaml with the last commit as its checkout, and compares the guest's `quick` run with the host's.
#   check-cloud-boot.sh FOLDER    FOLDER keeps the disk, the wheels and the results. What it has is used again.
# It needs root on Debian 12 on amd64, .venv, qemu, ovmf, cloud-image-utils and what make-disk.sh asks for.
# qemu emulates the processor in software, in a namespace with no route out. The guest's Python packages are in a folder.
set -euo pipefail
[[ $# == 1 ]] || { sed -n '2,5s/^# //p' "$0" >&2; exit 2; }
script="$(realpath "${BASH_SOURCE[0]}")"
checkout="$(dirname "$(dirname "$script")")"
folder="$(realpath -m "$1")"
python="$checkout/.venv/bin/python"

fail() { echo "error: $*" >&2; exit 1; }

prepare() {
    mkdir -p "$folder/clone" && cd "$folder/clone"
    git -c init.defaultBranch=main init -q
    git fetch -q "$checkout" HEAD
    git checkout -q --detach FETCH_HEAD
    rm -rf results ../key ../key.pub
    # Debian's cloud images have cloud-init configure the network, and so does this disk.
    # shellcheck disable=SC2016
    [[ -e ../debian.qcow2 ]] || bash scripts/make-disk.sh ../debian.qcow2 --include=cloud-init \
        --customize-hook='rm "$1/etc/apt/sources.list" "$1/etc/systemd/network/wired.network"' \
        --customize-hook='echo "datasource_list: [NoCloud]" >"$1/etc/cloud/cloud.cfg.d/99-nocloud.cfg"' \
        --customize-hook='printf "[install]\nno-index=1\ncompile=0\nfind-links=/mnt/edgebed/build\n" >"$1/etc/pip.conf"'
    [[ -d build ]] || "$python" -m pip wheel -q --wheel-dir build -r requirements/run.txt
    PYTHONPATH="$PWD" "$python" -m edgebed run quick --out results/host
    ssh-keygen -q -t ed25519 -N '' -f ../key
    printf 'instance-id: edgebed\npublic-keys: ["%s"]\n' "$(cat ../key.pub)" >../meta-data
    cloud-localds ../seed.img scripts/cloud-init.yaml ../meta-data
}

in_guest() {
    ssh -F none -i ../key -p 2222 -o BatchMode=yes -o ConnectTimeout=60 -o StrictHostKeyChecking=no \
        -o UserKnownHostsFile=/dev/null -o LogLevel=error debian@127.0.0.1 "$@"
}

boot() {
    cd "$folder/clone"
    ip link set lo up
    qemu-system-x86_64 -accel tcg -cpu Nehalem -smp 1 -m 4G -display none -serial file:../console.log \
        -bios /usr/share/ovmf/OVMF.fd -drive file=../debian.qcow2,if=virtio,snapshot=on \
        -drive file=../seed.img,if=virtio,format=raw -nic user,model=virtio,restrict=on,hostfwd=tcp:127.0.0.1:2222-:22 \
        -virtfs local,path=.,mount_tag=edgebed,security_model=none &
    until in_guest true 2>/dev/null; do
        kill -0 $! || fail "qemu has ended."
        sleep 10
    done
    # The status is an error, because this small disk lacks cloud-init's default locale.
    in_guest 'cloud-init status --wait; sudo systemctl start edgebed-setup' || fail "see $folder/console.log."
    in_guest 'sudo edgebed run quick --out /mnt/edgebed/results/guest'
    cmp results/host/requests.csv results/guest/requests.csv || fail "the guest's rows differ from the host's."
    echo "ok: the guest's rows equal the host's"
}

if [[ -z ${EDGEBED_IN_NAMESPACES:-} ]]; then
    prepare
    # The guest ends with the namespace's first process.
    EDGEBED_IN_NAMESPACES=1 timeout --signal KILL "${MINUTES:-90}m" nice -n "${NICENESS:-10}" \
        unshare --net --pid --fork --kill-child bash "$script" "$folder" </dev/null
else
    boot
fi
