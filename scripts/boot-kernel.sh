#!/usr/bin/env bash
# Runs a command on one of Debian's kernels, in qemu's software emulation. Needs root, and Debian on amd64.
#   boot-kernel.sh SUITE COMMAND…    for example: boot-kernel.sh trixie .venv/bin/edgebed run quick
# The guest has no network. It sees this machine's files, and its changes are lost, except in the folder WRITABLE.
# CORES (1) and MINUTES (60) limit the guest. GUEST_DIR names the folder that keeps the kernels between runs.
set -euo pipefail
[[ $# -ge 2 ]] || { sed -n '2,5s/^# //p' "$0" >&2; exit 2; }
suite="$1"
shift
PATH="$PATH:/usr/local/sbin:/usr/sbin:/sbin"
kept="$(realpath -m "${GUEST_DIR:-$(dirname "${BASH_SOURCE[0]}")/../.venv/guest}/$suite")"

fail() { echo "error: $*" >&2; exit 1; }
[[ $EUID == 0 ]] || fail "the guest reads this machine's files as root. Run the same command with sudo."
for pair in qemu-system-x86_64:qemu-system-x86 cpio:cpio depmod:kmod; do
    command -v "${pair%:*}" >/dev/null || fail "run: sudo apt-get install --no-install-recommends ${pair#*:}"
done

scratch="$(mktemp -d)"
trap 'rm -r "$scratch"' EXIT
writable="$(realpath -m "${WRITABLE:-$scratch/writable}")"
mkdir -p "$writable" "$scratch"/initrd/{bin,modules,host,changes,new}

# The packages come from this machine's Debian mirror. They are unpacked, not installed.
fetch_kernel() (
    mkdir -p "$kept" "$scratch/apt/lists/partial" && cd "$scratch/apt"
    # shellcheck disable=SC2016
    mirror="$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)"
    [[ -n $mirror ]] || fail "apt knows no Debian mirror. Run: sudo apt-get update"
    echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror $suite main" >sources.list
    apt=(-qq -o "Dir::Etc::sourcelist=$PWD/sources.list" -o Dir::Etc::sourceparts=/dev/null -o "Dir::Cache=$PWD"
        -o "Dir::State::lists=$PWD/lists" -o Dir::State::status=/dev/null -o APT::Sandbox::User=root)
    apt-get "${apt[@]}" -o Acquire::Languages=none update
    image="$(apt-cache "${apt[@]}" depends linux-image-amd64 | awk '/Depends: linux-image/ { print $2 }')"
    # Newer suites keep the kernel and its modules in packages of their own.
    mapfile -t parts < <(apt-cache "${apt[@]}" depends "$image" | awk '/Depends: linux-(base|binary|modules)-/ { print $2 }')
    apt-get "${apt[@]}" download "$image" "${parts[@]}" busybox-static
    for package in ./*.deb; do dpkg-deb -x "$package" "$kept/unpacked"; done
    cd "$kept"
    [[ -d unpacked/lib ]] || ln -s usr/lib unpacked/lib
    depmod -b unpacked "${image#linux-image-}"
    cp "$(find unpacked -type f -name 'vmlinuz*' -print -quit)" vmlinuz
)
[[ -f $kept/vmlinuz ]] || fetch_kernel

cp "$(find "$kept/unpacked" -type f -name busybox -perm -u+x -path '*bin/*')" "$scratch/initrd/bin/"
modprobe -d "$kept/unpacked" -S "$(ls "$kept/unpacked/lib/modules")" -a --show-depends virtio_pci 9pnet_virtio 9p overlay |
    awk '$1 == "insmod" && !seen[$0]++ { sub(/^insmod /, ""); sub(/ $/, ""); print }' |
    nl -v 10 | while read -r turn module; do cp "$module" "$scratch/initrd/modules/$turn-${module##*/}"; done

# The guest's root is this machine's, read-only, under a layer in memory that takes its writes.
cat >"$scratch/initrd/init" <<'END'
#!/bin/busybox sh
/bin/busybox --install -s /bin
for module in /modules/*; do insmod "$module"; done
mount -t 9p -o ro,trans=virtio,version=9p2000.L,cache=loose,msize=512000 root /host
mount -t tmpfs changes /changes
mkdir /changes/upper /changes/work
mount -t overlay -o lowerdir=/host,upperdir=/changes/upper,workdir=/changes/work root /new
mount -t proc proc /new/proc
mount -t sysfs sysfs /new/sys
mount -t devtmpfs dev /new/dev
mkdir /new/dev/pts /new/dev/shm
mount -t devpts pts /new/dev/pts
mount -t tmpfs shm /new/dev/shm
mount -t tmpfs run /new/run
cp /job /bin/busybox /new/run/
exec switch_root /new /bin/bash /run/job
END
chmod +x "$scratch/initrd/init"

# Only tun is loaded here. edgebed must get netem and Open vSwitch loaded by itself, as on a user's machine.
cat >"$scratch/initrd/job" <<END
export PATH=/usr/sbin:/usr/bin:/sbin:/bin LC_ALL=C.UTF-8 COLUMNS=120
mkdir -p /lib/modules && mount --bind ${kept@Q}/unpacked/lib/modules /lib/modules && modprobe tun
mount -t 9p -o trans=virtio,version=9p2000.L,msize=512000 writable ${writable@Q}
echo "Linux \$(uname -r), cores: \$(nproc)"
cd ${PWD@Q} && ${*@Q}
echo "The command ended with status \$?"
/run/busybox poweroff -f
END
(cd "$scratch/initrd" && find . | cpio --quiet -o -H newc) >"$scratch/initrd.cpio"

# Without random addresses, qemu translates a library once and not for each process.
quick="mitigations=off norandmaps init_on_alloc=0"
# Several cores run at once, so packets can overtake each other as on real ones.
timeout --foreground "${MINUTES:-60}m" nice -n "${NICENESS:-10}" qemu-system-x86_64 \
    -accel tcg,thread=multi -cpu Nehalem -smp "${CORES:-1}" -m 3G -nic none -nographic -no-reboot \
    -kernel "$kept/vmlinuz" -initrd "$scratch/initrd.cpio" -append "console=ttyS0 quiet panic=-1 $quick" \
    -virtfs local,path=/,mount_tag=root,security_model=none,readonly=on,multidevs=remap \
    -virtfs "local,path=${writable//,/,,},mount_tag=writable,security_model=none" </dev/null | tee "$scratch/log"
# qemu's exit status is not the command's.
grep -q "The command ended with status 0" "$scratch/log"
