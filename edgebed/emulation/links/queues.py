"""The queues of all `userspace` links, and the count of what crosses them. Both clocks carry their frames with this."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from typing import NamedTuple

from edgebed.common.clocks.base import DIGITS
from edgebed.emulation.links.bearers import Bearers
from edgebed.emulation.links.capture import Capture
from edgebed.emulation.links.frames import Direction, cut, head_apart, http_head_end, wire_size
from edgebed.emulation.links.queue import LinkQueue
from edgebed.emulation.links.times import LinkTimes
from edgebed.experiment.link_use import LinkUse, class_of
from edgebed.experiment.messages import LinkReport, LinkTally, Started
from edgebed.experiment.plan import Plan
from edgebed.experiment.radio_users import RadioUsers
from edgebed.topologies.network import Host, Link

Ends = tuple[Host, Host]  # the sender and the receiver of one direction of a link

_REPORT_EVERY_S = 0.1
_MOST_STRETCHES = 8  # a longer leg has its bytes counted for several links at once, spread evenly over their delays


class _Stretch(NamedTuple):
    """Links of one class that follow each other in a leg. The delays count from the end of the leg's first link."""

    link_class: str
    links: int
    first_entered_s: float
    last_entered_s: float


@dataclass(slots=True, eq=False)
class LinkChain:
    """One link with its queue, and then any number of links that only delay. A frame crosses them in one step."""

    queue: LinkQueue
    onward: Sequence[Host]  # from the end of the first link to the end of the leg
    end: Host
    onward_delay_s: float = 0.0
    last_delay_s: float = 0.0
    stretches: list[_Stretch] = field(default_factory=list)
    onward_bytes: int = 0


class Queues:
    """Holds a queue for each direction of each link, and carries frames through them.

    A queue is made when it is first needed. Its random draws follow from the seed and the link's ends alone."""

    def __init__(self, plan: Plan, capture: Capture | None, report: Callable[[LinkReport], None]) -> None:
        self.lags: list[tuple[float, float]] = []  # when frames were late, and by how much
        self._plan = plan
        self._size_scale = plan.run.size_scale
        self._capture = capture
        self._send_report = report
        self._queues: dict[Ends, LinkQueue] = {}
        self._bearers: Bearers | None = None
        self._long_legs: list[LinkChain] = []
        self._started_at: float | None = None
        self._link_use: LinkUse | None = None  # while a run at timed pace is measured
        self._times = LinkTimes()
        self._lost_packets = 0
        self._reported_at = 0.0

    def new_leg(self, path: Sequence[Host]) -> LinkChain:
        leg = LinkChain(self._queue((path[0], path[1])), path[1:], path[-1])
        onward_links = list(pairwise(leg.onward))
        step = max(1, math.ceil(len(onward_links) / _MOST_STRETCHES))
        for first in range(0, len(onward_links), step):
            for link_class, links in groupby(onward_links[first : first + step], self._class_of):
                delays_s = [round(self._plan.wall_seconds(self._link(ends).rtt_ms) / 2, DIGITS) for ends in links]
                first_entered_s = leg.onward_delay_s
                leg.onward_delay_s += sum(delays_s)
                leg.last_delay_s = delays_s[-1]
                last_entered_s = leg.onward_delay_s - leg.last_delay_s
                leg.stretches.append(_Stretch(link_class, len(delays_s), first_entered_s, last_entered_s))
        if leg.stretches:
            self._long_legs.append(leg)
        return leg

    def carry(
        self, leg: LinkChain, frame: bytes, direction: Direction | None, now: float
    ) -> Iterator[tuple[bytes, LinkQueue, float | None]]:
        """Yields each piece of a frame with its queue and the time when it reaches the leg's end, or None if lost."""
        queue = leg.queue
        if self._bearers and queue.is_radio and direction:
            queue = self._bearers.queue_for(queue, frame, direction, self._started_at)
        if self._capture:
            self._capture.entered(queue.ends, frame, now)
        scale = self._size_scale if direction else 1
        most_segments = queue.gso_limit(now)
        for piece in _pieces(frame, most_segments, scale) if most_segments else (frame,):
            size, packets = wire_size(piece)
            body = len(piece) - http_head_end(piece) if direction else 0
            # `size_scale` does not shrink headers, so they are charged at the full rate.
            charged = size if body else size * scale
            was_busy_until = queue.busy_until
            due = queue.arrival(charged, now, packets)
            if queue is not leg.queue:  # a bearer's bytes count for its link
                leg.queue.sent_bytes += queue.sent_bytes
                queue.sent_bytes = 0
            if due is None:
                self._lost_packets += packets
            else:
                due = round(due, DIGITS)
                if body and self._link_use:
                    counter = self._link_use.by_ends[queue.ends]
                    counter.add(body / scale, max(now, was_busy_until), max(now, queue.busy_until))
                    for link_class, links, first_s, last_s in leg.stretches:
                        self._link_use.by_class[link_class].add(links * body / scale, due + first_s, due + last_s)
                if leg.stretches:
                    leg.onward_bytes += round(charged)
                    due = round(due + leg.onward_delay_s, DIGITS)
            if direction:
                self._times.note(*direction, piece, queue, now, queue.busy_until, due)
            yield piece, queue, due

    def on_message(self, message: object) -> None:
        """Takes the radio users, or starts or stops the clock of traces and events."""
        if isinstance(message, RadioUsers):
            self._bearers = Bearers(self._plan, message)
        elif isinstance(message, Started):
            self._started_at = message.at
            window_s = self._plan.wall_seconds(1000 * self._plan.windows.length_s)
            self._link_use = LinkUse(self._plan.topology, message.at, window_s)
            for queue in self._queues.values():
                queue.start_clock(message.at)
        else:
            self._started_at = None
            for queue in self._queues.values():
                queue.stop_clock()

    def report_if_due(self) -> None:
        if time.monotonic() > self._reported_at + _REPORT_EVERY_S:
            self._report()

    def tally(self) -> LinkTally:
        """Completes the captures and the reports, and returns the totals so far."""
        if self._capture:
            self._capture.finish()
        self._report()
        links = self._plan.topology.links
        sent_bytes = Counter({ends: 0 for link in links for ends in ((link.a, link.b), (link.b, link.a))})
        for queue in self._queues.values():
            sent_bytes[queue.ends] += queue.sent_bytes
        for leg in self._long_legs:
            for ends in pairwise(leg.onward):
                sent_bytes[ends] += leg.onward_bytes
        return LinkTally(sent_bytes, 0, self._lost_packets, link_use=self._link_use)

    def _report(self) -> None:
        if self._capture:
            self._capture.hand_over_if_due()
        times = self._times.take()
        if times or self.lags:
            self._send_report(LinkReport(self.lags, times))
        self.lags, self._reported_at = [], time.monotonic()

    def _queue(self, ends: Ends) -> LinkQueue:
        if ends not in self._queues:
            self._queues[ends] = LinkQueue(self._plan, self._link(ends), *ends)
            if self._started_at is not None:
                self._queues[ends].start_clock(self._started_at)
        return self._queues[ends]

    def _link(self, ends: Ends) -> Link:
        link = self._plan.topology.link(*ends)
        assert link
        return link

    def _class_of(self, ends: Ends) -> str:
        return class_of(self._plan.topology, *ends)


def _pieces(frame: bytes, most_segments: int, scale: float) -> list[bytes]:
    """Cuts a frame for a link.

    Where sizes are scaled, HTTP headers go apart from the body, as the two are charged differently.
    """
    if scale == 1:
        return cut(frame, most_segments)
    return [piece for part in head_apart(frame) for piece in cut(part, most_segments)]
