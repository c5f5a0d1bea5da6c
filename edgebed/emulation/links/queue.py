"""One direction of a link, with no I/O: it takes a packet and says when that arrives."""

from bisect import bisect_left, bisect_right
from collections import deque
from typing import NamedTuple

from edgebed.common.seeds import stream
from edgebed.emulation.links.frames import ETHERNET_BYTES
from edgebed.experiment.bearer import Bearer
from edgebed.experiment.plan import Plan
from edgebed.experiment.wire import FRAME_BYTES, SYN_WINDOW_SEGMENTS
from edgebed.topologies.linktrace.chances import LinkTrace
from edgebed.topologies.network import Cell, Host, Link

_GSO_PACKET_MS = 1.0  # a GSO packet waits to be whole at each hop, so it is no longer than this on its link
_GSO_PACKETS_IN_A_QUEUE = 16


class _Chances:
    """A trace's chances to send, counted on through its repeats. Packets share one, or span several, by their bytes."""

    def __init__(self, plan: Plan, trace: LinkTrace, start: float) -> None:
        self._times_ms, self._period_ms = trace.times_ms, trace.period_ms
        self._start = start
        self._seconds_per_ms = plan.wall_seconds(1)
        self._bytes_each = trace.bytes_each * plan.run.size_scale
        self._current, self._bytes_left = 0, self._bytes_each

    def sent(self, size: float, now: float) -> float:
        if self._time_of(self._current) < now:  # the chances that found no packet are gone
            laps, ms = divmod((now - self._start) / self._seconds_per_ms, self._period_ms)
            self._current = int(laps) * len(self._times_ms) + bisect_left(self._times_ms, ms)
            self._bytes_left = self._bytes_each
        further, self._bytes_left = divmod(self._bytes_left - max(0, size - ETHERNET_BYTES), self._bytes_each)
        self._current -= int(further)
        return self._time_of(self._current)

    def _time_of(self, chance: int) -> float:
        laps, place = divmod(chance, len(self._times_ms))
        return self._start + (laps * self._period_ms + self._times_ms[place]) * self._seconds_per_ms


class _MovingBearer:
    """A moving user's bearer, in the machine's times and sizes."""

    def __init__(self, plan: Plan, bearer: Bearer, start: float) -> None:
        self._bearer, self._start = bearer, start
        self._dilation, self._size_scale = plan.run.dilation, plan.run.size_scale

    def sent(self, size: float, now: float) -> float:
        sent_s = self._bearer.sent_at((now - self._start) / self._dilation, 8 * size / self._size_scale)
        return self._start + sent_s * self._dilation


class _State(NamedTuple):
    """A link's delay, rate and queue between two events."""

    delay: float
    seconds_per_byte: float
    queue: int
    is_down: bool
    gso_limit: int


