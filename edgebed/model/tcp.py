"""Transfers that follow TCP's slow start, and share links.

A body moves in a few bursts, each as large as its window and its server's own fetch allow. Within a burst, bytes are a
fluid. A link sends bursts in turn, and the transfers on it get equal windows, which together fill half its queue. So
short transfers wait behind long ones, and long ones get equal rates. No packet is lost.
"""

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from math import inf

import numpy as np

from edgebed.experiment.build import Experiment
from edgebed.experiment.link_use import LinkUse, WindowedBytes
from edgebed.experiment.record import Record
from edgebed.experiment.wire import (
    RESPONSE_HEADER_BYTES,
    SEGMENT_BYTES,
    SYN_WINDOW_SEGMENTS,
    one_flight_bytes,
)
from edgebed.model.agenda import Agenda
from edgebed.model.lanes import Lane
from edgebed.model.transfers import Asker, IdealTransfers, Leg, Stream, Trip
from edgebed.schemes.base import Source
from edgebed.topologies.network import Host, Topology
from edgebed.workloads.windows import Windows

_SYN_WINDOW = SYN_WINDOW_SEGMENTS * SEGMENT_BYTES
_LEAST_WINDOW, _LARGEST_WINDOW = 10 * SEGMENT_BYTES, 6e6  # the sockets' buffers allow no more
_QUEUE_IN_USE = 0.5  # fitted to the virtual clock. It stands in for the losses that keep Reno's windows down
_NO_LIMIT = 1e12  # in bit/s, for a link that has a rate only during an event
_BURSTS_IN_A_QUEUE = 4
_BURSTS_IN_A_BODY = 128  # of the usual size, at most


def are_ideal(experiment: Experiment) -> bool:
    """Whether TCP changes nothing: no link has a rate or an event, and each body fits the first window."""
    if experiment.topology.phases:
        return False
    has_rates = experiment.topology.radio or any(link.shape.rate for link in experiment.topology.directions())
    workload = experiment.workload
    largest = max(workload.sizes.max(), workload.portions.sizes.max() if workload.portions else 0)
    return not has_rates and largest <= one_flight_bytes(experiment.scenario.run.initial_window)


@dataclass(slots=True)
class _Path:
    """A leg's lanes, and the limits of a transfer on them."""

    lanes: list[tuple[float, Lane]]  # from the server on, each after the delay that comes before it
    last_delay_ms: float
    lanes_back: list[Lane]
    burst: float
    least_window: float
    initial_window: float
    is_radio: bool
    unlimited: list[WindowedBytes]  # the counters of its links that have no rate, and so no lane
    links: list[tuple[Host, Host]]
    body_bytes: int = 0  # that it has been given so far


