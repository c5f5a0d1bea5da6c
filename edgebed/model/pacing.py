"""Sizes the model's batches by time, so that even a slow scheme reports its rows several times a second."""

import time
from collections.abc import Iterator

_BATCH_S = 0.2
_FIRST = 16
LARGEST_BATCH = 20_000  # a batch turns into Python objects at once


class Pacer:
    """Chooses how many requests the model serves between two reports of progress."""

    def __init__(self, largest: int = LARGEST_BATCH) -> None:
        self.batch, self._largest = _FIRST, largest
        self._began = time.perf_counter()

    def adapt(self) -> None:
        """Sizes the next batch by the time that the last one took."""
        began, self._began = self._began, time.perf_counter()
        fitting = int(self.batch * _BATCH_S / (self._began - began + 1e-9))
        self.batch = max(1, min(self._largest, 4 * self.batch, fitting))


def paced(start: int, stop: int, largest: int = LARGEST_BATCH) -> Iterator[slice]:
    pacer = Pacer(largest)
    while start < stop:
        yield slice(start, start := min(start + pacer.batch, stop))
        pacer.adapt()
