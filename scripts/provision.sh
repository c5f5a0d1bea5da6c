#!/usr/bin/env bash
# Sets a Debian or Ubuntu machine up for edgebed. Safe to repeat: with nothing to do, it needs no network.
#   --model  leave out the system packages, which only the emulation needs (so does running it without root)
#   --ryu    add Ryu itself
#   --nginx  add nginx, inside .venv
#   --dev    add the test and lint tools, Ryu and nginx
#   --yes    do not ask
# PYTHON names the interpreter that .venv is made from.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
PATH="$PATH:/usr/local/sbin:/usr/sbin:/sbin"
python="${PYTHON:-python3}"

system=true ask=true dev=false ryu=false nginx=false locks=(requirements/run.txt)
# Each program, and the package that has it if its name is another.
programs=(mnexec:mininet ovs-vswitchd:openvswitch-switch ip:iproute2 setpriv:util-linux mount)
[[ $python != python3 ]] || programs+=(python3)
test_programs=(chromium curl ffmpeg git tcpdump tshark vagrant)
for flag in "$@"; do
    case "$flag" in
        --model) system=false ;;
        --ryu) ryu=true ;;
        --nginx) nginx=true ;;
        --dev) dev=true ryu=true nginx=true locks+=(requirements/dev.txt) programs+=("${test_programs[@]}") ;;
        --yes) ask=false ;;
        *) echo "error: unknown flag $flag. Choose from: --model, --ryu, --nginx, --dev, --yes." >&2; exit 2 ;;
    esac
done
[[ $EUID == 0 ]] || system=false
[[ $OSTYPE == linux* ]] || ryu=false nginx=false
if $ryu; then locks+=(requirements/ryu.txt); fi
[[ -t 0 ]] || ask=false

say() { echo "$*" >&2; }
fail() { say "error: $*"; exit 1; }
has() { command -v "$1" >/dev/null; }

