"""Sizes the model's batches by time, so that even a slow scheme reports its rows several times a second."""

import time
from collections.abc import Iterator

_BATCH_S = 0.2
_FIRST, _MOST = 16, 20_000  # a batch turns into Python objects at once


class Pacer:
    """Chooses how many requests the model serves between two reports of progress."""

    def __init__(self) -> None:
        self.batch = _FIRST
        self._began = time.perf_counter()

    def adapt(self) -> None:
        """Sizes the next batch by the time that the last one took."""
        began, self._began = self._began, time.perf_counter()
        self.batch = max(1, min(_MOST, 4 * self.batch, int(self.batch * _BATCH_S / (self._began - began + 1e-9))))


def paced(start: int, stop: int) -> Iterator[slice]:
    pacer = Pacer()
    while start < stop:
        yield slice(start, start := min(start + pacer.batch, stop))
        pacer.adapt()
