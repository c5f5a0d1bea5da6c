"""Gathers the entries that some cuts may keep into columns, in little memory."""

import math
from array import array
from collections.abc import Collection
from functools import cache
from typing import Any

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from edgebed.common.errors import BadInput
from edgebed.common.tables.text import Column, Mask
from edgebed.common.units import BYTES
from edgebed.workloads.trace.census import Catalogue, Census
from edgebed.workloads.trace.columns import (
    LIFETIME,
    Named,
    RowKind,
    Writes,
    joined,
    narrowed,
    object_sizes_told,
)
from edgebed.workloads.trace.cut import Cut, Cutter, Times, UnsortedCutter, name_crcs
from edgebed.workloads.trace.files import Files
from edgebed.workloads.trace.meaning.entries import Entries
from edgebed.workloads.trace.options import MAX_REQUESTS

MAX_NAMES = 200_000_000

_NUMBER_FROM = 500_000
_FORESEE_AFTER = 500_000
_LEAST_BYTES_PER_REQUEST = 40
_USE_A_PART = "Use a part of it, with workload.requests, workload.sample or workload.duration."


class Naming:
    """Numbers names as they come. Each numbering hashes the known names anew, so it waits for many more."""

    def __init__(self) -> None:
        self._numbers = array("i")
        self.names = pa.array([], pa.large_string())
        self._waiting: list[Column] = []
        self._waiting_count = 0

    def extend(self, names: Column) -> None:
        self._waiting.append(names.cast(pa.large_string()))
        self._waiting_count += len(names)
        if self._waiting_count > max(_NUMBER_FROM, 2 * len(self.names)):
            self.number()

    def number(self) -> NDArray[np.int32]:
        if self._waiting_count:
            encoded = pa.chunked_array([self.names, *self._waiting]).dictionary_encode()
            for chunk in encoded[len(self.names) :].chunks:
                _append(self._numbers, chunk.indices.to_numpy())
            self.names, self._waiting, self._waiting_count = encoded.chunks[-1].dictionary, [], 0
            del encoded
            pa.default_memory_pool().release_unused()
        return np.frombuffer(self._numbers, np.int32)

    def finish(self) -> Named:
        """Returns the whole column. Nothing can be added after this."""
        named = Named(self.number(), self.names.to_numpy(zero_copy_only=False).tolist())
        del self.names
        pa.system_memory_pool().release_unused()
        return named


def add_to_catalogue(catalogue: Catalogue, entries: Entries) -> None:
    entries = entries.at(entries.kinds != RowKind.WRITE)
    distinct = entries.objects.dictionary_encode()
    sizes = np.zeros(len(distinct.dictionary), np.int64)
    np.maximum.at(sizes, distinct.indices.to_numpy(), object_sizes_told(entries.sizes, entries.details))
    catalogue.add(distinct.dictionary.to_pylist(), sizes)


def _append(column: "array[Any]", values: NDArray[Any]) -> None:
    column.frombytes(np.ascontiguousarray(values, column.typecode).view(np.uint8).data)


class _GrowingColumns:
    """Holds the columns that requests and writes both have, while they grow."""

    def __init__(self) -> None:
        self.objects = Naming()
        self.times, self.kinds = array("d"), array("B")
        self.sizes: list[NDArray[np.int64]] = []
        self.details: dict[str, array[float]] = {}

    def add(self, entries: Entries) -> None:
        for name, values in entries.details.items():
            if name not in self.details:
                self.details[name] = array(values.dtype.char, [np.nan]) * len(self.kinds)
        for name, column in self.details.items():
            _append(column, entries.details.get(name, np.full(len(entries), np.nan)))
        self.objects.extend(entries.objects)
        self.sizes.append(narrowed(entries.sizes))
        _append(self.kinds, entries.kinds)
        if entries.times is not None:
            _append(self.times, entries.times)


