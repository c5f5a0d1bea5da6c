"""Counts a whole trace's requests and bytes while only a sample of its objects is kept."""

import numpy as np
from numpy.typing import NDArray

from edgebed.workloads.base import SampleFit

_REQUESTS_PER_PERIOD = 100


class Census:
    """A period is a second of the trace. In a trace with no times it is a fixed number of requests."""

    def __init__(self) -> None:
        self._count = 0
        self._tallies: list[NDArray[np.float64]] = []  # [period, requests, bytes][entry]
        self._periods_of_kept: list[NDArray[np.float64]] = []

    def add(self, times: NDArray[np.float64] | None, sizes: NDArray[np.int64], kept: NDArray[np.bool_]) -> None:
        """Count the file's next requests. `kept` marks those that the parsed trace holds."""
        if times is None:
            times = np.arange(self._count, self._count + len(sizes)) / _REQUESTS_PER_PERIOD
        periods = np.floor(times)
        distinct, places = np.unique(periods, return_inverse=True)
        self._tallies.append(np.array([distinct, np.bincount(places), np.bincount(places, sizes)]))
        self._periods_of_kept.append(periods[kept])
        self._count += len(sizes)

    def fit(self, measured: NDArray[np.intp], sizes: NDArray[np.int64], share: float) -> SampleFit:
        """Compare a sample with the whole trace. `measured` indexes the kept requests, and `sizes` has all of them."""
        periods = np.concatenate(self._periods_of_kept)[measured]
        tallies = np.concatenate(self._tallies, axis=1)

        # The run may begin or end in the middle of a period, so the first and the last are left out.
        first, last = periods[0], periods[-1]
        is_inner = (first < periods) & (periods < last)
        if not is_inner.any():
            return SampleFit()
        _, whole_requests, whole_bytes = tallies[:, (first < tallies[0]) & (tallies[0] < last)].sum(axis=1)
        sample_bytes = sizes[measured[is_inner]].sum(dtype=np.float64)

        requests = float(is_inner.sum() / (share * whole_requests))
        if not sample_bytes:
            return SampleFit(requests, requests)
        return SampleFit(requests, float(sample_bytes / (share * whole_bytes)), float(whole_bytes / whole_requests))
