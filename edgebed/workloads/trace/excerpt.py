"""The requests that a cut takes from a parsed trace."""

import numpy as np
from numpy.typing import NDArray

from edgebed.workloads.base import Changes, SampleFit
from edgebed.workloads.trace.columns import Kind, Named, object_sizes
from edgebed.workloads.trace.cut import Cut, Cutter, Times
from edgebed.workloads.trace.reader import TraceFile


class Excerpt:
    """Objects and clients are numbered and sized as if the file held only these requests."""

    def __init__(self, trace: TraceFile, cut: Cut) -> None:
        self.trace = trace
        order = np.argsort(trace.times, kind="stable") if trace.out_of_order else slice(None)
        sampled = cut.samples(trace.object_names)[trace.objects[order]]
        kept = Cutter(cut).keeps(sampled, trace.times[order] if trace.has_times else None, trace.first_time)
        places = order[kept] if isinstance(order, np.ndarray) else order if kept.all() else np.flatnonzero(kept)
        self.count, self._places = int(np.count_nonzero(kept)), places
        self.objects = Named(trace.objects, trace.object_names).at(places)
        self.clients = Named(trace.clients, trace.client_names).at(places) if len(trace.clients) else None
        self.cells = trace.cells[places] if len(trace.cells) else None
        self.extra = {name: Named(numbers[places], names).texts() for name, (numbers, names) in trace.extra.items()}
        self.times = trace.times[places] if trace.has_times else None  # seconds from the first request
        self.timed_warmup, self._asides = 0, trace.asides
        if len(trace.asides.objects):
            renumbered = np.full(len(trace.object_names), -1, np.int32)
            renumbered[trace.objects[places]] = self.objects.numbers
            self._asides = trace.asides._replace(objects=renumbered[trace.asides.objects])
            self._asides = self._asides.at(self._asides.objects >= 0)
        if self.times is not None and self.count:
            self.timed_warmup = cut.before(self.times, trace.first_time, cut.warmup_s)
            self._asides = self._asides._replace(times=self._asides.times - self.times[0])
            self.times = self.times - self.times[0]
            # How far the trace was read beyond the cut must not matter.
            if not cut.keeps_its_whole_sample:
                self._asides = self._asides.at(self._asides.times <= self.times[-1])
        kinds = trace.kinds[places]
        self.sizes, self._resized = object_sizes(self.objects, trace.sizes[places], kinds, self._asides)  # 0 is none
        self.not_modified = is_304 if (is_304 := kinds == Kind.NOT_MODIFIED).any() else None
        self.lifetimes = self._longest_lifetimes()

    def sample_fit(self, warmup: int, share: float) -> SampleFit | None:
        if share == 1 or not self.trace.census:
            return None
        measured = np.arange(len(self.trace.objects))[self._places][warmup:]
        return self.trace.census.fit(measured, self.trace.sizes, share)

    def _longest_lifetimes(self) -> NDArray[np.float64] | None:
        if not (len(self.trace.lifetimes) or len(self._asides.lifetimes)):
            return None
        longest = np.full(len(self.sizes), np.nan, np.float32)
        if len(self.trace.lifetimes):
            np.fmax.at(longest, self.objects.numbers, self.trace.lifetimes[self._places])
        if len(self._asides.lifetimes):
            np.fmax.at(longest, self._asides.objects, self._asides.lifetimes)
        return None if np.isnan(longest).all() else longest.astype(np.float64)

    def changes(self, times: Times) -> Changes | None:
        """Between the first request and the last. Where other `times` replace the file's, each keeps its neighbours."""
        held = self._asides.at(self._asides.kinds == Kind.CHANGE)
        if not len(held.objects):
            return None
        if self.times is None:
            following = np.searchsorted(np.arange(len(self.trace.objects))[self._places], held.after)
            is_within = (following > 0) & (following < self.count)
        else:
            following = np.searchsorted(self.times, held.times)
            is_within = (held.times >= 0) & (held.times <= self.times[-1])
        following = following[is_within]
        when = (
            held.times[is_within]
            if times is self.times
            else (times[np.maximum(following - 1, 0)] + times[following]) / 2
        )
        order = np.argsort(when, kind="stable")
        return Changes(when[order], held.objects[is_within][order]) if len(order) else None

    def notes(self) -> list[str]:
        """Whatever was guessed, skipped or mended."""
        notes = self.trace.notes()
        if self._resized:
            notes.append(f"objects with several sizes, given their largest: {self._resized:,}")
        if self.sizes.any() and (unsized := np.count_nonzero(self.sizes == 0)):
            notes.append(f"objects with no size above 0, given workload.size: {unsized:,}")
        return notes
