"""The Linux calls that Python 3.10 has no function for."""

import ctypes
import fcntl
import os
import re
import socket
import struct
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

_libc = ctypes.CDLL(None, use_errno=True)

_OWN_NAMESPACE = "/proc/thread-self/ns/net"
_CLONE_NEWNET = 0x40000000
_CLOCK_MONOTONIC = 1
_TFD_TIMER_ABSTIME = 1
_SYS_PIDFD_OPEN, _SYS_PIDFD_GETFD = 434, 438  # the same on every architecture
_TUNSETIFF, _TUNSETPERSIST, _TUNSETOFFLOAD = 0x400454CA, 0x400454CB, 0x400454D0
_IFF_TAP, _IFF_NO_PI, _IFF_VNET_HDR = 0x2, 0x1000, 0x4000
_TUN_F_CSUM, _TUN_F_TSO4 = 0x1, 0x2
_RTM_NEWQDISC, _TC_H_ROOT, _TCA_KIND = 36, 0xFFFFFFFF, 1
_NLM_F_REQUEST, _NLM_F_ACK, _NLM_F_REPLACE, _NLM_F_CREATE = 0x1, 0x4, 0x100, 0x400
_NETLINK_HEADER = struct.Struct("=IHHII")
_SO_SNDBUFFORCE = 32
_SO_RCVBUFFORCE = 33


def _checked(result: int) -> int:
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def linux_version() -> tuple[int, ...]:
    return tuple(int(number) for number in re.findall(r"\d+", os.uname().release)[:2])


class Namespace:
    """A network namespace, which lasts as long as this process. A socket or device stays in the one it was made in."""

    def __init__(self, maker: "Namespace | None" = None) -> None:
        """Opens the namespace that this thread is in. `maker` is the one that it was made from."""
        self._maker = maker or self
        self._fd = os.open(_OWN_NAMESPACE, os.O_RDONLY)
        self.path = f"/proc/{os.getpid()}/fd/{self._fd}"  # what other programs open it by

    def make_another(self) -> "Namespace":
        with self.visited():
            _checked(_libc.unshare(_CLONE_NEWNET))
            return Namespace(self)

    def enter(self) -> None:
        _checked(_libc.setns(self._fd, _CLONE_NEWNET))

    @contextmanager
    def visited(self) -> Iterator[None]:
        home = os.open(_OWN_NAMESPACE, os.O_RDONLY)
        try:
            self.enter()
            yield
        finally:
            _checked(_libc.setns(home, _CLONE_NEWNET))
            os.close(home)

    def new_socket(self, kind: socket.SocketKind = socket.SOCK_STREAM) -> socket.socket:
        """Makes a socket here, for a thread that lives in the maker. That is much quicker than `visited`."""
        self.enter()
        try:
            return socket.socket(socket.AF_INET, kind, 0)
        finally:
            self._maker.enter()


class TimerFd:
    """A descriptor that becomes readable at a time of the monotonic clock. Event loops only count milliseconds."""

    def __init__(self) -> None:
        self.fd = _checked(_libc.timerfd_create(_CLOCK_MONOTONIC, os.O_NONBLOCK | os.O_CLOEXEC))
        self._setting = (ctypes.c_long * 4)()

    def set(self, when: float | None) -> None:
        """Sets the timer, which also silences it. None switches it off."""
        self._setting[2], self._setting[3] = divmod(int(when * 1e9) + 1, 10**9) if when else (0, 0)
        _checked(_libc.timerfd_settime(self.fd, _TFD_TIMER_ABSTIME, self._setting, None))


def open_tap(name: str) -> int:
    """Makes a TAP device that lasts as long as its namespace. The descriptor carries frames behind a virtio header.

    TCP may hand it many segments as one frame, with the checksum left unfinished.
    """
    fd = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(fd, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _IFF_TAP | _IFF_NO_PI | _IFF_VNET_HDR))
    fcntl.ioctl(fd, _TUNSETOFFLOAD, _TUN_F_CSUM | _TUN_F_TSO4)
    # A namespace deletes all its devices at once. Closing would delete each alone, and wait some 30 ms for that.
    fcntl.ioctl(fd, _TUNSETPERSIST, 1)
    return fd


def remove_qdisc(device: str) -> None:
    """Does as `tc qdisc replace dev DEVICE root noqueue` does, without a process for each of thousands of devices."""
    kind = b"noqueue\0"
    body = struct.pack("=4xiIII", socket.if_nametoindex(device), 0, _TC_H_ROOT, 0)
    body += struct.pack("=HH", 4 + len(kind), _TCA_KIND) + kind
    flags = _NLM_F_REQUEST | _NLM_F_ACK | _NLM_F_REPLACE | _NLM_F_CREATE
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as netlink:
        netlink.send(_NETLINK_HEADER.pack(_NETLINK_HEADER.size + len(body), _RTM_NEWQDISC, flags, 0, 0) + body)
        (status,) = struct.unpack_from("=i", netlink.recv(4096), _NETLINK_HEADER.size)
    if status:
        raise OSError(-status, os.strerror(-status), device)


def open_pidfd(pid: int) -> int:
    """Returns a descriptor that becomes readable when the process ends. Some builds of Python lack `os.pidfd_open`."""
    return _checked(_libc.syscall(_SYS_PIDFD_OPEN, pid, 0))


def borrow_socket(pid: int, fd: int) -> socket.socket:
    """Returns a duplicate of another process's socket."""
    pidfd = open_pidfd(pid)
    try:
        return socket.socket(fileno=_checked(_libc.syscall(_SYS_PIDFD_GETFD, pidfd, fd, 0)))
    finally:
        os.close(pidfd)


def enlarge_buffers(sock: socket.socket, size: int) -> None:
    """Enlarges a socket's buffers, beyond the machine's limits where that is allowed, without changing those limits."""
    for forced, limited in ((_SO_SNDBUFFORCE, socket.SO_SNDBUF), (_SO_RCVBUFFORCE, socket.SO_RCVBUF)):
        try:
            sock.setsockopt(socket.SOL_SOCKET, forced, size)
        except PermissionError:
            sock.setsockopt(socket.SOL_SOCKET, limited, size)


def name_process(name: str) -> None:
    """Sets the name that `ps` and `top` show."""
    with suppress(OSError):
        Path("/proc/self/comm").write_text(name)


def set_sysctls(settings: Mapping[str, int | str]) -> None:
    """Sets sysctls of this thread's network namespace."""
    for name, value in settings.items():
        with suppress(FileNotFoundError):  # a kernel without the feature; the probe finds out whether that matters
            fd = os.open(f"/proc/sys/net/{name}", os.O_WRONLY)
            try:
                os.write(fd, str(value).encode())
            finally:
                os.close(fd)
