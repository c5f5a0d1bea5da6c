"""The requests that a cut takes from a parsed trace."""

import numpy as np

from edgebed.workloads.trace.columns import Named, largest_sizes
from edgebed.workloads.trace.cut import Cut, Cutter
from edgebed.workloads.trace.reader import TraceFile


class Excerpt:
    """Objects and clients are numbered and sized as if the file held only these requests."""

    def __init__(self, trace: TraceFile, cut: Cut) -> None:
        self.trace = trace
        order = np.argsort(trace.times, kind="stable") if trace.out_of_order else slice(None)
        sampled = cut.samples(trace.object_names)[trace.objects[order]]
        kept = Cutter(cut).keeps(sampled, trace.times[order] if trace.has_times else None, trace.first_time)
        places = order[kept] if isinstance(order, np.ndarray) else np.flatnonzero(kept)
        self.count = len(places)
        self.objects = Named(trace.objects, trace.object_names).at(places)
        self.clients = Named(trace.clients, trace.client_names).at(places) if len(trace.clients) else None
        self.cells = trace.cells[places] if len(trace.cells) else None
        self.extra = {name: Named(numbers[places], names).texts() for name, (numbers, names) in trace.extra.items()}
        self.sizes, self._resized = largest_sizes(self.objects, trace.sizes[places])  # by object; 0 is none
        self.times = trace.times[places] if trace.has_times else None  # seconds from the first request
        self.timed_warmup = 0
        if self.times is not None and self.count:
            self.timed_warmup = cut.before(self.times, trace.first_time, cut.warmup_s)
            self.times -= self.times[0]

    def notes(self) -> list[str]:
        """Whatever was guessed, skipped or mended."""
        notes = self.trace.notes()
        if self._resized:
            notes.append(f"objects with several sizes, given their largest: {self._resized:,}")
        if self.sizes.any() and (unsized := np.count_nonzero(self.sizes == 0)):
            notes.append(f"objects with no size above 0, given workload.size: {unsized:,}")
        return notes
