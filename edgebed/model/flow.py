"""One body on one connection, under TCP Reno.

A body moves in a few bursts, each as large as its window and its server's own fetch allow. Within a burst, bytes are a
fluid. A link sends bursts in turn, and drops what its queue has no room for. That halves the sender's window.
"""

from collections import deque
from dataclasses import dataclass
from math import inf

from edgebed.experiment.link_use import WindowedBytes
from edgebed.experiment.wire import RESPONSE_HEADER_BYTES, SEGMENT_BYTES
from edgebed.model.agenda import Agenda
from edgebed.model.lanes import Lane
from edgebed.model.transfers import LegRequest
from edgebed.topologies.network import Host

_LARGEST_WINDOW = 6e6  # the sockets' buffers allow no more
_LEAST_TIMEOUT_MS, _LONGEST_TIMEOUT_MS = 200, 120_000  # as in Linux
_ROUNDING_BYTES = 1e-6


@dataclass(slots=True)
class FlowPath:
    """A leg's lanes, and the limits of a transfer on them."""

    lanes: list[tuple[float, Lane]]  # in order from the server, each with the propagation delay before it
    last_delay_ms: float
    lanes_back: list[Lane]
    burst: float
    least_burst: float  # a segment, or more where bodies are so large that bursts stand for several
    merged_credit: float  # up to this size, neighbouring credits count as one
    initial_window: float
    first_flight: float  # the bytes that a new connection may send at once
    is_radio: bool
    unlimited: list[WindowedBytes]  # the counters of its links that have no rate, and so no lane
    links: list[tuple[Host, Host]]
    body_bytes: int = 0  # the bytes of all bodies that have been sent on this path so far


# A number of bytes, and the two times between which they arrive at an even rate.
_Span = tuple[float, float, float]


class Pipe:
    """Feeds a transfer with the head of an answer, and then with pieces of other transfers or of held copies."""

    def __init__(self, agenda: Agenda) -> None:
        self._agenda = agenda
        self.arrived: list[_Span] = [(RESPONSE_HEADER_BYTES, agenda.now_ms, agenda.now_ms)]
        self._followers: list[Flow] = []

    def add(self, size: int, feed: LegRequest | None = None, skip: int = 0) -> None:
        if feed is None:
            self._offer(size, self._agenda.now_ms, self._agenda.now_ms)
            return
        self._source: Flow = feed.body
        self._taken = 0  # how many of the source's spans have been taken
        self._to_skip, self._wanted = float(RESPONSE_HEADER_BYTES + skip), float(size)
        self.go_on()

    def go_on(self) -> None:
        spans = self._source.arrived
        while self._wanted and self._taken < len(spans):
            size, first_ms, last_ms = spans[self._taken]
            self._taken += 1
            skipped = min(size, self._to_skip)
            self._to_skip -= skipped
            if skipped < size:
                taken = self._wanted if self._wanted < size - skipped + 0.5 else size - skipped
                self._wanted -= taken
                ms_per_byte = (last_ms - first_ms) / size
                self._offer(taken, first_ms + skipped * ms_per_byte, first_ms + (skipped + taken) * ms_per_byte)
        if self._wanted:
            self._source._followers.append(self)

    def _offer(self, size: float, first_ms: float, last_ms: float) -> None:
        self.arrived.append((size, first_ms, last_ms))
        if self._followers:
            self._followers.pop().go_on()


