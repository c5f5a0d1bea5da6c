"""The `userspace` link back end: one process that moves frames between the TAP devices at the ends of all links."""

import os
import select
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from heapq import heappush
from itertools import count
from multiprocessing.connection import Connection
from typing import NamedTuple

from edgebed.common.clocks.base import DIGITS
from edgebed.common.errors import RunFailed
from edgebed.emulation.links.capture import Capture
from edgebed.emulation.links.frames import connection_of, cut, destination_port, head_apart, http_head_end, wire_size
from edgebed.emulation.links.queue import LinkQueue
from edgebed.emulation.links.times import LinkTimes
from edgebed.experiment.link_use import LinkUse
from edgebed.experiment.messages import Attached, LinkReport, LinkTally, Started, StopClock
from edgebed.experiment.plan import Plan
from edgebed.topologies.network import Host, Link, Shape

_MAX_FRAME = 66_000
_REPORT_EVERY_S = 0.1


class TapPair(NamedTuple):
    link: Link
    a: int  # the descriptor of the device at link.a
    b: int


class Links:
    """A subclass for each clock says when frames are taken and delivered."""

    def __init__(self, plan: Plan, pairs: Sequence[TapPair], hub: Connection, capture: Capture | None) -> None:
        self._plan = plan
        self._pairs = pairs
        self._hub = hub
        self._capture = capture
        self._queues = self._new_queues()
        self._downlinks = {pair.link.a: pair for pair in pairs if pair.link.is_radio}
        self._bearers: dict[int, dict[int, LinkQueue]] = {pair.b: {} for pair in self._downlinks.values()}  # by port
        self._sent_bytes: Counter[tuple[Host, Host]] = Counter()  # of bearers that are gone
        self._link_use: LinkUse | None = None  # while a run at timed pace is measured
        self._in_flight: list[tuple[float, int, int, bytes]] = []
        self._order = count()
        self._times = LinkTimes()
        self._dropped = self._lost = 0
        self._late: list[tuple[float, float]] = []
        self._reported_at = 0.0

    def run(self) -> None:
        raise NotImplementedError

    def _take(self, fd: int) -> None:
        raise NotImplementedError

    def _poller(self) -> select.epoll:
        poller = select.epoll()
        for fd in (*self._queues, self._hub.fileno(), *([self._capture.fd] if self._capture else [])):
            poller.register(fd, select.EPOLLIN)
        return poller

    def _attend(self, fd: int) -> bool:
        """Says whether that may have woken another process."""
        if fd in self._queues:
            self._take(fd)
            return False
        if fd == self._hub.fileno():
            self._hear(self._hub.recv())
        elif self._capture and fd == self._capture.fd:
            self._capture.hear_writer()
        return True

    def _hear(self, message: object) -> None:
        if isinstance(message, Attached):
            self._add_bearer(message)
            self._hub.send(message)
        elif isinstance(message, Started):
            window = self._plan.wall_seconds(1000 * self._plan.windows.length_s)
            self._link_use = LinkUse(self._plan.topology, message.at, window)
            for queue, _ in self._queues.values():
                queue.start_clock(message.at)
        elif isinstance(message, StopClock):
            for queue, _ in self._queues.values():
                queue.stop_clock()
        else:
            self._asked_for_tally()

    def _asked_for_tally(self) -> None:
        self._tally()

    def _add_bearer(self, user: Attached) -> None:
        link, _, fd = self._downlinks[self._plan.topology.cells[user.attachment.cell].users]
        if former := self._bearers[fd].get(user.port):
            self._sent_bytes[former.ends] += former.sent_bytes
        shaped = replace(link, shape=Shape.model_construct(rate=user.attachment.rate))
        self._bearers[fd][user.port] = LinkQueue(self._plan, shaped, link.b, link.a)

    def _new_queues(self) -> dict[int, tuple[LinkQueue, int]]:
        """By the descriptor that frames come from: their queue, and the descriptor that they go to."""
        queues = {}
        for link, a, b in self._pairs:
            queues[a] = (LinkQueue(self._plan, link, link.a, link.b), b)
            queues[b] = (LinkQueue(self._plan, link, link.b, link.a), a)
        return queues

    def _read(self, fd: int) -> bytes | None:
        try:
            return os.read(fd, _MAX_FRAME)
        except BlockingIOError:
            return None

    def _admit(self, fd: int, frame: bytes, now: float) -> None:
        (queue, exit_fd), bearers, key = self._queues[fd], self._bearers.get(fd), connection_of(frame)
        if bearers:
            queue = bearers.get(destination_port(frame), queue)
        if self._capture:
            self._capture.entered(fd, frame, now)
        # Headers stand for no larger ones, so a link whose rate is scaled must charge them less.
        most, scale = queue.bundle_limit(now), self._plan.run.size_scale if key else 1
        parts = head_apart(frame) if most and scale != 1 else (frame,)
        for piece in [piece for part in parts for piece in cut(part, most)] if most else parts:
            size, packets = wire_size(piece)
            weight = scale if scale != 1 and http_head_end(piece) == len(piece) else 1
            sending_begins = max(now, queue.busy_until)
            if (due := queue.arrival(size * weight, now, packets)) is None:
                self._lost += packets
            else:
                self._schedule(exit_fd, piece, now, due := round(due, DIGITS))
                if self._link_use and key and (body := len(piece) - http_head_end(piece)):
                    sending_ends = max(now, queue.busy_until)
                    self._link_use.by_ends[queue.ends].add(body / scale, sending_begins, sending_ends)
            if key:
                self._passes(key, piece, queue, now, due)

    def _schedule(self, fd: int, frame: bytes, now: float, due: float) -> None:
        heappush(self._in_flight, (due, next(self._order), fd, frame))

    def _passes(self, key: tuple[bytes, bool], frame: bytes, queue: LinkQueue, now: float, due: float | None) -> None:
        self._times.note(*key, frame, queue, now, queue.busy_until, due)

    def _write(self, fd: int, frame: bytes, now: float) -> None:
        try:
            os.write(fd, frame)
        except OSError:
            self._dropped += 1
        else:
            if self._capture:
                self._capture.left(fd, frame, now)

    def _report_if_due(self) -> None:
        if time.monotonic() > self._reported_at + _REPORT_EVERY_S:
            self._report()

    def _report(self) -> None:
        if self._capture:
            self._capture.hand_over_if_due()
        if (times := self._times.take()) or self._late:
            self._hub.send(LinkReport(self._late, times))
        self._late, self._reported_at = [], time.monotonic()

    def _tally(self) -> None:
        if self._capture:
            self._capture.finish()
        self._report()
        for fd, (shared, _) in self._queues.items():
            for queue in (shared, *self._bearers.get(fd, {}).values()):
                self._sent_bytes[queue.ends] += queue.sent_bytes
        self._hub.send(LinkTally(self._sent_bytes, self._dropped, self._lost, link_use=self._link_use))
        self._link_use = None
        self._bearers, self._sent_bytes = {fd: {} for fd in self._bearers}, Counter()
        # New queues restart the random streams, so one scheme's run does not shift the next one's losses.
        self._queues, self._times, self._dropped, self._lost = self._new_queues(), LinkTimes(), 0, 0


MakeLinks = Callable[[Plan, Sequence[TapPair], Connection, Capture | None], Links]


def run_links(make: MakeLinks, plan: Plan, pairs: Sequence[TapPair], hub: Connection) -> None:
    try:
        link_at = {fd: link for link, *ends in pairs for fd in ends}
        make(plan, pairs, hub, Capture(plan, link_at, hub) if plan.capture_dir else None).run()
    except RunFailed as failure:
        hub.send(failure)
        raise
