"""What emulation needs of this machine, and how to supply each missing piece."""

import importlib.util
import os
import platform
import shlex
import shutil
import socket
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from edgebed.common.errors import BadInput, BadKey
from edgebed.emulation.nginx.program import GET_NGINX, find_nginx
from edgebed.emulation.sandbox.commands import SYSTEM_PATH

_USE_THE_MODEL = "--engine model needs none of this."
_PROGRAMS = {
    "mininet": ("mnexec",),
    "openvswitch-switch": ("ovs-vswitchd", "ovsdb-server", "ovsdb-tool", "ovs-vsctl", "ovs-appctl"),
    "iproute2": ("ip",),
    "bash": ("bash",),
    "util-linux": ("unshare", "setpriv", "nsenter"),
    "mount": ("mount",),
}
_MODULES = ("mininet", "os_ken", "aiohttp", "httptools", "uvloop", "setuptools")
_GET_RYU = (
    "In edgebed's folder, run: bash scripts/provision.sh --ryu. Or, with pip 25.3 or later: "
    "echo setuptools==67.6.1 > old.txt && pip install --build-constraint old.txt ryu==4.34"
)
_GET_LINUX = (
    "Use --clock real, or start a newer kernel. On Ubuntu 22.04, run: sudo apt-get install linux-generic-hwe-22.04"
)
_GET_DASK = "In edgebed's folder, run: pip install '.[cluster]'"
_PRIVILEGES = (
    "In a container, start it with: --cap-add SYS_ADMIN --cap-add NET_ADMIN --cap-add NET_RAW --device /dev/net/tun "
    "--security-opt apparmor=unconfined"
)


class Requirement(NamedTuple):
    """One thing that emulation needs, whether this machine has it, and how to supply it."""

    need: str
    is_met: bool
    fix: str


def findings() -> Iterator[Requirement]:
    yield Requirement("Linux", sys.platform == "linux", "Use a Linux machine or virtual machine.")
    if sys.platform != "linux":
        return
    is_root = os.geteuid() == 0
    yield Requirement(
        "root", is_root, f"Run the same command with sudo, which may need the full path: sudo {_own_command()}"
    )
    for package, programs in _PROGRAMS.items():
        present = all(shutil.which(program, path=SYSTEM_PATH) for program in programs)
        yield Requirement(
            f"the {package} package", present, f"Run: sudo apt-get install --no-install-recommends {package}"
        )
    for module in _MODULES:
        yield Requirement(
            f"the Python module {module}", _has_module(module), "Install edgebed again, with its dependencies."
        )
    yield Requirement("TAP devices", _has_tap_devices(is_root), f"Run: sudo modprobe tun. {_PRIVILEGES}")
    yield Requirement("the folder /dev/shm", Path("/dev/shm").is_dir(), "Run: sudo mkdir /dev/shm")
    yield Requirement("Linux 5.3 or later", _has_pidfd(), "Use a newer kernel.")
    if is_root and shutil.which("unshare", path=SYSTEM_PATH):
        has_rights = _can_unshare() and _can_open_packet_socket()
        yield Requirement("the right to make namespaces, devices and packet sockets", has_rights, _PRIVILEGES)


def require_emulation() -> None:
    if unmet := [f"{finding.need}. {finding.fix}" for finding in findings() if not finding.is_met]:
        raise BadInput("emulation needs " + "\nIt also needs ".join(unmet) + f"\n{_USE_THE_MODEL}")


def can_keep_virtual_time() -> bool:
    """Returns whether this kernel lets a Fast Open handshake wait for longer than 1 s of real time."""
    from edgebed.common.linux import linux_version

    return linux_version() >= (6, 1)


def require_virtual_clock() -> None:
    if not can_keep_virtual_time():
        raise BadInput(
            f"the virtual clock needs Linux 6.1 or later, and this is {platform.release()}. {_GET_LINUX}\n"
            f"{_USE_THE_MODEL}"
        )


def extras() -> Iterator[Requirement]:
    """Yields what only some options need."""
    if sys.platform == "linux":
        yield Requirement("Linux 6.1 or later, for the virtual clock", can_keep_virtual_time(), _GET_LINUX)
        yield Requirement('the extra `ryu`, for run.controller = "ryu"', _has_module("ryu"), _GET_RYU)
        yield Requirement("the nginx package, for the scheme nginx", bool(find_nginx()), GET_NGINX)
    yield Requirement("the extra `cluster`, for sweep --scheduler", _has_module("distributed"), _GET_DASK)


def require_ryu() -> None:
    if not _has_module("ryu"):
        raise BadKey("run.controller", f"needs Ryu, which is the extra `ryu`. {_GET_RYU}")


def _own_command() -> str:
    return shlex.join([sys.executable, "-m", "edgebed"])


def _has_module(name: str) -> bool:
    return importlib.util.find_spec(name) is not None


def _has_tap_devices(is_root: bool) -> bool:
    """Returns whether TAP devices can be made. A container may show the device, and forbid its use."""
    try:
        os.close(os.open("/dev/net/tun", os.O_RDWR))
    except OSError as error:
        return isinstance(error, PermissionError) and not is_root
    return True


def _has_pidfd() -> bool:
    from edgebed.common.linux import open_pidfd

    try:
        os.close(open_pidfd(os.getpid()))
    except OSError:
        return False
    return True


def _can_open_packet_socket() -> bool:
    """Returns whether packet sockets work, which Open vSwitch needs for its ports.

    One with no protocol receives nothing.
    """
    try:
        socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0).close()
    except PermissionError:
        return False
    return True


def _can_unshare() -> bool:
    from edgebed.emulation.sandbox.namespaces import UNSHARE

    # With SYS_ADMIN alone, a container can make the namespace but no device in it.
    trial = ["ip", "link", "set", "lo", "up"] if shutil.which("ip", path=SYSTEM_PATH) else ["true"]
    outcome = subprocess.run([*UNSHARE, *trial], env={"PATH": SYSTEM_PATH}, capture_output=True, check=False)
    return outcome.returncode == 0