class Flow:
    """Sends one answer, and tells its asker of the first and the last byte."""

    __slots__ = (
        "_agenda",
        "_body_share",
        "_credits",
        "_feed",
        "_fetch",
        "_followers",
        "_is_waiting",
        "_largest_window",
        "_path",
        "_pool",
        "_ready",
        "_recovered_ms",
        "_taken",
        "_threshold",
        "_timeouts",
        "_to_shed",
        "_unacknowledged",
        "_unsent",
        "_window",
        "arrived",
    )

    def __init__(self, agenda: Agenda, fetch: LegRequest, path: FlowPath, feed: "Flow | Pipe | None") -> None:
        self.arrived: list[_Span] = []  # the bytes that arrive at the asker, as far as that is known
        self._agenda, self._fetch, self._path, self._feed = agenda, fetch, path, feed
        self._followers: list[Flow | Pipe] = []  # the transfers that pass these bytes on, and wait for more
        self._unsent = self._unacknowledged = float(
            RESPONSE_HEADER_BYTES + (fetch.cause.asked_bytes if fetch.has_body else 0)
        )
        self._body_share = 1 - RESPONSE_HEADER_BYTES / self._unsent
        self._ready: _Span | None = None if feed else (self._unsent, 0.0, 0.0)  # the bytes that the server has ready
        self._taken = 0  # how many of the feed's spans have been taken
        self._is_waiting = False  # it waits for a credit
        self._pool = fetch.pool if fetch.leg.needs_connect else None
        reused = fetch.congestion if self._pool else None
        self._window, self._threshold = reused or (path.first_flight, inf)
        self._largest_window = min(2 * self._unsent, _LARGEST_WINDOW)  # Linux grows a window only while half is in use
        self._to_shed = 0.0  # what the window has yet to shrink by, after a loss
        self._recovered_ms = 0.0  # until then, further losses belong to the same congestion
        self._timeouts = 0  # how often its first flight has timed out
        # A credit is the bytes that acknowledgements allow it to send.
        self._credits: deque[_Span] = deque([(self._window, 0.0, 0.0)])

    def wait_back_ms(self) -> float:
        """Returns how long a request or an acknowledgement waits behind the bodies that go the other way."""
        wait_ms, now = 0.0, self._agenda.now_ms
        for lane in self._path.lanes_back:
            if lane.busy_until > now:
                wait_ms += lane.busy_until - now
        return wait_ms

    def go_on(self) -> None:
        now, credits, feed = self._agenda.now_ms, self._credits, self._feed
        while True:
            if self._ready is None:
                assert feed
                if self._taken == len(feed.arrived):
                    feed._followers.append(self)
                    return
                self._ready = feed.arrived[self._taken]
                self._taken += 1
            # Bytes that have arrived in the meantime join this burst. Otherwise bursts would only ever get smaller.
            while feed and self._taken < len(feed.arrived) and feed.arrived[self._taken][2] <= now:
                self._ready = self._ready[0] + feed.arrived[self._taken][0], now, now
                self._taken += 1
            if not credits:
                self._is_waiting = True
                return
            (ready, ready_from, ready_by), (credit, credit_from, credit_by) = self._ready, credits[0]
            if ready_from > now or credit_from > now:
                self._agenda.at(max(ready_from, credit_from), Flow.go_on, self)
                return
            size = min(ready, credit, self._path.burst, self._unsent)  # its feed may bring more than was asked for
            if size < ready:
                self._ready = ready - size, (until := ready_from + (ready_by - ready_from) * size / ready), ready_by
                ready_by = until
            else:
                self._ready = None
            if size < credit:
                credits[0] = (
                    credit - size,
                    (until := credit_from + (credit_by - credit_from) * size / credit),
                    credit_by,
                )
                credit_by = until
            else:
                credits.popleft()
            self._unsent -= size
            self._cross((0, size, now, max(now, ready_by, credit_by)))
            if self._unsent < 0.5:
                return

    def _cross(self, burst: tuple[int, float, float, float]) -> None:
        """Moves a burst along its path, from the delay before its next lane on."""
        place, size, first_ms, last_ms = burst
        lanes, least_burst = self._path.lanes, self._path.least_burst
        while place < len(lanes):
            delay_ms, lane = lanes[place]
            if first_ms + delay_ms > self._agenda.now_ms:
                self._agenda.at(first_ms + delay_ms, self._cross, (place, size, first_ms, last_ms))
                return
            start_ms = max(first_ms + delay_ms, lane.busy_until)
            if lane.trace:
                overflow = size + lane.trace.bytes_ahead(first_ms + delay_ms, last_ms + delay_ms) - lane.room
            else:
                overflow = size + (start_ms - last_ms - delay_ms) / lane.ms_per_byte - lane.room
            # The queue is modelled in whole bursts, so an overflow of less than the smallest burst is ignored.
            if overflow > least_burst and size >= least_burst:
                size -= self._lose(size, overflow, start_ms - first_ms - delay_ms)
                if not size:
                    return
            if lane.trace:
                packet = min(size, SEGMENT_BYTES)
                packet_sent_ms = lane.trace.sent_at_ms(start_ms, packet)
                lane.busy_until = lane.trace.sent_at_ms(packet_sent_ms, size - packet)
                packet_ms = packet * lane.ms_per_byte
            else:
                lane.busy_until = start_ms + size * lane.ms_per_byte
                packet_ms = (size if size < SEGMENT_BYTES else SEGMENT_BYTES) * lane.ms_per_byte
                packet_sent_ms = start_ms + packet_ms
            lane.counter.add(size * self._body_share, start_ms, lane.busy_until)
            first_ms, last_ms = packet_sent_ms, max(lane.busy_until, last_ms + delay_ms + packet_ms)
            place += 1
        self._arrive(size, first_ms + self._path.last_delay_ms, last_ms + self._path.last_delay_ms)

    def _arrive(self, size: float, first_ms: float, last_ms: float) -> None:
        fetch, path = self._fetch, self._path
        if self.arrived:
            last_ms = max(last_ms, self.arrived[-1][2])
        else:
            fetch.first_ms, fetch.last_ms = first_ms, inf
            if not fetch.leg.is_users:
                self._agenda.at(first_ms, fetch.leg.asker.first_byte, fetch)
        self.arrived.append((size, first_ms, last_ms))
        for counter in path.unlimited:
            counter.add(size * self._body_share, first_ms, last_ms)
        if self._unsent >= 0.5 or self._pool:
            self._acknowledge(size, first_ms, last_ms)
        if self._followers:
            followers, self._followers = self._followers, []
            for follower in followers:
                follower.go_on()
        self._unacknowledged -= size
        if self._unacknowledged < 0.5:
            if self._pool:
                self._pool.give_back(last_ms, (self._window - self._to_shed, self._threshold))
            fetch.last_ms = last_ms
            if fetch.leg.is_users:
                fetch.leg.asker.last_byte(fetch)
            elif fetch.waiting is None:  # or else `first_byte` is still to come, and sets this
                self._agenda.at(last_ms, fetch.leg.asker.last_byte, fetch)
        elif self._is_waiting:
            self._is_waiting = False
            self.go_on()

    def _lose(self, size: float, overflow: float, queue_ms: float) -> float:
        """Drops the end of a burst that a full queue has no room for, and retransmits it. Returns the bytes dropped."""
        lost = size if overflow > size - 1 else overflow
        now, rtt_ms = self._agenda.now_ms, 2 * self._fetch.leg.one_way_ms + queue_ms
        is_whole_flight = lost > min(self._window, self._unacknowledged) - 0.5
        if is_whole_flight and not self.arrived:  # no acknowledgement comes, so the sender times out
            again_ms = now + min(_LONGEST_TIMEOUT_MS, (rtt_ms + _LEAST_TIMEOUT_MS) * 2**self._timeouts)
            self._timeouts += 1
        elif self._unacknowledged - size < 0.5:  # it is the last burst, so a tail loss probe shows the gap
            again_ms = now + 2 * rtt_ms
        else:  # the next burst's acknowledgements show the gap
            again_ms = now + rtt_ms
        if now >= self._recovered_ms:
            self._recovered_ms = again_ms
            window = self._window - self._to_shed
            self._threshold = max(window / 2, 2 * self._path.least_burst)
            self._to_shed = max(0.0, self._window - self._threshold)
        self._agenda.at(again_ms, self._cross, (0, lost, again_ms, again_ms + rtt_ms * lost / self._window))
        return lost

    def _acknowledge(self, size: float, first_ms: float, last_ms: float) -> None:
        """Changes the window as Reno does, and gives the sender credit for what it may then send."""
        one_way_ms, window = self._fetch.leg.one_way_ms, self._window
        if self._to_shed:
            shed = min(size, self._to_shed)
            self._to_shed -= shed
            self._window -= shed
        elif window < self._threshold:  # slow start
            if window < self._path.initial_window:  # the SYN's window no longer holds it back
                self._window = self._path.initial_window
            if self._window < self._largest_window:
                self._window += size
        elif window < self._largest_window and first_ms > self._recovered_ms:  # congestion avoidance
            self._window += SEGMENT_BYTES * size / window
        credit = size + self._window - window
        if credit > _ROUNDING_BYTES:
            back_ms = one_way_ms + self.wait_back_ms()
            credits = self._credits
            if credits and credits[-1][0] + credit <= self._path.merged_credit:
                credits[-1] = credits[-1][0] + credit, credits[-1][1], last_ms + back_ms
            else:
                credits.append((credit, first_ms + back_ms, last_ms + back_ms))