class TcpTransfers(IdealTransfers):
    def __init__(self, experiment: Experiment, agenda: Agenda, record: Record) -> None:
        super().__init__(experiment, agenda, record)
        self._longest_fetch_ms = max(state.longest_fetch_ms() for state in experiment.topology.states)
        usual_size = float(np.median(experiment.workload.measured_sizes(slice(10_000))))
        self._least_burst = max(SEGMENT_BYTES, usual_size / _BURSTS_IN_A_BODY)
        self._least_window = max(_LEAST_WINDOW, 2 * self._least_burst)
        self._paths: list[_Path] = []
        self._link_use = LinkUse(experiment.topology, 0.0, 1000 * Windows.of(experiment.workload).length_s)
        if self._run.pace == "timed":  # or else the agenda's clock is not the scenario's
            record.link_use = self._link_use
        self._lanes = dict(self._make_lanes())

    def leg(self, node: Host, asker: Asker, source: Source, server: object, is_users: bool = False) -> Leg:
        leg = super().leg(node, asker, source, server, is_users)
        lanes, last_delay_ms = self._lanes_on(leg.host, node)
        back = [lane for _, lane in self._lanes_on(node, leg.host)[0]]
        burst = max(self._least_burst, min((lane.room for _, lane in lanes), default=inf) / _BURSTS_IN_A_QUEUE)
        initial_window = self._run.initial_window * SEGMENT_BYTES
        links = list(pairwise(self._topology.path(leg.host, node)))
        unlimited = [self._link_use.by_ends[ends] for ends in links if ends not in self._lanes]
        leg.tcp = _Path(
            lanes, last_delay_ms, back, burst, self._least_window, initial_window, leg.is_radio, unlimited, links
        )
        self._paths.append(leg.tcp)
        self._track_connections(node, leg)
        return leg

    def change_to(self, topology: Topology) -> None:
        super().change_to(topology)
        for ends, lane in self._lanes.items():
            lane.set_rate(_rate(topology, *ends) or _NO_LIMIT, self._longest_fetch_ms)

    def link_bytes(self) -> Counter[tuple[Host, Host]]:
        """Return the bytes of the bodies that have crossed each link, by its sending and its receiving end."""
        totals: Counter[tuple[Host, Host]] = Counter()
        for path in self._paths:
            totals.update(dict.fromkeys(path.links, path.body_bytes))
        return +totals

    def send(self, fetch: Trip, start_ms: float, feed: Trip | None) -> None:
        transfer = self._open(fetch, feed.body if feed else None)
        if (start_ms := start_ms + transfer.wait_back_ms()) > self._agenda.now_ms:
            self._agenda.at(start_ms, _Transfer.go_on, transfer)
        else:
            transfer.go_on()

    def stream(self, fetch: Trip, start_ms: float) -> Stream:
        pipe = _Pipe(self._agenda)
        transfer = self._open(fetch, pipe)
        self._agenda.at(start_ms + transfer.wait_back_ms(), _Transfer.go_on, transfer)
        return pipe

    def _open(self, fetch: Trip, feed: "_Transfer | _Pipe | None") -> "_Transfer":
        path: _Path = fetch.leg.tcp
        if fetch.has_body:
            path.body_bytes += fetch.cause.asked_bytes
        if path.is_radio:
            bearer = Lane(self._radio_rate(fetch), self._longest_fetch_ms, path.unlimited[0])
            path = replace(path, lanes=[(0.0, bearer)], unlimited=[])
        fetch.body = transfer = _Transfer(self._agenda, fetch, path, feed)
        return transfer

    def _handshake_ms(self, leg: Leg) -> float:
        """The SYN and the SYN-ACK also wait behind whatever is queued now."""
        lanes = [*leg.tcp.lanes_back, *(lane for _, lane in leg.tcp.lanes)]
        return 2 * leg.one_way_ms + sum(max(0.0, lane.busy_until - self._agenda.now_ms) for lane in lanes)

    def _make_lanes(self) -> Iterator[tuple[tuple[Host, Host], Lane]]:
        """Yield a lane for each direction of a link that ever has a rate."""
        topology = self._topology
        for link in topology.links:
            for ends in ((link.a, link.b), (link.b, link.a)):
                if any(_rate(state, *ends) for state in topology.states):
                    rate, counter = _rate(topology, *ends) or _NO_LIMIT, self._link_use.by_ends[ends]
                    yield ends, Lane(rate, self._longest_fetch_ms, counter, topology.trace(link, ends[0]))

    def _lanes_on(self, sender: Host, receiver: Host) -> tuple[list[tuple[float, Lane]], float]:
        topology, lanes, delay_ms = self._topology, [], 0.0
        for ends, link in zip(
            pairwise(topology.path(sender, receiver)), topology.links_on(sender, receiver), strict=True
        ):
            if ends in self._lanes:
                lanes.append((delay_ms, self._lanes[ends]))
                delay_ms = 0
            delay_ms += link.rtt_ms / 2
        return lanes, delay_ms


def _rate(topology: Topology, sender: Host, receiver: Host) -> float | None:
    link = topology.link(sender, receiver)
    assert link
    return topology.rate(link, sender)


# So many bytes, which come evenly between two times.
_Span = tuple[float, float, float]


class _Pipe:
    """Feeds a transfer with the head of an answer, and then with pieces of other transfers or of held copies."""

    def __init__(self, agenda: Agenda) -> None:
        self._agenda = agenda
        self.arrived: list[_Span] = [(RESPONSE_HEADER_BYTES, agenda.now_ms, agenda.now_ms)]
        self._followers: list[_Transfer] = []

    def add(self, size: int, feed: Trip | None = None, skip: int = 0) -> None:
        if feed is None:
            self._offer(size, self._agenda.now_ms, self._agenda.now_ms)
            return
        self._source: _Transfer = feed.body
        self._taken = 0  # of the source's spans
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