class LinkQueue:
    """One direction of a link, which says when each packet arrives. Times are wall seconds. Packets keep their order.

    It knows its changes ahead, so a packet that waits through one leaves at the new rate and takes the new delay.
    """

    def __init__(self, plan: Plan, link: Link, sender: Host, receiver: Host) -> None:
        self.ends = (sender, receiver)
        self.is_radio = link.is_radio
        self.sent_bytes = 0
        self._plan = plan
        self._link = link
        self._jitter = plan.wall_seconds(link.shape.jitter or 0) / 2
        self._loss = link.shape.loss or 0
        if self._loss or self._jitter:  # a random stream is slow to make, so only these links get one
            self._random = stream(plan.seed, "link", sender, receiver).random
        self.busy_until = 0.0
        self._sending: deque[tuple[float, int]] = deque()  # when each frame in the queue has left, and its packets
        self._packets = 0  # the number of packets in those frames
        self._last_arrival = 0.0
        self.stop_clock()

    def stop_clock(self) -> None:
        """Puts the link as it is outside a run: untouched by events, and at its trace's mean rate."""
        self._states = [self._state_of(self._link)]
        self._changes_at: list[float] = []
        self._chances: _Chances | _MovingBearer | None = None

    def start_clock(self, start: float) -> None:
        """Starts the link's trace and events at this time."""
        self.stop_clock()
        plan = self._plan
        if trace := plan.topology.trace(self._link, self.ends[0]):
            self._chances = _Chances(plan, trace, start)
        for start_s, network in plan.topology.phases:
            state = self._state_of(network.link(*self.ends) or self._link)
            if state != self._states[-1]:
                self._states.append(state)
                self._changes_at.append(plan.time_after(start, start_s))

    def gso_limit(self, now: float) -> int:
        """Returns the most segments that may cross as one frame. 0 where the link only delays, and treats all alike."""
        return self._states[bisect_right(self._changes_at, now)].gso_limit

    def arrival(self, size: float, now: float, packets: int = 1) -> float | None:
        """Returns when a packet arrives, or None if it is lost, or finds the queue full or the link down."""
        state = self._states[bisect_right(self._changes_at, now)]
        if state.is_down:
            return None
        if state.seconds_per_byte:
            sending = self._sending
            while sending and sending[0][0] <= now:
                self._packets -= sending.popleft()[1]
            if self._packets + packets - 1 > state.queue:  # one is being sent, and does not wait
                return None
            begin = max(now, self.busy_until)
            now = self._chances.sent(size, begin) if self._chances else self._sent(size, begin)
            sending.append((now, packets))
            self.busy_until, self._packets = now, self._packets + packets
            state = self._states[bisect_right(self._changes_at, now)]
            if state.is_down:
                return None
        self.sent_bytes += round(size)
        if self._loss and self._random() < self._loss:
            return None
        jitter = self._jitter * (2 * self._random() - 1) if self._jitter else 0
        self._last_arrival = max(self._last_arrival, now + state.delay + jitter)
        return self._last_arrival

    def _sent(self, size: float, begin: float) -> float:
        place = bisect_right(self._changes_at, begin)
        while True:
            seconds_per_byte = self._states[place].seconds_per_byte
            end = begin + size * seconds_per_byte
            if place == len(self._changes_at) or end <= self._changes_at[place]:
                return end
            size -= (self._changes_at[place] - begin) / seconds_per_byte
            begin, place = self._changes_at[place], place + 1

    def _state_of(self, link: Link) -> _State:
        plan, link = self._plan, self._plan.topology.one_way(link, self.ends[0])
        seconds_per_byte, queue, limit = plan.wall_send_seconds(link, 1), plan.queue(link), 0
        if link.shape.loss or link.shape.jitter or link.shape.trace_file:
            limit = 1
        elif seconds_per_byte:
            limit = self._gso_limit_at(seconds_per_byte, queue)
        return _State(plan.wall_seconds(link.rtt_ms) / 2, seconds_per_byte, queue, link.is_down, limit)

    def _gso_limit_at(self, seconds_per_byte: float, queue: int) -> int:
        fitting = self._plan.wall_seconds(_GSO_PACKET_MS) / (FRAME_BYTES * seconds_per_byte)
        return max(1, min(int(fitting), queue // _GSO_PACKETS_IN_A_QUEUE))


class BearerQueue(LinkQueue):
    """One user's downlink in one cell. Each of the user's requests sets its rate anew."""

    def __init__(self, plan: Plan, cell: Cell) -> None:
        link = plan.topology.link(cell.station, cell.users)
        assert link
        super().__init__(plan, link, cell.station, cell.users)

    def set_rate(self, rate: float) -> None:
        plan = self._plan
        seconds_per_byte, queue = plan.wall_send_seconds_at(rate, 1), plan.usual_queue_at(rate)
        # If no answer waits for an ACK, it may cross in one frame. Its last byte comes no later, with far less work.
        limit = self._gso_limit_at(seconds_per_byte, queue) if plan.packets_matter else SYN_WINDOW_SEGMENTS
        self._states = [_State(self._states[0].delay, seconds_per_byte, queue, False, limit)]

    def follow(self, bearer: Bearer, start: float) -> None:
        """Sends at this bearer's changing rate. `start` is the time of the first measured request."""
        self._chances = _MovingBearer(self._plan, bearer, start)
