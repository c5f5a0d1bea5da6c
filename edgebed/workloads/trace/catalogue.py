"""The objects of a whole trace and their sizes, in 16 bytes each, for a run that holds only a part of the requests."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from edgebed.workloads.trace.cut import Cut, name_crcs

_HALF = np.uint64(32)
_MERGE_FROM = 500_000


class Catalogue:
    """An object's key is the CRC of its name, which decides a sample, and 32 bits of another hash."""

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
        """Of the objects in the cut's sample, each at its largest size."""
        self._merge()
        sizes = self._sizes[0][cut.samples_crcs(self._keys[0] >> _HALF)]
        return int(np.where(sizes > 0, sizes, default_size).sum(dtype=np.float64))

    def _merge(self) -> None:
        if self._unmerged:
            keys, places = np.unique(np.concatenate(self._keys), return_inverse=True)
            largest = np.zeros(len(keys), np.int64)
            np.maximum.at(largest, places, np.concatenate(self._sizes))
            self._keys, self._sizes, self._unmerged = [keys], [largest], 0
