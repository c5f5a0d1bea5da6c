"""The model at sequential pace, and the warm-up: feeds requests to the caches in batches, and records their paths."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np

from edgebed.experiment.build import Advance, Experiment
from edgebed.experiment.caching.hops import own_transfers
from edgebed.experiment.caching.routing import Routing
from edgebed.experiment.caching.timers import tick_times
from edgebed.experiment.deployment import Deployment
from edgebed.experiment.record import Delays, Record
from edgebed.model.caches import SequentialCaches
from edgebed.model.ledger import Ledger
from edgebed.model.pacing import paced
from edgebed.model.path_tree import PathNode
from edgebed.model.radio import RadioModel
from edgebed.schemes.base import Request
from edgebed.workloads.base import Places


class SequentialModel:
    def __init__(self, experiment: Experiment, deployment: Deployment) -> None:
        self.ledger = Ledger(experiment.topology)
        self._experiment = experiment
        routing = Routing(deployment.scheme, deployment.holders(), experiment.scenario.run.steering)
        self._caches = SequentialCaches(deployment, routing)
        self._radio = RadioModel(experiment, deployment, routing) if experiment.topology.radio else None
        self._tick_before = tick_times(experiment.workload, deployment.scheme.period)

    def serve(self, request: Request) -> PathNode:
        (number,) = self._caches.serve([request])
        return self._caches.tree.by_number[number]

    def warm_up(self, advance: Advance) -> None:
        for batch in paced(0, self._experiment.workload.warmup):
            self._caches.serve(self._requests(batch))
            advance(batch.stop - batch.start)
        if 0 in self._tick_before:
            self._caches.tick(self._tick_before[0])

    def measure(self, record: Record, advance: Advance) -> None:
        workload, book = self._experiment.workload, _Book(self._experiment, record, self._caches.tree.by_number)
        for batch in paced(workload.warmup, len(workload.objects)):
            requests = self._requests(batch)
            if self._radio:
                requests = map(partial(self._radio.attach, record=record), requests)
            book.note(batch, self._caches.serve(requests))
            advance(batch.stop - batch.start)
        for tip, size in book.user_bytes.items():
            self.ledger.user_bytes[self._experiment.topology.cells[tip.cell].users, tip.hops()] += size
        for tip, size in self._caches.fill_bytes.items():
            self.ledger.fill_bytes[tip.path[0], tip.hops()[1:]] += size
        self.ledger.scheme_messages = self._caches.messages
        self.ledger.controller_updates = self._caches.controller_updates()

    def _requests(self, batch: slice) -> Iterator[Request]:
        requests = self._experiment.requests(batch)
        return map(self._after_timer, requests) if self._tick_before else requests

    def _after_timer(self, request: Request) -> Request:
        if request.index and request.index in self._tick_before:  # the tick before request 0 ends the warm-up
            self._caches.tick(self._tick_before[request.index])
        return request


class _Book:
    """Enters paths in the record."""

    def __init__(self, experiment: Experiment, record: Record, nodes: list[PathNode]) -> None:
        self.user_bytes: Counter[PathNode] = Counter()
        self._workload, self._topology = experiment.workload, experiment.topology
        self._record = record
        self._nodes = nodes
        self._route_numbers: dict[PathNode, int] = {}
        record.work_out_delays = self._timing = _Timing(experiment, record)

    def note(self, batch: slice, path_numbers: list[int]) -> None:
        workload, numbers = self._workload, np.fromiter(path_numbers, np.intp, len(path_numbers))
        sizes = np.bincount(numbers, workload.sizes.take(workload.objects[batch]))
        routes = np.zeros(len(sizes), np.int32)
        for number in np.flatnonzero(np.bincount(numbers)).tolist():
            tip = self._nodes[number]
            routes[number] = self._route_numbers.get(tip) or self._add_route(tip)
            self.user_bytes[tip] += int(sizes[number])
        self._record.route[batch.start - workload.warmup : batch.stop - workload.warmup] = routes.take(numbers)

    def _add_route(self, tip: PathNode) -> int:
        topology, hops = self._topology, tip.hops()
        self._route_numbers[tip] = number = self._record.route_number(tip.cell, hops)
        legs = own_transfers(topology.cells[tip.cell].users, hops, topology.origin)
        ms_per_byte = max(topology.transfer_ms_per_byte(*leg) for leg in legs)
        self._timing.add(number, self._record.routes[number].expected_ms, ms_per_byte)
        return number


class _Timing:
    """No request waits for another, so its delays follow from its route and its size."""

    def __init__(self, experiment: Experiment, record: Record) -> None:
        self._workload = experiment.workload
        self._route = record.route
        self._link_rates = record.link_rates if experiment.topology.radio else None
        self._by_route = np.full((2, 1), np.nan)

    def add(self, route: int, first_byte_ms: float, ms_per_byte: float) -> None:
        if route >= self._by_route.shape[1]:
            self._by_route = np.pad(self._by_route, ((0, 0), (0, route)))
        self._by_route[:, route] = first_byte_ms, ms_per_byte

    def __call__(self, places: Places) -> Delays:
        first_byte_ms, ms_per_byte = self._by_route.take(np.maximum(self._route[places], 0), axis=1)
        if self._link_rates is not None:
            ms_per_byte = np.maximum(ms_per_byte, 8000 / self._link_rates[places])
        return Delays(first_byte_ms, first_byte_ms + self._workload.measured_sizes(places) * ms_per_byte)
