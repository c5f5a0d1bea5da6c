"""The model at sequential pace, and the warm-up: feeds requests to the caches in batches, and records their paths."""

from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import takewhile
from weakref import proxy

import numpy as np

from edgebed.experiment.build import Advance, Experiment
from edgebed.experiment.caching.hops import without_body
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
from edgebed.workloads.base import Places, Workload
from edgebed.workloads.windows import Windows


class SequentialModel:
    """The model at sequential pace, where no two requests overlap."""

    def __init__(self, experiment: Experiment, deployment: Deployment) -> None:
        self.ledger = Ledger(experiment.topology)
        self._experiment, self._capacities = experiment, deployment.scheme.world.capacities
        routing = Routing(deployment.scheme, deployment.holders(), experiment.scenario.run.steering)
        self._caches = SequentialCaches(deployment, routing)
        self._caches.windows = Windows.of(experiment.workload)
        self._radio = RadioModel(experiment, deployment, routing) if experiment.topology.radio else None
        self._tick_before = tick_times(experiment.workload, deployment.scheme.period)

    def serve(self, request: Request) -> PathNode:
        (number,) = self._caches.serve([request])
        return self._caches.tree.by_number[number]

    def warm_up(self, advance: Advance) -> None:
        for batch in paced(0, self._experiment.workload.warmup):
            requests = self._requests(batch)
            self._caches.serve(map(self._radio.attach_in_warm_up, requests) if self._radio else requests)
            advance(batch.stop - batch.start)
        if 0 in self._tick_before:
            self._caches.tick(self._tick_before[0])

    def measure(self, record: Record, advance: Advance) -> None:
        workload = self._experiment.workload
        record.work_out_delays = partial(_unhindered, workload, proxy(record))
        route_if_held = lru_cache(100_000)(partial(self._route_if_held, record))
        for batch in paced(workload.warmup, len(workload.objects)):
            requests = self._requests(batch)
            if self._radio:
                requests = map(partial(self._radio.attach, record=record), requests)
            numbers = np.fromiter(self._caches.serve(requests), np.intp, batch.stop - batch.start)
            taken = np.bincount(numbers)
            routes = np.zeros(len(taken), np.int32)
            for number in np.flatnonzero(taken).tolist():
                tip = self._caches.tree.by_number[number]
                routes[number] = record.route_number(tip.cell, tip.hops)
            routes = routes.take(numbers)
            if workload.not_modified is not None:
                held = workload.not_modified[batch]
                routes[held] = list(map(route_if_held, numbers[held].tolist(), workload.objects[batch][held].tolist()))
            record.route[batch.start - workload.warmup : batch.stop - workload.warmup] = routes
            advance(batch.stop - batch.start)
        for (tip, window), size in self._caches.fill_bytes.items():
            self.ledger.fill_bytes[tip.path[0], tip.hops[1:], window] += size
        self.ledger.counts.misled_fills = self._caches.misled_fills
        self.ledger.counts.scheme_messages = self._caches.messages
        self.ledger.counts.controller_updates = self._caches.controller_updates()

    def _route_if_held(self, record: Record, number: int, obj: int) -> int:
        """Returns the route of a user who has the object already, and gets a 304.

        Caches still fetch the body. One that could never hold it passes the condition on.
        """
        tip, capacities = self._caches.tree.by_number[number], self._capacities
        passing = list(takewhile(lambda hop: capacities[hop.host].weights[obj] > capacities[hop.host].limit, tip.hops))
        hops = (*(hop._replace(got_304=True) for hop in passing), *tip.hops[len(passing) :])
        return record.route_number(tip.cell, without_body(hops))

    def _requests(self, batch: slice) -> Iterator[Request]:
        requests = self._experiment.requests(batch)
        return map(self._after_timer, requests) if self._tick_before else requests

    def _after_timer(self, request: Request) -> Request:
        if request.index and request.index in self._tick_before:  # the tick before request 0 ends the warm-up
            self._caches.tick(self._tick_before[request.index])
        return request


def _unhindered(workload: Workload, record: Record, places: Places) -> Delays:
    """Returns the delays of requests that never meet.

    No request waits for another, so its delays follow from its route and its size.
    """
    first_byte_ms = record.of_routes("expected_ms", places)
    return Delays(first_byte_ms, first_byte_ms + workload.measured_sizes(places) * record.ms_per_byte(places))
