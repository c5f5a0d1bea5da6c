"""Says when `kernel` links were late, which netem does not.

Its timers fire on the core that set them. So each core has a spare link, which always has a frame in flight.
"""

import os
import select
import socket
import struct
import time
from collections import Counter, deque
from contextlib import suppress
from multiprocessing.connection import Connection
from threading import Barrier, Thread

from edgebed.common.fatal import die
from edgebed.common.linux import Namespace
from edgebed.emulation.links import netem
from edgebed.emulation.sandbox.commands import run
from edgebed.experiment.messages import Collect, LinkReport, LinkTally, Ready
from edgebed.experiment.plan import Plan

_ETHERTYPE = 0x88B5  # set aside for experiments
_FRAME = bytes(12) + _ETHERTYPE.to_bytes(2, "big") + bytes(46)
_SO_TIMESTAMPNS = 35
_TIMESPEC = struct.Struct("ll")
_FLIGHT_MS = 2.5  # half the least lateness that counts against a request
_GIVE_UP_S = 1
_NOTABLY_LATE_S = 0.0005
_REPORT_EVERY_S = 0.1


class _SpareLink:
    """A link that carries only probe frames, to measure how late netem's timers are."""

    def __init__(self, delay_s: float) -> None:
        self._delay_s = delay_s
        Namespace().make_another().enter()
        run("ip", "-batch", "-", stdin="link add near type veth peer name far\nlink set near up\nlink set far up\n")
        run("tc", "-batch", "-", stdin=netem.delay_line("near", delay_s) + "\n")
        self._near, self.far = (socket.socket(socket.AF_PACKET, socket.SOCK_RAW) for _ in range(2))
        self._near.bind(("near", 0))
        self.far.bind(("far", _ETHERTYPE))
        self.far.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)

    def send(self) -> None:
        self._near.send(_FRAME)
        self._due, self._due_by_date = time.monotonic() + self._delay_s, time.time() + self._delay_s

    def receive(self) -> tuple[float, float]:
        """Returns when the frame came, and how late.

        The kernel stamps it, so this process's own delay does not count.
        """
        _, ((_, _, stamp),), _, _ = self.far.recvmsg(len(_FRAME), socket.CMSG_SPACE(_TIMESPEC.size))
        seconds, nanoseconds = _TIMESPEC.unpack(stamp)
        # The stamp is a date, which may have been set forward meanwhile.
        lag = min(seconds + nanoseconds / 1e9 - self._due_by_date, time.monotonic() - self._due)
        return self._due + lag, lag


def run_lateness_monitor(plan: Plan, hub: Connection) -> None:
    """Runs the process that measures netem's lateness.

    It answers in place of the link process, and has no bytes or drops to report.
    """
    delay_s = max(_FLIGHT_MS / 1000, plan.wall_seconds(_FLIGHT_MS))
    cores = os.sched_getaffinity(0)
    late: deque[tuple[float, float]] = deque()
    all_begun = Barrier(len(cores) + 1)
    for core in cores:
        Thread(target=_watch, args=(core, delay_s, late, all_begun), daemon=True).start()
    all_begun.wait()
    hub.send(Ready())
    while True:
        is_asked = hub.poll(_REPORT_EVERY_S)
        if is_asked or late:
            hub.send(LinkReport([late.popleft() for _ in range(len(late))]))
        if is_asked and isinstance(hub.recv(), Collect):
            hub.send(LinkTally(Counter(), 0))


def _watch(core: int, delay_s: float, late: deque[tuple[float, float]], all_begun: Barrier) -> None:
    try:
        os.sched_setaffinity(0, {core})  # this applies only to this thread, as does the namespace
        link = _SpareLink(delay_s)
        with suppress(PermissionError):  # many containers forbid it
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
        poller = select.poll()
        poller.register(link.far, select.POLLIN)
        all_begun.wait()
        while True:
            link.send()
            if poller.poll(1000 * (delay_s + _GIVE_UP_S)):  # if nothing comes, an overloaded kernel dropped the frame
                came_at, lag = link.receive()
                if lag > _NOTABLY_LATE_S:
                    late.append((came_at, lag))
    except Exception as error:
        die(error)
