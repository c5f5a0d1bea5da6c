"""Tallies of a whole trace, for a run that holds only a part of its requests."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgebed.workloads.base import SampleFit
from edgebed.workloads.trace.cut import Cut, name_crcs

_REQUESTS_PER_PERIOD = 100
_HALF = np.uint64(32)
_MERGE_FROM = 500_000


class Census:
    """Counts a trace's requests and bytes by period, while only a sample of its objects is kept.

    A period is a second of the trace. In a trace with no times it is a fixed number of requests.
    """

    def __init__(self) -> None:
        self._count = 0
        self._tallies: list[NDArray[np.float64]] = []  # [period, requests, bytes][entry]
        self._periods_of_kept: list[NDArray[np.float64]] = []

    def add(self, times: NDArray[np.float64] | None, sizes: NDArray[np.int64], kept: NDArray[np.bool_]) -> None:
        """Counts the file's next requests. `kept` marks those that the parsed trace holds."""
        if times is None:
            times = np.arange(self._count, self._count + len(sizes)) / _REQUESTS_PER_PERIOD
        periods = np.floor(times)
        distinct, places = np.unique(periods, return_inverse=True)
        self._tallies.append(np.array([distinct, np.bincount(places), np.bincount(places, sizes)]))
        self._periods_of_kept.append(periods[kept])
        self._count += len(sizes)

    def fit(self, measured: NDArray[np.intp], sizes: NDArray[np.int64], share: float) -> SampleFit:
        """Compares a sample with the whole trace. `measured` indexes the kept requests, and `sizes` has all of them."""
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


class Catalogue:
    """Holds the size of each of a trace's objects, in 16 bytes.

    An object's key is the CRC of its name, which decides a sample, and 32 bits of another hash.
    """

    def __init__(self) -> None:
        self._keys, self._sizes = [np.empty(0, np.uint64)], [np.empty(0, np.int64)]
        self._unmerged = 0

    def add(self, names: Sequence[str], sizes: ArrayLike) -> None:
        hashes = np.fromiter(map(hash, names), np.int64, len(names)).view(np.uint64)
        self._keys.append(name_crcs(names) << _HALF | hashes >> _HALF)
        self._sizes.append(np.asarray(sizes, np.int64))
        self._unmerged += len(names)
        if self._unmerged > max(_MERGE_FROM, len(self._keys[0])):
            self._merge()

    def total_bytes(self, cut: Cut, default_size: int) -> int:
        """Adds up the objects in the cut's sample, each at its largest size."""
        self._merge()
        sizes = self._sizes[0][cut.samples_crcs(self._keys[0] >> _HALF)]
        return int(np.where(sizes > 0, sizes, default_size).sum(dtype=np.float64))

    def _merge(self) -> None:
        if self._unmerged:
            keys, places = np.unique(np.concatenate(self._keys), return_inverse=True)
            largest = np.zeros(len(keys), np.int64)
            np.maximum.at(largest, places, np.concatenate(self._sizes))
            self._keys, self._sizes, self._unmerged = [keys], [largest], 0
