"""The link process on the real clock. Waking costs more than moving a frame, so frames that can wait share a waking."""

import os
import select
import time
from collections.abc import Sequence
from contextlib import suppress
from heapq import heappop, heappush
from itertools import count
from multiprocessing.connection import Connection
from typing import NamedTuple

from edgebed.common.errors import RunFailed
from edgebed.common.linux import TimerFd
from edgebed.emulation.links.capture import Capture, WriterProcess
from edgebed.emulation.links.frames import MAX_FRAME, VIRTIO_BYTES, begins_message, connection_of, is_bare
from edgebed.emulation.links.queues import LinkChain, Queues
from edgebed.experiment.messages import Collect, Ready
from edgebed.experiment.plan import Plan
from edgebed.experiment.wire import FRAME_BYTES
from edgebed.topologies.network import Link

_READS_PER_TURN = 64
_NOTABLY_LATE_S = 0.0005
_WAKING_TAKES_S = 0.00006
_LONGEST_WAIT_S = 0.0003
_WAIT_SHARE = 0.02  # of the frame's time on the link


class TapPair(NamedTuple):
    """A link, with the descriptors of the TAP devices at its two ends."""

    link: Link
    a: int  # the descriptor of the device at link.a
    b: int


class Waking:
    """Decides when the link process must next wake."""

    def __init__(self) -> None:
        self._deadlines: list[tuple[float, float]] = []  # when to be awake, and when that frame is due

    def add(self, frame: bytes, now: float, due: float) -> None:
        """Notes a frame's deadline.

        Headers decide a first byte, and a short frame may end a body. No time is read off any other frame.
        """
        if begins_message(frame):
            wake_at = due - _WAKING_TAKES_S
        elif is_bare(frame) or len(frame) == VIRTIO_BYTES + FRAME_BYTES:
            wake_at = due + min(_LONGEST_WAIT_S, _WAIT_SHARE * (due - now))
        else:
            wake_at = due
        heappush(self._deadlines, (wake_at, due))

    def next(self, delivered_until: float) -> float | None:
        deadlines = self._deadlines
        while deadlines and deadlines[0][1] <= delivered_until:
            heappop(deadlines)
        return deadlines[0][0] if deadlines else None


class RealLinks:
    """Moves frames between the TAP devices at the two ends of each link."""

    def __init__(self, plan: Plan, pairs: Sequence[TapPair], hub: Connection) -> None:
        self._plan = plan
        self._pairs = pairs
        self._hub = hub
        taps = [tap for pair in pairs for tap in (pair.a, pair.b)]
        self._writer = WriterProcess(plan, [*taps, hub.fileno()]) if plan.capture_dir else None
        self._capture = Capture(plan.run, plan.topology, self._writer) if self._writer else None
        self._in_flight: list[tuple[float, int, LinkChain, int, bytes]] = []
        self._numbers = count()
        self._waking = Waking()
        self._start_afresh()
        with suppress(PermissionError):  # many containers forbid it, and the verdict shows any lateness
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))

    def run(self) -> None:
        timer, poller, capture = TimerFd(), select.epoll(), self._capture
        for fd in (*self._legs, self._hub.fileno(), timer.fd, *([self._writer.fd] if self._writer else [])):
            poller.register(fd, select.EPOLLIN)
        self._hub.send(Ready())
        wake_at = set_for = None
        while True:
            stay_awake = wake_at is not None and wake_at <= time.monotonic()
            if not stay_awake and wake_at != set_for:
                timer.set(set_for := wake_at)
            longest_sleep = capture.hand_over_if_due() if capture else None
            for fd, _ in poller.poll(0 if stay_awake else longest_sleep):
                self._attend(fd)
            wake_at = self._waking.next(self._deliver())
            self._queues.report_if_due()

    def _start_afresh(self) -> None:
        """Makes new queues.

        New queues restart the random streams, so one scheme's run does not shift the next one's losses.
        """
        self._queues = Queues(self._plan, self._capture, self._hub.send)
        self._dropped_packets = 0
        self._legs: dict[
            int, tuple[LinkChain, int]
        ] = {}  # by the device that frames come from, with the one they go to
        for link, a, b in self._pairs:
            self._legs[a] = self._queues.new_leg([link.a, link.b]), b
            self._legs[b] = self._queues.new_leg([link.b, link.a]), a

    def _attend(self, fd: int) -> None:
        if fd in self._legs:
            self._take_frames(fd)
        elif fd == self._hub.fileno():
            self._on_message(self._hub.recv())
        elif self._writer and fd == self._writer.fd:
            self._writer.await_answer()

    def _on_message(self, message: object) -> None:
        if isinstance(message, Collect):
            tally = self._queues.tally()
            tally.dropped_packets = self._dropped_packets
            self._hub.send(tally)
            self._start_afresh()
        else:
            self._queues.on_message(message)

    def _take_frames(self, tap: int) -> None:
        leg, far_tap = self._legs[tap]
        for _ in range(_READS_PER_TURN):
            try:
                frame = os.read(tap, MAX_FRAME)
            except BlockingIOError:
                return
            now = time.monotonic()
            for piece, _, due in self._queues.carry(leg, frame, connection_of(frame), now):
                if due is not None:
                    heappush(self._in_flight, (due, next(self._numbers), leg, far_tap, piece))
                    self._waking.add(piece, now, due)
            if len(frame) < FRAME_BYTES:  # a short frame ends a burst, and a read that finds nothing is slow
                return

    def _deliver(self) -> float:
        """Writes the frames that are due, and returns the time up to which all have left."""
        in_flight, now = self._in_flight, time.monotonic()
        worst_lag = 0.0
        while in_flight and in_flight[0][0] <= now:
            due, _, leg, tap, frame = heappop(in_flight)
            leaves_at = time.monotonic()
            worst_lag = max(worst_lag, leaves_at - due)
            try:
                os.write(tap, frame)
            except OSError:
                self._dropped_packets += 1
                continue
            if self._capture:
                self._capture.left(leg.queue.ends, frame, leaves_at)
        if worst_lag > _NOTABLY_LATE_S:
            self._queues.lags.append((now, worst_lag))
        return now


def run_links(plan: Plan, pairs: Sequence[TapPair], hub: Connection) -> None:
    try:
        RealLinks(plan, pairs, hub).run()
    except RunFailed as failure:
        hub.send(failure)
        raise
