"""Lengthens the hosts' timeout for a SYN and a SYN-ACK, which is 1 s of real time and has no sysctl.

Only a BPF program can set it. The program answers for the sandbox's namespaces alone, and goes with this process.
"""

import ctypes
import os
import platform
import socket
import struct
from collections.abc import Iterable
from contextlib import suppress

from edgebed.common.errors import RunFailed
from edgebed.common.linux import Namespace
from edgebed.emulation.sandbox.commands import run
from edgebed.emulation.sandbox.namespaces import SCRATCH

_SYS_BPF = {"x86_64": 321, "aarch64": 280, "riscv64": 280}
_PROG_LOAD, _LINK_CREATE = 5, 28
_PROG_TYPE_SOCK_OPS, _ATTACH_SOCK_OPS = 13, 3
_OP_TIMEOUT_INIT, _GET_NETNS_COOKIE, _SO_NETNS_COOKIE = 1, 122, 71
_JIFFIES = 120_000  # the kernel cuts it to 120 s
_MOVE, _SET, _LOAD, _STORE, _CALL, _JUMP, _IF_EQUAL, _IF_OTHER, _EXIT = (
    0xBF,
    0xB7,
    0x61,
    0x63,
    0x85,
    0x05,
    0x15,
    0x55,
    0x95,
)


def lengthen_syn_timeout(hosts: Iterable[Namespace]) -> bool:
    """Returns whether both timeouts are now long. Before Linux 6.1, a Fast Open SYN-ACK's would stay short."""
    with suppress(OSError, KeyError, RunFailed, struct.error):
        code = ctypes.create_string_buffer(program := _program([_cookie(host) for host in hosts]))
        licence = ctypes.create_string_buffer(b"")
        addresses = ctypes.addressof(code), ctypes.addressof(licence)
        loaded = _bpf(_PROG_LOAD, struct.pack("IIQQ", _PROG_TYPE_SOCK_OPS, len(program) // 8, *addresses))
        _bpf(_LINK_CREATE, struct.pack("III", loaded, _own_cgroup(), _ATTACH_SOCK_OPS))
        return True
    return False


def _program(cookies: list[int]) -> bytes:
    def step(code: int, target: int = 0, source: int = 0, offset: int = 0, value: int = 0) -> bytes:
        return struct.pack("<BBhi", code, source << 4 | target, offset, value)

    count = len(cookies)
    return b"".join(
        [
            step(_MOVE, 6, 1),
            step(_LOAD, 2, 1),  # what is asked
            step(_IF_OTHER, 2, offset=count + 4, value=_OP_TIMEOUT_INIT),
            step(_CALL, value=_GET_NETNS_COOKIE),
            *(step(_IF_EQUAL, offset=count - place, value=cookie) for place, cookie in enumerate(cookies)),
            step(_JUMP, offset=2),
            step(_SET, 2, value=_JIFFIES),
            step(_STORE, 6, 2, offset=4),  # the reply
            step(_SET, value=1),
            step(_EXIT),
        ]
    )


def _cookie(host: Namespace) -> int:
    with host.new_socket() as sock:
        return int(struct.unpack("Q", sock.getsockopt(socket.SOL_SOCKET, _SO_NETNS_COOKIE, 8))[0])


def _own_cgroup() -> int:
    tree = SCRATCH / "cgroup"
    tree.mkdir()
    # From a new cgroup namespace, the mount's root is this process's cgroup, and the hierarchy keeps its options.
    run("unshare", "--cgroup", "mount", "-n", "-t", "cgroup2", "-o", "ro", "cgroup2", str(tree))
    return os.open(tree, os.O_RDONLY)


def _bpf(command: int, arguments: bytes) -> int:
    libc = ctypes.CDLL(None, use_errno=True)
    result: int = libc.syscall(_SYS_BPF[platform.machine()], command, arguments, len(arguments))
    if result < 0:
        raise OSError(ctypes.get_errno(), "bpf")
    return result