install_system_packages() {
    local missing=() pair answer
    for pair in "${programs[@]}"; do
        has "${pair%:*}" || missing+=("${pair#*:}")
    done
    # Debian and Ubuntu keep pip apart from Python. On Ubuntu 22.04 this also brings distutils, which its pip imports.
    if [[ ! -x .venv/bin/pip ]] && ! "$python" -c 'import ensurepip' 2>/dev/null && has apt-get; then
        missing+=(python3-venv)
    fi
    # Playwright brings a Node.js of its own, which needs this library.
    if $dev && [[ $(ldconfig -p) != *libatomic.so.1* ]]; then missing+=(libatomic1); fi
    [[ ${#missing[@]} != 0 ]] || return 0
    has apt-get || fail "emulation needs what Debian calls: ${missing[*]}. Install that, or use --engine model."
    [[ -d /etc/ssl/certs ]] || missing+=(ca-certificates)
    say "edgebed needs these system packages: ${missing[*]}"
    if $ask; then
        read -r -p "Install them with apt-get? [Y/n] " answer || answer=n
        [[ $answer =~ ^([Yy].*)?$ ]] || fail "nothing was installed. --engine model works without them."
    fi
    # One stale source fails the update, though the others may have all that is needed.
    apt-get update -qq >&2 || true
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq -o DPkg::Lock::Timeout=300 --no-install-recommends \
        "${missing[@]}" </dev/null >&2 || fail "apt-get could not install: ${missing[*]}. Its message is above."
}

scratch="$PWD/.venv/borrowed"

# Unpacks a package into $scratch rather than install it, which needs no root and starts no service.
borrow() {
    local apt=(apt-get -qq -o "Dir::State::lists=$scratch/lists" -o "Dir::Cache=$scratch" -o "APT::Sandbox::User=$(id -un)")
    mkdir -p "$scratch/lists/partial"
    "${apt[@]}" update || true
    (cd "$scratch" && "${apt[@]}" download "$1" && dpkg-deb -x ./"$1"_*.deb .)
}

# Debian's Python comes without pip, and only root can install it.
borrow_pip() {
    has apt-get || fail "$python has no ensurepip. Install its venv package."
    borrow python3-pip-whl || fail "could not fetch pip. Run: sudo apt-get install python3-venv"
    local wheels=("$scratch"/usr/share/python-wheels/pip-*.whl)
    .venv/bin/python "${wheels[0]}/pip" install -q --no-index "${wheels[0]}" ||
        fail "this Python cannot run pip. Run: sudo apt-get install python3-venv"
    rm -r "$scratch"
}

# Installing it would leave a web server running. Older releases have the program in nginx-light.
borrow_nginx() {
    has apt-get || fail "there is no nginx. Install your system's package of it."
    say "Unpacking the nginx package into .venv"
    trap hand_over EXIT
    { borrow nginx && [[ -x $scratch/usr/sbin/nginx ]]; } || borrow nginx-light || true
    "$scratch/usr/sbin/nginx" -v || fail "could not fetch an nginx that runs here. Run: sudo apt-get install nginx"
    mv "$scratch/usr/sbin/nginx" .venv/bin/
    rm -r "$scratch"
}

fingerprint() { { pwd; cat "$1" pyproject.toml setup.py; } | cksum; }
stamp() { echo ".venv/installed-${1##*/}"; }

is_ready() {
    [[ -x .venv/bin/python && -x .venv/bin/edgebed ]] || return 1
    for lock in "${locks[@]}"; do
        [[ -f $(stamp "$lock") && $(<"$(stamp "$lock")") == "$(fingerprint "$lock")" ]] || return 1
    done
}

sources=(edgebed controllers nodes scenarios topologies)

hand_over() {
    if [[ $EUID == 0 && -n ${SUDO_UID:-} ]]; then
        chown -hR "$SUDO_UID:${SUDO_GID:-}" .venv edgebed.egg-info 2>/dev/null || true
        find "${sources[@]}" -name __pycache__ -exec chown -hR "$SUDO_UID:${SUDO_GID:-}" {} + 2>/dev/null || true
    fi
}

# Pins what pip fetches to build a package, too. An old pip reads the first variable, and a new one the second.
pip_install() { PIP_CONSTRAINT="$1" PIP_BUILD_CONSTRAINT="$1" .venv/bin/python -m pip install -q "${@:2}" >&2; }

install_python_packages() {
    has "$python" || fail "there is no $python. Run: sudo apt-get install python3"
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 10))' || fail "edgebed needs Python 3.10 or later."
    say "Installing edgebed's Python packages into .venv"
    trap hand_over EXIT
    export PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore
    if ! .venv/bin/python -m pip --version &>/dev/null; then
        "$python" -m venv --clear --without-pip .venv
        .venv/bin/python -m ensurepip &>/dev/null || borrow_pip
    fi
    if $ryu; then
        pip_install requirements/ryu-build.txt --no-deps --use-pep517 ryu ||
            fail "pip could not build Ryu. Its message is above. Check the network, and run this again."
    fi
    { pip_install requirements/run.txt "${locks[@]/#/--requirement=}" &&
        pip_install requirements/run.txt --no-deps --editable .; } ||
        fail "pip could not install edgebed. Its message is above. Check the network, and run this again."
    # A run under sudo writes no bytecode, and would compile everything twice at each start.
    .venv/bin/python -m compileall -q "${sources[@]}" >&2 || true
    for lock in "${locks[@]}"; do
        fingerprint "$lock" >"$(stamp "$lock")"
    done
}

# Two first runs at once take turns.
if has flock; then
    exec 9<scripts/provision.sh
    flock 9 || true
fi
if $system; then install_system_packages 9<&-; fi
is_ready || install_python_packages
if $nginx && ! has nginx && [[ ! -x .venv/bin/nginx ]]; then borrow_nginx; fi
