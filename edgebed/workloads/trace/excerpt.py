"""The requests that a cut takes from a parsed trace."""

import numpy as np
from numpy.typing import NDArray

from edgebed.common.tables.values import is_unknown
from edgebed.workloads.base import Changes, SampleFit
from edgebed.workloads.trace.columns import LIFETIME, NO_STORE, Named, RowKind, object_sizes_told
from edgebed.workloads.trace.cut import Cut, Cutter, Times
from edgebed.workloads.trace.reader import TraceFile


class Excerpt:
    """The requests that a cut takes from a trace.

    Objects and clients are numbered and sized as if the file held only these requests.
    """

    def __init__(self, trace: TraceFile, cut: Cut) -> None:
        self.trace = trace
        order = np.argsort(trace.times, kind="stable") if trace.out_of_order else slice(None)
        sampled = cut.samples(trace.object_names)[trace.objects[order]]
        kept = Cutter(cut).keeps(sampled, trace.times[order] if trace.has_times else None, trace.first_time)
        places = order[kept] if isinstance(order, np.ndarray) else order if kept.all() else np.flatnonzero(kept)
        self.count, self._places = int(np.count_nonzero(kept)), places
        self.objects = Named(trace.objects, trace.object_names).at(places)
        self.clients = Named(trace.clients, trace.client_names).at(places) if len(trace.clients) else None
        if self.clients and all(map(is_unknown, self.clients.names)):
            self.clients = None
        self.cells = trace.cells[places] if len(trace.cells) else None
        self.extra = {name: Named(numbers[places], names).texts() for name, (numbers, names) in trace.extra.items()}
        self.times = trace.times[places] if trace.has_times else None  # seconds from the first request
        self.kinds, self.sent = trace.kinds[places], trace.sizes[places]  # -1 bytes were sent if the log does not say
        self.details = {name: column[places] for name, column in trace.details.items()}
        self.timed_warmup, writes = 0, trace.writes
        if len(writes.objects):
            renumbered = np.full(len(trace.object_names), -1, np.int32)
            renumbered[trace.objects[places]] = self.objects.numbers
            writes = writes._replace(objects=renumbered[writes.objects])
            writes = writes.at(writes.objects >= 0)
        if self.times is not None and self.count:
            self.timed_warmup = cut.before(self.times, trace.first_time, cut.warmup_s)
            writes = writes._replace(times=writes.times - self.times[0])
            self.times = self.times - self.times[0]
            # How far the trace was read beyond the cut must not matter.
            if not cut.keeps_its_whole_sample:
                writes = writes.at(writes.times <= self.times[-1])
        self._writes = writes
        self.sizes = self._largest_sizes()  # each object's size, or 0 if it is unknown

    @property
    def not_modified(self) -> NDArray[np.bool_] | None:
        is_304 = self.kinds == RowKind.NOT_MODIFIED
        return is_304 if is_304.any() else None

    def sample_fit(self, warmup: int, share: float) -> SampleFit | None:
        if share == 1 or not self.trace.census:
            return None
        measured = np.arange(len(self.trace.objects))[self._places][warmup:]
        return self.trace.census.fit(measured, np.maximum(self.trace.sizes, 0), share)

    def lifetimes(self) -> NDArray[np.float32] | None:
        """Returns each request's lifetime: its own, or else its object's latest, or else its object's first."""
        writes, logged = self._writes, self.details.get(LIFETIME)
        if logged is None and np.isnan(writes.lifetimes).all():
            return None
        logged = np.full(self.count, np.nan, np.float32) if logged is None else logged
        objects = np.concatenate([self.objects.numbers, writes.objects])
        order = np.lexsort((np.concatenate([np.arange(self.count), self._requests_before_writes() - 0.5]), objects))
        objects, told = objects[order], np.concatenate([logged, writes.lifetimes])[order]
        told[told == NO_STORE] = np.nan  # it holds only for its own request
        if np.isnan(told).all():
            return None
        lifetimes = np.empty_like(told)
        lifetimes[order] = _carried_on(_carried_on(told, objects)[::-1], objects[::-1])[::-1]
        return lifetimes[: self.count]

    def changes(self, times: Times) -> Changes | None:
        """Returns the writes among the requests. Where other `times` replace the file's, each keeps its neighbours."""
        writes = self._writes
        if not len(writes.objects):
            return None
        following = self._requests_before_writes()
        if self.times is None:
            is_within = (following > 0) & (following < self.count)
        else:
            is_within = (writes.times >= 0) & (writes.times <= self.times[-1])
        writes, following = writes.at(is_within), following[is_within]
        when = writes.times if times is self.times else (times[np.maximum(following - 1, 0)] + times[following]) / 2
        order = np.argsort(when, kind="stable")
        return Changes(when[order], writes.objects[order], writes.lifetimes[order]) if len(order) else None

    def _requests_before_writes(self) -> NDArray[np.intp]:
        if self.times is None:
            return np.searchsorted(np.arange(len(self.trace.objects))[self._places], self._writes.after)
        return np.searchsorted(self.times, self._writes.times)

    def _largest_sizes(self) -> NDArray[np.int64]:
        """Returns each object's largest size. A write's size counts only for an object whose reads have none."""
        told, writes = object_sizes_told(self.sent, self.details), self._writes
        largest = np.zeros(len(self.objects.names), told.dtype)  # numpy is far slower where the types differ
        np.maximum.at(largest, self.objects.numbers, told)
        sizes = largest.astype(np.int64)
        writes = writes.at(sizes[writes.objects] == 0)
        np.maximum.at(sizes, writes.objects, writes.sizes)
        return sizes


def _carried_on(values: NDArray[np.float32], groups: NDArray[np.int32]) -> NDArray[np.float32]:
    """Replaces each NaN with the latest value of its group. A group's members stand together."""
    is_source = ~np.isnan(values) | (np.diff(groups, prepend=-1) != 0)
    return values[np.maximum.accumulate(np.where(is_source, np.arange(len(values)), 0))]
