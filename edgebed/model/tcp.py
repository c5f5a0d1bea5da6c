"""Gives each answer a TCP flow, on the links of its path."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from math import inf

import numpy as np

from edgebed.experiment.build import Experiment
from edgebed.experiment.link_use import LinkUse
from edgebed.experiment.record import Record
from edgebed.experiment.wire import FRAME_BYTES, SEGMENT_BYTES, SYN_WINDOW_SEGMENTS, one_flight_bytes, usual_queue
from edgebed.model.agenda import Agenda
from edgebed.model.flow import Flow, FlowPath, Pipe
from edgebed.model.lanes import BearerReader, Lane, TraceReader
from edgebed.model.transfers import Asker, IdealTransfers, Leg, LegRequest, Stream, user_of
from edgebed.schemes.base import Source
from edgebed.topologies.network import Host, Topology
from edgebed.workloads.windows import Windows

_NO_LIMIT = 1e12  # in bit/s, for a link that has a rate only during an event
_BURSTS_IN_A_QUEUE = 4
_MERGED_SEGMENTS = 10
_BURSTS_IN_A_BODY = 128  # a body of the usual size is split into at most this many bursts


def are_ideal(experiment: Experiment) -> bool:
    """Returns whether TCP changes nothing: no link has a rate or an event, and each body fits the first window."""
    if experiment.topology.phases:
        return False
    has_rates = experiment.topology.radio or any(link.shape.rate for link in experiment.topology.directions())
    largest = experiment.workload.largest_answer()
    return not has_rates and largest <= one_flight_bytes(experiment.scenario.run.initial_window)


class TcpTransfers(IdealTransfers):
    """Moves each body as a TCP flow, which shares the links of its path with the others."""

    def __init__(self, experiment: Experiment, agenda: Agenda, record: Record) -> None:
        super().__init__(experiment, agenda)
        self._longest_fetch_ms = max(state.longest_fetch_ms() for state in experiment.topology.states)
        usual_size = float(np.median(experiment.workload.measured_sizes(slice(10_000))))
        self._least_burst = max(SEGMENT_BYTES, usual_size / _BURSTS_IN_A_BODY)
        self._paths: list[FlowPath] = []
        self._link_use = LinkUse(experiment.topology, 0.0, 1000 * Windows.of(experiment.workload).length_s)
        if self._run.pace == "timed":  # at sequential pace the agenda's clock is not the scenario's
            record.link_use = self._link_use
        self._lanes = dict(self._make_lanes())

    def leg(self, node: Host, asker: Asker, source: Source, server: object, is_users: bool = False) -> Leg:
        leg = super().leg(node, asker, source, server, is_users)
        lanes, last_delay_ms = self._lanes_on(leg.host, node)
        back = [lane for _, lane in self._lanes_on(node, leg.host)[0]]
        links = list(pairwise(self._topology.path(leg.host, node)))
        leg.tcp = FlowPath(
            lanes=lanes,
            last_delay_ms=last_delay_ms,
            lanes_back=back,
            burst=min((lane.room for _, lane in lanes), default=inf) / _BURSTS_IN_A_QUEUE,
            least_burst=self._least_burst,
            merged_credit=max(_MERGED_SEGMENTS * SEGMENT_BYTES, 2 * self._least_burst),
            initial_window=self._run.initial_window * SEGMENT_BYTES,
            first_flight=min(self._run.initial_window, SYN_WINDOW_SEGMENTS) * SEGMENT_BYTES,
            is_radio=leg.is_radio,
            unlimited=[self._link_use.by_ends[ends] for ends in links if ends not in self._lanes],
            links=links,
        )
        self._paths.append(leg.tcp)
        self._track_connections(node, leg)
        return leg

    def change_to(self, topology: Topology) -> None:
        super().change_to(topology)
        for ends, lane in self._lanes.items():
            lane.set_rate(_rate(topology, *ends) or _NO_LIMIT)

    def connect(self, fetch: LegRequest) -> float:
        if fetch.leg.is_radio:
            fetch.lane = self._bearer_for(fetch)
        return super().connect(fetch)

    def link_bytes(self) -> Counter[tuple[Host, Host]]:
        """Returns the bytes of the bodies that have crossed each link, by its sending and its receiving end."""
        totals: Counter[tuple[Host, Host]] = Counter()
        for path in self._paths:
            totals.update(dict.fromkeys(path.links, path.body_bytes))
        return +totals

    def send(self, fetch: LegRequest, start_ms: float, feed: LegRequest | None) -> None:
        transfer = self._open(fetch, feed.body if feed else None)
        start_ms += transfer.wait_back_ms()
        if start_ms > self._agenda.now_ms:
            self._agenda.at(start_ms, Flow.go_on, transfer)
        else:
            transfer.go_on()

    def stream(self, fetch: LegRequest, start_ms: float) -> Stream:
        pipe = Pipe(self._agenda)
        transfer = self._open(fetch, pipe)
        self._agenda.at(start_ms + transfer.wait_back_ms(), Flow.go_on, transfer)
        return pipe

    def _open(self, fetch: LegRequest, feed: "Flow | Pipe | None") -> "Flow":
        path: FlowPath = fetch.leg.tcp
        if fetch.has_body:
            path.body_bytes += fetch.cause.asked_bytes
        if path.is_radio:
            path = replace(path, lanes=[(0.0, fetch.lane)], unlimited=[])
        fetch.body = transfer = Flow(self._agenda, fetch, path, feed)
        return transfer

    def _bearer_for(self, fetch: LegRequest) -> Lane:
        """Returns the lane that all of a user's answers from one station share, at this request's rate."""
        link, rate = self._radio_link(fetch), user_of(fetch).rate
        link.lane = lane = link.lane or Lane(rate, self._room, fetch.leg.tcp.unlimited[0])
        lane.set_rate(rate)
        if bearer := self._moving_bearer(fetch):
            lane.trace = BearerReader(bearer, lane.busy_until)
        return lane

    def _room(self, rate: float) -> float:
        """Returns the bytes that a link's queue holds. It must take a few bursts, however large the bodies are."""
        packets = usual_queue(8000 * FRAME_BYTES / rate, self._longest_fetch_ms)
        return max(SEGMENT_BYTES * packets, _BURSTS_IN_A_QUEUE * self._least_burst)

    def _handshake_ms(self, leg: Leg) -> float:
        """Returns the time of a handshake. The SYN and the SYN-ACK also wait behind whatever is queued now."""
        lanes = [*leg.tcp.lanes_back, *(lane for _, lane in leg.tcp.lanes)]
        return 2 * leg.one_way_ms + sum(max(0.0, lane.busy_until - self._agenda.now_ms) for lane in lanes)

    def _make_lanes(self) -> Iterator[tuple[tuple[Host, Host], Lane]]:
        """Yields a lane for each direction of a link that ever has a rate."""
        topology = self._topology
        for link in topology.links:
            for ends in ((link.a, link.b), (link.b, link.a)):
                if any(_rate(state, *ends) for state in topology.states):
                    rate, counter = _rate(topology, *ends) or _NO_LIMIT, self._link_use.by_ends[ends]
                    trace = topology.trace(link, ends[0])
                    yield ends, Lane(rate, self._room, counter, TraceReader(trace) if trace else None)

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
