"""Turns a workload's columns into `Request` objects, a batch at a time."""

from collections.abc import Iterator
from itertools import chain, repeat

import numpy as np

from edgebed.schemes.base import Columns, Request
from edgebed.workloads.base import Places, Workload

_BATCH = 20_000


def batches(start: int, stop: int) -> list[slice]:
    """Cuts a span of a workload into batches that are short enough to turn into Python objects at once."""
    return [slice(first, min(first + _BATCH, stop)) for first in range(start, stop, _BATCH)]


class RequestMaker:
    """Makes the requests of one workload, as schemes and engines see them."""

    def __init__(self, workload: Workload) -> None:
        self._workload = workload
        self._client_names = np.array(list(workload.client_names), object)

    def at(self, places: Places) -> Iterator[Request]:
        """Returns the requests at these positions in the workload. Positions count from the warm-up's first request."""
        workload = self._workload
        numbers = range(len(workload.objects))[places] if isinstance(places, slice) else places.tolist()
        cells = [[column[number] for number in numbers] for column in workload.extra.values()]
        rows = zip(*cells, strict=True)
        extras = (Columns(zip(workload.extra, row, strict=True)) for row in rows) if cells else repeat(Columns())
        conditions = repeat(False) if workload.not_modified is None else workload.not_modified[places].tolist()
        indices = (
            range(-workload.warmup, workload.measured_count)[places]
            if isinstance(places, slice)
            else (places - workload.warmup).tolist()
        )
        objects = workload.objects[places].astype(np.int64)
        times, clients = workload.times[places].astype(np.float64), self._client_names.take(workload.clients[places])
        # A memory view makes each number only when it is read.
        fields = (
            times.data,
            clients.tolist(),
            workload.cells[places].tolist(),
            objects.data,
            workload.sizes.take(objects).data,
        )
        if not workload.portions:
            return map(Request, indices, *fields, extras, conditions)
        portions = workload.portions.at(places, workload.sizes.take(objects))
        return map(Request, indices, *fields, extras, conditions, repeat(None), repeat(False), portions)

    def between(self, start: int, stop: int) -> Iterator[Request]:
        """Returns any number of consecutive requests, and holds only one batch of them at a time."""
        return chain.from_iterable(map(self.at, batches(start, stop)))