class _Transfer:
    """One body on one connection."""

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
        "_ready",
        "_taken",
        "_unacknowledged",
        "_unsent",
        "_window",
        "arrived",
    )

    def __init__(self, agenda: Agenda, fetch: Trip, path: _Path, feed: "_Transfer | _Pipe | None") -> None:
        self.arrived: list[_Span] = []  # at the asker, as far as that is known
        self._agenda, self._fetch, self._path, self._feed = agenda, fetch, path, feed
        self._followers: list[_Transfer | _Pipe] = []  # pass these bytes on, and wait to hear of more
        self._unsent = self._unacknowledged = float(
            RESPONSE_HEADER_BYTES + (fetch.cause.asked_bytes if fetch.has_body else 0)
        )
        self._body_share = 1 - RESPONSE_HEADER_BYTES / self._unsent
        self._ready: _Span | None = None if feed else (self._unsent, 0.0, 0.0)  # at the server
        self._taken = 0  # of the feed's spans
        self._is_waiting = False  # to hear of a credit
        reused_window = fetch.window if fetch.leg.pool else None
        self._window = reused_window or min(path.initial_window, _SYN_WINDOW)
        self._largest_window = 2 * self._unsent  # Linux grows a window only while the sender fills half of it
        self._credits: deque[_Span] = deque([(self._window, 0.0, 0.0)])  # what acknowledgements let it send
        for _, lane in path.lanes:
            lane.transfers += 1

    def wait_back_ms(self) -> float:
        """Of a request or an acknowledgement, behind the bodies that go the other way."""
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
            # What has come in the meantime joins it, or bursts would only ever get smaller.
            while feed and self._taken < len(feed.arrived) and feed.arrived[self._taken][2] <= now:
                self._ready = self._ready[0] + feed.arrived[self._taken][0], now, now
                self._taken += 1
            if not credits:
                self._is_waiting = True
                return
            (ready, ready_from, ready_by), (credit, credit_from, credit_by) = self._ready, credits[0]
            if ready_from > now or credit_from > now:
                self._agenda.at(max(ready_from, credit_from), _Transfer.go_on, self)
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
        """From the delay before this lane on."""
        place, size, first_ms, last_ms = burst
        lanes = self._path.lanes
        while place < len(lanes):
            delay_ms, lane = lanes[place]
            if first_ms + delay_ms > self._agenda.now_ms:
                self._agenda.at(first_ms + delay_ms, self._cross, (place, size, first_ms, last_ms))
                return
            start_ms = max(first_ms + delay_ms, lane.busy_until)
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
        if self._unsent >= 0.5 or fetch.leg.pool:
            self._acknowledge(size, first_ms, last_ms)
        if self._followers:
            followers, self._followers = self._followers, []
            for follower in followers:
                follower.go_on()
        self._unacknowledged -= size
        if self._unacknowledged < 0.5:
            for _, lane in path.lanes:
                lane.transfers -= 1
            if fetch.leg.pool:
                fetch.leg.pool.give_back(last_ms, self._window)
            fetch.last_ms = last_ms
            if fetch.leg.is_users:
                fetch.leg.asker.last_byte(fetch)
            elif fetch.waiting is None:  # or else `first_byte` is still to come, and sets this
                self._agenda.at(last_ms, fetch.leg.asker.last_byte, fetch)
        elif self._is_waiting:
            self._is_waiting = False
            self.go_on()

    def _acknowledge(self, size: float, first_ms: float, last_ms: float) -> None:
        """The window doubles in each round trip, up to this transfer's share of a link and its queue."""
        one_way_ms, window = self._fetch.leg.one_way_ms, self._window
        share = _LARGEST_WINDOW if not self._path.lanes else inf
        for _, lane in self._path.lanes:
            share = min(share, (2 * one_way_ms / lane.ms_per_byte + _QUEUE_IN_USE * lane.room) / lane.transfers)
        # After the first acknowledgement the SYN's window no longer holds it back.
        allowed = max(window, self._path.initial_window) if len(self.arrived) == 1 else window
        grown = allowed + size if allowed < self._largest_window else allowed
        self._window = max(window - size, min(grown, max(share, self._path.least_window)))
        if credit := size + self._window - window:
            back_ms = one_way_ms + self.wait_back_ms()
            credits = self._credits
            if credits and credits[-1][0] + credit <= self._path.least_window:
                credits[-1] = credits[-1][0] + credit, credits[-1][1], last_ms + back_ms
            else:
                credits.append((credit, first_ms + back_ms, last_ms + back_ms))
