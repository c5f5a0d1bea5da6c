"""The requests of a record that were served, as columns."""

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebed.experiment.record import Record
from edgebed.workloads.base import EVERY, Places


class ServedRequests:
    """The requests of a record that were served, as columns."""

    def __init__(self, record: Record, span: slice = EVERY, repeats: NDArray[np.intp] | None = None) -> None:
        """Takes the requests in this span. With `repeats`, each of the record's requests counts that many times."""
        routes = record.route[span]
        is_served = routes > 0
        self.ended = int(np.count_nonzero(routes >= 0))
        self._is_served, self._start = is_served, span.start or 0
        self._repeats = None if repeats is None else repeats[span][is_served]
        if self._repeats is not None:
            self.ended += int(self._repeats.sum()) - len(self._repeats)
        is_whole_span = repeats is None and is_served.all()
        self.rows: Places = span if is_whole_span else self.places  # the same, and quicker to index by
        self.first_byte_ms, self.complete_ms = record.delays(self.rows)
        self.route = record.route[self.rows].astype(np.intp)
        self._record = record

    @cached_property
    def places(self) -> NDArray[np.intp]:
        places = np.flatnonzero(self._is_served) + self._start
        return places if self._repeats is None else places.repeat(self._repeats)

    @cached_property
    def expected_ms(self) -> NDArray[np.float64]:
        return self.column("expected_ms")

    def __len__(self) -> int:
        return len(self.route)

    def by_slice(self, sizes: NDArray[np.float64]) -> tuple["ServedRequests", NDArray[np.float64]]:
        """Repeats each request once for every route that its slices took, with the bytes that took it."""
        if not self._record.later_slices:
            return self, sizes
        requests, routes, sizes = self._record.flows(self.places, sizes)
        flows = copy(self)
        flows.rows = flows.places = self.places[requests]
        flows.first_byte_ms, flows.complete_ms = self.first_byte_ms[requests], self.complete_ms[requests]
        flows.route = routes
        return flows, sizes

    def column(self, field: str) -> NDArray[Any]:
        return self._record.of_routes(field, self.rows)


def percentile(values: NDArray[np.float64], rank: float) -> float | None:
    return round(float(np.percentile(values, rank)), 3) + 0 if len(values) else None


def mean(values: NDArray[np.float64]) -> float | None:
    return round(float(values.mean()), 6) if len(values) else None


def saving(amount: float, with_no_cache: float) -> float | None:
    """Returns the share that is saved. Below zero it is a cost."""
    return round(float(1 - amount / with_no_cache), 6) + 0 if with_no_cache else None


def ratio(part: float, whole: float) -> float | None:
    return round(float(part / whole), 6) if whole else None
