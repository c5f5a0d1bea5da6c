"""The model at sequential pace, and the warm-up: feeds requests to the caches in batches, and records their paths."""

from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import takewhile
from weakref import proxy

import numpy as np
from numpy.typing import NDArray

from edgebed.common.ranges import Caching
from edgebed.experiment.build import Advance, Experiment
from edgebed.experiment.caching.hops import FETCH, Hop, without_body
from edgebed.experiment.caching.routing import Routing
from edgebed.experiment.caching.timers import tick_times
from edgebed.experiment.deployment import Deployment
from edgebed.experiment.record import Delays, Record
from edgebed.model.caches import SequentialCaches
from edgebed.model.ledger import Ledger
from edgebed.model.pacing import LARGEST_BATCH, paced
from edgebed.model.path_tree import PathNode
from edgebed.model.radio import RadioModel
from edgebed.schemes.base import Request
from edgebed.workloads.base import Places, Workload
from edgebed.workloads.windows import Windows


class SequentialModel:
    """The model at sequential pace, where no two requests overlap."""

    largest_batch = LARGEST_BATCH

    def __init__(self, experiment: Experiment, deployment: Deployment) -> None:
        self.ledger = Ledger(experiment.topology)
        self._experiment, self._capacities = experiment, deployment.scheme.world.capacities
        routing = Routing.for_model(deployment, experiment.scenario.run.steering)
        self._caches = SequentialCaches(deployment, routing)
        self._caches.windows = Windows.of(experiment.workload)
        self._radio = RadioModel(experiment, deployment, routing) if experiment.topology.radio else None
        self._tick_before = tick_times(experiment.workload, deployment.scheme.period)

    def serve(self, request: Request) -> PathNode:
        (number,) = self._caches.serve([request])
        return self._caches.tree.by_number[number]

    def warm_up(self, advance: Advance) -> None:
        for batch in paced(0, self._experiment.workload.warmup, self.largest_batch):
            self._serve(batch, None)
            advance(batch.stop - batch.start)
        self._update_stores()
        if 0 in self._tick_before:
            self._caches.tick(self._tick_before[0])

    def measure(self, record: Record, advance: Advance) -> None:
        workload = self._experiment.workload
        record.work_out_delays = partial(_unhindered, workload, proxy(record))
        route_if_held = lru_cache(100_000)(partial(self._route_if_held, record))
        for batch in paced(workload.warmup, len(workload.objects), self.largest_batch):
            numbers = self._serve(batch, record)
            taken = np.bincount(numbers)
            routes = np.zeros(len(taken), np.int32)
            for number in np.flatnonzero(taken).tolist():
                tip = self._caches.tree.by_number[number]
                routes[number] = record.route_number(tip.cell, tip.hops)
            routes = routes.take(numbers)
            if workload.not_modified is not None:
                held = workload.not_modified[batch]
                leaves_no_copy = np.zeros(len(held), bool)
                if workload.portions:
                    leaves_no_copy = workload.portions.caching[batch] != Caching.NORMAL
                columns = numbers, workload.objects[batch], leaves_no_copy
                routes[held] = list(map(route_if_held, *(column[held].tolist() for column in columns)))
            record.route[batch.start - workload.warmup : batch.stop - workload.warmup] = routes
            advance(batch.stop - batch.start)
        self._update_stores()
        for (tip, window), size in self._caches.fill_bytes.items():
            self.ledger.fill_bytes[tip.path[0], tip.hops[1:], window] += size
        self.ledger.counts.misled_fills = self._caches.misled_fills
        self.ledger.counts.scheme_messages = self._caches.messages
        self.ledger.counts.controller_updates = self._caches.controller_updates()

    def _serve(self, batch: slice, record: Record | None) -> NDArray[np.intp]:
        """Serves a batch, and returns the number of each request's path. The warm-up has no record."""
        requests = self._requests(batch)
        if self._radio:
            attach = partial(self._radio.attach, record=record) if record else self._radio.attach_in_warm_up
            requests = map(attach, requests)
        return np.fromiter(self._caches.serve(requests), np.intp, batch.stop - batch.start)

    def _update_stores(self) -> None:
        """Brings the stores up to date after the last batch. Here each request has done that already."""

    def _route_if_held(self, record: Record, number: int, obj: int, leaves_no_copy: bool) -> int:
        """Returns the route of a user who has the object already, and gets a 304.

        Caches still fetch the body. One that could not keep it passes the condition on.
        """

        def passes_on(hop: Hop) -> bool:
            capacity = self._capacities[hop.host]
            return hop.lookup is FETCH and (leaves_no_copy or capacity.weights[obj] > capacity.limit)

        tip = self._caches.tree.by_number[number]
        passing = list(takewhile(passes_on, tip.hops))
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
