"""Adds a record up a span at a time, so that a summary needs no memory for each request."""

import math
from collections.abc import Iterable, Mapping
from itertools import pairwise, starmap
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from edgebed.experiment.caching.hops import with_named_tiers
from edgebed.experiment.record import Record
from edgebed.results import sampling
from edgebed.results.served import ServedRequests
from edgebed.workloads.base import Workload

_SPAN = 2**16
_JOINED = "joined"
_BATCHES = 10


class SpanMeter(Protocol):
    """The interface of a metric that is added up one span of requests at a time."""

    def add(self, served: ServedRequests, sizes: NDArray[np.float64]) -> None: ...


class Tally(NamedTuple):
    """Distinct values in order, and how often each came."""

    values: NDArray[np.float64]
    counts: NDArray[np.int64]

    @staticmethod
    def of(values: NDArray[np.float64]) -> "Tally":
        return Tally(*np.unique(values, return_counts=True))

    @staticmethod
    def merged(tallies: Iterable["Tally"]) -> "Tally":
        values, counts = map(np.concatenate, zip(Tally(np.empty(0), np.empty(0, np.int64)), *tallies, strict=True))
        distinct, places = np.unique(values, return_inverse=True)
        return Tally(distinct, np.bincount(places, counts).astype(np.int64))

    def count_up_to(self, most: float) -> int:
        """Counts the values up to a limit, to the microsecond as requests.csv has them."""
        return int(self.counts[self.values.round(3) <= most].sum())

    def percentile(self, rank: float) -> float | None:
        """Returns a percentile of all the values, as numpy defines it."""
        if not len(self.values):
            return None
        ends = self.counts.cumsum()
        share, below = math.modf((ends[-1] - 1) * (rank / 100))
        neighbours = self.values[ends.searchsorted([below, min(below + 1, ends[-1] - 1)], "right")]
        return round(float(np.quantile(neighbours, share)), 3)


class Totals(NamedTuple):
    """The sums over the requests that were served. Only `ended` also counts those that failed."""

    ended: int
    requests: NDArray[np.int64]  # by route
    sums: Mapping[str, float]
    by_group: Mapping[str, float]  # sums of the first bytes' delays
    first_bytes: Mapping[str, Tally]  # by tier. Requests that joined another's fetch stand apart
    completions: Tally
    batches: NDArray[np.float64]  # [requests, sum of first bytes, sum of completions][tenth of the run]

    def plus(self, other: "Totals") -> "Totals":
        return Totals(
            self.ended + other.ended,
            self.requests + other.requests,
            {name: total + other.sums[name] for name, total in self.sums.items()},
            {name: total + other.by_group[name] for name, total in self.by_group.items()},
            {name: Tally.merged([tally, other.first_bytes[name]]) for name, tally in self.first_bytes.items()},
            Tally.merged([self.completions, other.completions]),
            self.batches + other.batches,
        )


def add_up(record: Record, workload: Workload, meters: Iterable[SpanMeter] = ()) -> Totals:
    routes = record.routes
    expected_ms = np.array([route.expected_ms for route in routes], float)
    distance_ms = np.array([route.distance_ms for route in routes], float)
    is_hit = np.array([route.has_body and (route.tier != "origin" or route.was_revalidated) for route in routes])
    has_body = np.array([route.has_body for route in routes])
    is_backhaul = np.array([route.has_origin_bytes for route in routes])
    batch_starts = -(-np.arange(_BATCHES + 1) * len(record.route) // _BATCHES)
    groups = _members([route.group for route in routes], {route.group for route in routes[1:]})
    tiers = _members(
        [_JOINED if route.joined else route.tier for route in routes],
        (*with_named_tiers(route.tier for route in routes), _JOINED),
    )
    repeats = None
    if workload.sample_fit:
        repeats = sampling.repeats(workload.objects[workload.measured], workload.measured_sizes(), workload.sample_fit)

    def of_span(start: int, stop: int) -> Totals:
        if stop - start > _SPAN:
            middle = start + (stop - start) // 16 * 8  # where numpy halves a sum, so the rounding is that of one whole
            return of_span(start, middle).plus(of_span(middle, stop))
        served = ServedRequests(record, slice(start, stop), repeats)
        taken, first_byte_ms = served.route, served.first_byte_ms
        # Floats, because a sum of large objects can overflow 64-bit integers without a word.
        sizes = workload.measured_sizes(served.rows).astype(np.float64)
        requests, distances = np.bincount(taken, minlength=len(routes)), distance_ms[taken]
        flows, flow_sizes = served.by_slice(sizes)
        bytes_by_route = np.bincount(flows.route, flow_sizes, len(routes))
        columns = {
            "bytes": bytes_by_route[has_body],
            "hit_bytes": bytes_by_route[is_hit],
            "backhaul_bytes": bytes_by_route[is_backhaul],
            "first_byte_ms": first_byte_ms,
            "complete_ms": served.complete_ms,
            "expected_ms": expected_ms[taken],
            "distance_ms": distances,
            "byte_distance": flow_sizes * (distances if flows is served else distance_ms[flows.route]),
        }
        for meter in meters:
            meter.add(served, sizes)
        first_bytes = {name: tally(served, requests, members) for name, members in tiers.items()}
        is_instant = np.array_equal(served.complete_ms, first_byte_ms)  # spares the sorting
        batches = list(starmap(slice, pairwise(served.places.searchsorted(batch_starts))))
        return Totals(
            served.ended,
            requests,
            {name: float(column.sum()) for name, column in columns.items()},
            {name: float(first_byte_ms[members[taken]].sum()) for name, members in groups.items()},
            first_bytes,
            Tally.merged(first_bytes.values()) if is_instant else Tally.of(served.complete_ms),
            np.array(
                [(len(taken[batch]), first_byte_ms[batch].sum(), served.complete_ms[batch].sum()) for batch in batches]
            ).T,
        )

    def tally(served: ServedRequests, requests: NDArray[np.int64], members: NDArray[np.bool_]) -> Tally:
        if record.work_out_delays:  # each first byte comes just when its route says
            members = members & (requests > 0)
            return Tally.merged([Tally(expected_ms[members], requests[members])])
        return Tally.of(served.first_byte_ms[members[served.route]])

    return of_span(0, len(record.route))


def _members(by_route: list[str], names: Iterable[str]) -> dict[str, NDArray[np.bool_]]:
    column = np.array(by_route)
    return {name: column == name for name in names}
