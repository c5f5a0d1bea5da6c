"""Tells when the sandbox is idle. All its threads share one core, so none runs while the link process looks."""

import os
import resource
import signal
import socket
from collections.abc import Sequence
from pathlib import Path

from edgebed.common.clocks.virtual import VirtualClock
from edgebed.common.errors import RunFailed

_STATE_BYTES = 64  # of /proc/PID/stat: the id, the name in brackets and the state


class Threads:
    """Those of some processes, which the kernel alone can speak for."""

    def __init__(self, pids: Sequence[int], more: Sequence[int] = ()) -> None:
        paths = (path for pid in pids for path in Path(f"/proc/{pid}/task").glob("*/stat"))
        self._own = [os.open(path, os.O_RDONLY) for path in paths]
        self._fds = [*self._own, *more]

    def have_work(self) -> bool:
        for fd in self._fds:
            try:
                stat = os.pread(fd, _STATE_BYTES, 0)
            except ProcessLookupError:
                continue
            if stat[stat.rindex(b")") + 2] not in b"SZ":
                return True
        return False

    def close(self) -> None:
        for fd in self._own:
            os.close(fd)


class IdleCheck:
    def __init__(self, clock: VirtualClock, switch: int, controller: int, softirq_stats: Sequence[int]) -> None:
        self._clock = clock
        self._pids, self._softirq_stats = (switch, controller), softirq_stats
        self._switch = self._controller = Threads([])
        self._any_socket = socket.socket()
        _require_visible_work()

    def find_threads(self) -> None:
        """Once the switches have connected."""
        self._switch.close()
        self._controller.close()
        self._switch, self._controller = Threads(self._pids[:1], self._softirq_stats), Threads(self._pids[1:])

    def is_idle(self) -> bool:
        clock, switches = self._clock, _context_switches()
        # Taking a socket's lock makes the kernel do the packet work that it had put off.
        self._any_socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 1)
        if clock.has_work() or self._switch.have_work() or (clock.has_held and self._controller.have_work()):
            return False
        if _context_switches() != switches:  # work may have passed from a thread not yet seen to one that was
            return False
        clock.has_held = False
        return True


def _context_switches() -> int:
    usage = resource.getrusage(resource.RUSAGE_THREAD)
    return usage.ru_nvcsw + usage.ru_nivcsw


def _require_visible_work() -> None:
    """Some sandboxed kernels make these figures up."""
    before = _context_switches()
    if not (pid := os.fork()):
        while True:
            pass
    threads = Threads([pid])
    try:
        signal.sigtimedwait([], 0.005)
        is_seen = threads.have_work() and _context_switches() > before and len(os.sched_getaffinity(pid)) == 1
    finally:
        threads.close()
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)
    if not is_seen:
        raise RunFailed(
            "the virtual clock cannot tell when this machine's processes are idle, as its kernel hides their states "
            "or does not keep them to one core. Use --clock real."
        )
