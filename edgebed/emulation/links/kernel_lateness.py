"""Says when `kernel` links were late, which netem does not. A spare link always has a frame in flight."""

import os
import select
import socket
import struct
import time
from collections import Counter
from contextlib import suppress
from multiprocessing.connection import Connection

from edgebed.common.linux import Namespace
from edgebed.emulation.links import netem
from edgebed.emulation.sandbox.commands import run
from edgebed.experiment.messages import LinkReport, LinkTally, Ready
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
    def __init__(self, delay_s: float) -> None:
        self._delay_s = delay_s
        Namespace().make_another().enter()
        run("ip", "-batch", "-", stdin="link add near type veth peer name far\nlink set near up\nlink set far up\n")
        run("tc", "-batch", "-", stdin=netem.delay_line("near", delay_s) + "\n")
        self._near, self.far = (socket.socket(socket.AF_PACKET, socket.SOCK_RAW) for _ in range(2))
        self._near.bind(("near", 0))
        self.far.bind(("far", _ETHERTYPE))
        self.far.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        self.send()

    def send(self) -> None:
        self._near.send(_FRAME)
        self._due, self._due_by_date = time.monotonic() + self._delay_s, time.time() + self._delay_s

    def receive(self) -> tuple[float, float]:
        """When the frame came, and how late. The kernel stamps it, so this process's own delay does not count."""
        _, ((_, _, stamp),), _, _ = self.far.recvmsg(len(_FRAME), socket.CMSG_SPACE(_TIMESPEC.size))
        seconds, nanoseconds = _TIMESPEC.unpack(stamp)
        # The stamp is a date, which may have been set forward meanwhile.
        lag = min(seconds + nanoseconds / 1e9 - self._due_by_date, time.monotonic() - self._due)
        return self._due + lag, lag


def run_lateness_monitor(plan: Plan, hub: Connection) -> None:
    """It answers in place of the link process, and has no bytes or drops to tell."""
    delay_s = max(_FLIGHT_MS / 1000, plan.wall_seconds(_FLIGHT_MS))
    link = _SpareLink(delay_s)
    with suppress(PermissionError):  # many containers forbid it
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    poller = select.poll()
    for fd in (hub.fileno(), link.far.fileno()):
        poller.register(fd, select.POLLIN)
    hub.send(Ready())
    late: list[tuple[float, float]] = []
    reported_at = 0.0
    while True:
        ready = dict(poller.poll(1000 * (delay_s + _GIVE_UP_S)))
        if link.far.fileno() in ready:
            came_at, lag = link.receive()
            link.send()
            if lag > _NOTABLY_LATE_S:
                late.append((came_at, lag))
        elif not ready:  # an overloaded kernel dropped it
            link.send()
        is_asked = hub.fileno() in ready
        if is_asked or (late and time.monotonic() > reported_at + _REPORT_EVERY_S):
            hub.send(LinkReport(late))
            late, reported_at = [], time.monotonic()
        if is_asked:
            hub.recv()
            hub.send(LinkTally(Counter(), 0))
