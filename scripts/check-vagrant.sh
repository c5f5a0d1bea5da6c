#!/usr/bin/env bash
# Takes the last commit from nothing through `vagrant up`, the README's run, `halt`, `up` and `destroy`.
#   check-vagrant.sh FOLDER    FOLDER keeps the box, the wheels and the results. What it has is used again.
# It needs root on Debian 12, .venv, and what docs/guides/install.md lists for libvirt. qemu emulates the processor in software.
# A libvirt of its own runs in namespaces with no route out, so the guest gets its Python packages from a folder.
set -euo pipefail
[[ $# == 1 ]] || { sed -n '2,5s/^# //p' "$0" >&2; exit 2; }
script="$(realpath "${BASH_SOURCE[0]}")"
checkout="$(dirname "$(dirname "$script")")"
folder="$(realpath -m "$1")"
python="$checkout/.venv/bin/python"
export VAGRANT_HOME="$folder/vagrant-home" VAGRANT_CHECKPOINT_DISABLE=1 EDGEBED_CORES="${EDGEBED_CORES:-1}"

step() { echo "== $(date +%T) $*"; }
fail() { echo "error: $*" >&2; exit 1; }

prepare() {
    mkdir -p "$folder/clone" "$VAGRANT_HOME" && cd "$folder/clone"
    git -c init.defaultBranch=main init -q
    git fetch -q "$checkout" HEAD
    git checkout -q --detach FETCH_HEAD
    rm -rf results .vagrant/machines "$folder/libvirt"
    step "the box and the wheels"
    # shellcheck disable=SC2016
    [[ -e .vagrant/debian-12.box ]] || bash scripts/make-box.sh \
        --customize-hook='rm "$1/etc/apt/sources.list"' \
        --customize-hook='printf "[install]\nno-index=1\ncompile=0\nfind-links=/vagrant/.vagrant/wheels\n" >"$1/etc/pip.conf"'
    [[ -d .vagrant/wheels ]] || "$python" -m pip wheel -q --wheel-dir .vagrant/wheels -r requirements/run.txt
    step "the host's rows"
    PYTHONPATH="$PWD" "$python" -m edgebed run --out results/host
}

start_libvirt() {
    ip link set lo up
    mount -t sysfs sysfs /sys
    mount -t tmpfs run /run
    for place in /etc/libvirt /var/{lib,log,cache}/libvirt; do
        mkdir -p "$folder/libvirt$place"
        mount --bind "$folder/libvirt$place" "$place"
    done
    mkdir /var/lib/libvirt/images
    [[ ! -e /etc/resolv.conf ]] || mount --bind /dev/null /etc/resolv.conf
    printf '%s\n' 'user = "root"' 'group = "root"' 'security_driver = "none"' 'cgroup_controllers = []' \
        'namespaces = []' >/etc/libvirt/qemu.conf
    echo 'auth_unix_rw = "none"' >/etc/libvirt/libvirtd.conf
    virtlogd --daemon
    libvirtd --daemon
    # Vagrant merges this with the project's file.
    cat >"$VAGRANT_HOME/Vagrantfile" <<'END'
Vagrant.configure("2") do |config|
  config.vm.boot_timeout = config.vm.graceful_halt_timeout = config.ssh.connect_timeout = 900
  config.vm.provider "libvirt" do |machine|
    machine.driver = "qemu"
    machine.cpu_mode = "custom"
    machine.cpu_model = "Nehalem"
    machine.management_network_mode = "none"
    machine.graphics_type = "none"
  end
end
END
}

use_vagrant() {
    cd "$folder/clone"
    step "vagrant up"
    vagrant up --no-tty --provider libvirt
    step "the README's run"
    vagrant ssh -c "uname -r && cd edgebed && sudo python3 scenarios/run.py --out /vagrant/results/guest"
    cmp results/host/requests.csv results/guest/requests.csv || fail "the guest's rows differ from the host's."
    [[ -s results/guest/report.html ]] || fail "the guest's report did not arrive."
    step "vagrant halt"
    vagrant halt
    step "vagrant up, with no provider named"
    vagrant up --no-tty
    keys="$(vagrant ssh -c "test -s /vagrant/results/guest/report.html && edgebed --version && cat .ssh/authorized_keys")"
    public_key="$(ssh-keygen -y -f "$VAGRANT_HOME/insecure_private_key" | cut -d ' ' -f 2)"
    [[ $keys == *ssh-* && $keys != *"$public_key"* ]] || fail "the guest still accepts Vagrant's public key."
    step "vagrant destroy"
    vagrant destroy --force
    [[ -z $(virsh --connect qemu:///system list --all --name) ]] || fail "libvirt still has the machine."
    step "ok: the guest's rows equal the host's"
}

if [[ -z ${EDGEBED_IN_NAMESPACES:-} ]]; then
    prepare
    # libvirt and the guest end with the namespace's first process.
    EDGEBED_IN_NAMESPACES=1 timeout --signal KILL "${MINUTES:-90}m" nice -n "${NICENESS:-10}" \
        unshare --net --mount --pid --fork --kill-child --mount-proc bash "$script" "$folder" </dev/null
else
    start_libvirt
    use_vagrant
fi