class Collector:
    """Reads the files, and keeps each request that one of the cuts may choose."""

    def __init__(self, files: Files, cuts: Collection[Cut], extra_count: int, sort: bool, first_time: float) -> None:
        self._files, self._cuts, self._sort = files, cuts, sort
        self.requests, self._writes, self._writes_after = _GrowingColumns(), _GrowingColumns(), array("q")
        self.clients = Naming()
        self.cells: list[NDArray[np.int64]] = []
        self.extra = [Naming() for _ in range(extra_count)]
        self.first_time, self.last_time = first_time, -math.inf
        self.backwards = 0  # requests whose time is before an earlier line's
        self.keeps_whole_samples = all(cut.keeps_its_whole_sample for cut in cuts)
        self.catalogue: Catalogue | None = None  # set if it reads the whole file, but keeps only a part
        self.census = Census() if any(cut.share < 1 for cut in cuts) else None
        self.has_requests = False
        self._cutters: list[Cutter] = []

    @property
    def window_has_moved(self) -> bool:
        return any(
            isinstance(cutter, UnsortedCutter) and cutter.relied_on > self.first_time for cutter in self._cutters
        )

    def collect(self) -> None:
        for entries in self._files.entries():
            if not self._cutters:
                self._sort = self._sort and entries.times is not None
                self._cutters = list(map(UnsortedCutter if self._sort else Cutter, self._cuts))
                self.catalogue = Catalogue() if self._sort and not self.keeps_whole_samples else None
            if self.catalogue:
                add_to_catalogue(self.catalogue, entries)
            self._add(entries)
            self._refuse_if_too_large()
            self._cutters = [cutter for cutter in self._cutters if not cutter.is_done]
            if not self._cutters:
                break
        for column in (self.clients, *self.extra, self._writes.objects, self.requests.objects):
            column.number()

    def writes(self) -> Writes:
        """Returns the writes to objects that are also asked for."""
        held, numbers = self._writes, self._writes.objects.number()
        known = (
            pc.index_in(held.objects.names, self.requests.objects.names) if len(numbers) else pa.array([], pa.int32())
        )
        objects = known.fill_null(-1).to_numpy()[numbers]
        lifetimes = held.details.get(LIFETIME, np.full(len(objects), np.nan, np.float32))
        columns = map(np.asarray, (joined(held.sizes), held.times, lifetimes, self._writes_after))
        return Writes(objects, *columns).at(objects >= 0)

    def _add(self, entries: Entries) -> None:
        is_request, samples = entries.kinds != RowKind.WRITE, self._samples(entries)
        requests, kept = entries.at(is_request), np.zeros(len(entries), bool)
        if len(requests):
            self.has_requests = True
            if requests.times is not None:
                requests.times = self._in_order(requests.times)
            for cutter, sampled in zip(self._cutters, samples, strict=True):
                kept[is_request] |= cutter.keeps(sampled[is_request], requests.times, self.first_time)
            if self.census:
                self.census.add(requests.times, np.maximum(requests.sizes, 0), kept[is_request])
        if not is_request.all():
            # Earlier ones stay too: a write long before the window may give an object's size and lifetime.
            is_write = ~is_request & np.any(samples, axis=0)
            if entries.times is not None and self._sort:
                is_write &= entries.times <= max(cutter.latest_time(self.first_time) for cutter in self._cutters)
            _append(self._writes_after, len(self.requests.kinds) + np.cumsum(kept)[is_write])
            self._writes.add(entries.at(is_write))
        if kept.any():
            self._add_requests(requests.at(kept[is_request]))

    def _samples(self, entries: Entries) -> list[Mask]:
        if all(cutter.cut.share == 1 for cutter in self._cutters):
            return [np.ones(len(entries), bool)] * len(self._cutters)
        distinct = entries.objects.dictionary_encode()
        crcs = name_crcs(distinct.dictionary.to_pylist())
        return [cutter.cut.samples_crcs(crcs)[distinct.indices.to_numpy()] for cutter in self._cutters]

    def _in_order(self, times: Times) -> Times:
        """Raises a time that steps backwards to the latest time so far, unless the requests will be sorted."""
        held = np.maximum(np.maximum.accumulate(times), self.last_time)
        self.first_time = min(self.first_time, float(times.min() if self._sort else held[0]))
        self.last_time = float(held[-1])
        self.backwards += int(np.count_nonzero(held > times))
        return times if self._sort else held

    def _add_requests(self, requests: Entries) -> None:
        self.requests.add(requests)
        if requests.clients is not None:
            self.clients.extend(requests.clients)
        if requests.cells is not None:
            self.cells.append(narrowed(requests.cells))
        for place, column in enumerate(self.extra):
            assert requests.extra is not None
            column.extend(requests.extra.field(place))

    def _refuse_if_too_large(self) -> None:
        path, count = self._files.path, len(self.requests.kinds) + len(self._writes.kinds)
        for what, column in (("objects", self.requests.objects), ("clients", self.clients)):
            if len(column.names) > MAX_NAMES:
                raise BadInput(f"{path}: has over {MAX_NAMES:,} {what}, which is the limit. {_USE_A_PART}")
        if count < _FORESEE_AFTER:
            return
        # Where the file will be read to its end, its start shows how much is to come.
        if any(cutter.cut.count is None and cutter.cut.duration_s == math.inf for cutter in self._cutters):
            count = round(count / self._files.share_read)
        if count > MAX_REQUESTS:
            raise BadInput(f"{path}: has about {count:,} requests, and the limit is {MAX_REQUESTS:,}. {_USE_A_PART}")
        needed = count * _LEAST_BYTES_PER_REQUEST
        if needed > (memory := _machine_bytes()):
            raise BadInput(
                f"{path}: has about {count:,} requests, which need over {BYTES.brief(needed)} of memory, "
                f"and this machine has {BYTES.brief(memory)}. {_USE_A_PART}"
            )


@cache
def _machine_bytes() -> int:
    return psutil.virtual_memory().total
