"""Reads a trace of any format into columns, and counts what it had to skip or mend."""

import math
from array import array
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cache, cached_property
from itertools import chain, compress, islice
from operator import attrgetter
from pathlib import Path

import numpy as np
import psutil

from edgebed.common.errors import BadInput
from edgebed.common.textfile import Content, opened, sha256
from edgebed.common.units import BYTES
from edgebed.workloads.trace.catalogue import Catalogue
from edgebed.workloads.trace.columns import Named, Naming, largest_sizes, narrowed
from edgebed.workloads.trace.cut import Cut, Cutter, Times, UnsortedCutter
from edgebed.workloads.trace.formats.base import Skip, TraceEntry
from edgebed.workloads.trace.formats.detect import reader_for
from edgebed.workloads.trace.formats.source import TraceText
from edgebed.workloads.trace.skips import Skips

MAX_NAME = 2000
MAX_REQUESTS = 2_000_000_000
MAX_NAMES = 200_000_000

_BATCH = 1024
_FORESEE_AFTER = 500_000
_LEAST_BYTES_PER_REQUEST = 40
_USE_A_PART = "Use a part of it, with workload.requests, workload.sample or workload.duration."


class TraceFile:
    """A parsed trace, which needs the file no more. A column that the file lacks is empty.

    It holds the first `limit` requests, or those that any of `cuts` keeps. Unless there are times to sort by, reading
    stops when it has them.
    """

    def __init__(
        self,
        path: Path,
        format: str | None = None,
        columns: Mapping[str, str] | None = None,
        limit: int | None = None,
        *,
        cuts: Collection[Cut] = (),
        extra: Sequence[str] = (),
        sort: bool = True,
    ) -> None:
        self.path, self._columns = path, columns or {}
        cuts = cuts or [Cut(count=limit)]
        read = self._read(format, cuts, extra, sort, math.inf)
        if read.window_has_moved:
            read = self._read(format, cuts, extra, sort, read.first_time)
        self.skips.refuse_if_mostly_damaged()
        if not self.skips.requests:
            raise BadInput(f"{path}: holds no requests. Check that this is the right file.{self.skips.hint()}")
        self.objects, self.object_names = read.objects.finish()
        self.clients, self.client_names = read.clients.finish()
        self.extra = {name: column.finish() for name, column in zip(extra, read.extra, strict=True)}
        self.sizes, self.cells = narrowed(read.sizes), narrowed(read.cells)  # a size of 0 is none
        self.times = np.asarray(read.times)  # on the file's own clock; unless `sort`, they never step backwards
        self.has_times = read.last_time > -math.inf
        self.first_time, self.last_time = read.first_time, read.last_time  # of all that was read, kept or not
        self.out_of_order, self.clamped = (read.backwards, 0) if sort else (0, read.backwards)
        self.highest_cell = read.highest_cell
        self._holds_every_object, self._catalogue = read.keeps_whole_samples, read.catalogue

    def _read(
        self, format: str | None, cuts: Collection[Cut], extra: Sequence[str], sort: bool, first_time: float
    ) -> "_Collector":
        self.skips = Skips(self.path)
        with opened(self.path) as content:
            source = TraceText(content, lambda line, reason: self.skips.add(Skip(line, reason)))
            self.format, reader = reader_for(source, format, self._columns, extra)
            self.skips.format, self.skips.unit = self.format, "record" if reader.is_binary else "line"
            self.skips.guesses = reader.notes
            read = _Collector(content, cuts, len(extra), sort, first_time)
            read.collect(_requests(reader.entries(), self.skips))
        self._notes = list(reader.notes)
        if source.recoded:
            self._notes.append(f"lines that are not UTF-8, read as Windows-1252: {source.recoded:,}")
        return read

    def catalogue_bytes(self, cut: Cut, default_size: int) -> int:
        """Of all the file's objects that are in the cut's sample, whether their requests run or not."""
        if self._catalogue is None:
            catalogue = Catalogue()
            if self._holds_every_object:
                catalogue.add(self.object_names, largest_sizes(Named(self.objects, self.object_names), self.sizes)[0])
            else:  # reading stopped early
                with opened(self.path) as content:
                    reader = reader_for(TraceText(content, lambda *_: None), self.format, self._columns, ())[1]
                    requests = _requests(reader.entries(), Skips(self.path))
                    while batch := list(islice(requests, _BATCH)):
                        catalogue.add([entry.obj for entry in batch], [entry.size for entry in batch])
            self._catalogue = catalogue
        return self._catalogue.total_bytes(cut, default_size)

    @cached_property
    def sha256(self) -> str:
        """It reads the whole file, so it waits until it is asked for."""
        return sha256(self.path)

    def notes(self) -> list[str]:
        """Whatever was guessed, skipped or mended."""
        notes = list(self._notes)
        if self.skips.count:
            notes.append(self.skips.about())
        if self.out_of_order:
            notes.append(f"requests out of order, sorted by time: {self.out_of_order:,}")
        if self.clamped:
            notes.append(f"times that step backwards, held at the latest so far as sort is false: {self.clamped:,}")
        return notes


def _requests(entries: Iterable[TraceEntry | Skip], skips: Skips) -> Iterator[TraceEntry]:
    for entry in entries:
        if isinstance(entry, Skip):
            skips.add(entry)
        elif len(entry.obj) > MAX_NAME or len(entry.client or "") > MAX_NAME:
            skips.add(Skip(entry.line, f"a name is longer than {MAX_NAME:,} characters"))
        else:
            skips.requests += 1
            yield entry


class _Collector:
    def __init__(
        self, content: Content, cuts: Collection[Cut], extra_count: int, sort: bool, first_time: float
    ) -> None:
        self._content, self._cuts, self._sort = content, cuts, sort
        self.objects, self.clients = Naming(), Naming()
        self.extra = [Naming() for _ in range(extra_count)]
        self.times, self.sizes, self.cells = array("d"), array("q"), array("q")
        self.first_time, self.last_time = first_time, -math.inf
        self.backwards = 0  # requests whose time is before an earlier line's
        self.highest_cell: TraceEntry | None = None
        self.keeps_whole_samples = all(cut.keeps_its_whole_sample for cut in cuts)
        self.catalogue: Catalogue | None = None  # where it reads the whole file, and keeps a part
        self._cutters: list[Cutter] = []

    @property
    def window_has_moved(self) -> bool:
        return any(isinstance(one, UnsortedCutter) and one.relied_on > self.first_time for one in self._cutters)

    def collect(self, requests: Iterator[TraceEntry]) -> None:
        if (first := next(requests, None)) is None:
            return
        requests, self._sort = chain([first], requests), self._sort and first.time is not None
        self._cutters = list(map(UnsortedCutter if self._sort else Cutter, self._cuts))
        prefixes = [cut.prefix for cut in self._cuts]
        if self._sort:
            self.catalogue = None if self.keeps_whole_samples else Catalogue()
        elif None not in prefixes:  # then nothing past the last request is read, so damage there does no harm
            requests = islice(requests, max(filter(None, prefixes)))
        while self._cutters and (batch := list(islice(requests, _BATCH))):
            if batch := self._cut(batch):
                self._add(batch)
                self._refuse_if_too_large()
            self._cutters = [cutter for cutter in self._cutters if not cutter.is_done]

    def _cut(self, batch: list[TraceEntry]) -> list[TraceEntry]:
        """The entries to keep. It adds their times."""
        names, times = [entry.obj for entry in batch], None
        if batch[0].time is not None:
            times = self._in_order(np.array([entry.time for entry in batch], np.float64))
        if self.catalogue:
            self.catalogue.add(names, [entry.size for entry in batch])
        kept = np.zeros(len(batch), bool)
        for cutter in self._cutters:
            kept |= cutter.keeps(cutter.cut.samples(names), times, self.first_time)
        if times is not None:
            self.times.frombytes(times[kept].tobytes())
        return list(compress(batch, kept.tolist()))

    def _in_order(self, times: Times) -> Times:
        """A time that steps backwards is held at the latest so far, unless the requests will be sorted."""
        held = np.maximum(np.maximum.accumulate(times), self.last_time)
        self.first_time = min(self.first_time, float(times.min() if self._sort else held[0]))
        self.last_time = float(held[-1])
        self.backwards += int(np.count_nonzero(held > times))
        return times if self._sort else held

    def _add(self, batch: list[TraceEntry]) -> None:
        _, objects, _, sizes, cells, clients, extra = zip(*batch, strict=True)
        self.objects.extend(objects)
        self.sizes.extend(sizes)
        if clients[0] is not None:
            self.clients.extend(clients)
        if cells[0] is not None:
            self.cells.extend(cells)
            self.highest_cell = max([self.highest_cell or batch[0], *batch], key=attrgetter("cell"))
        for place, column in enumerate(self.extra):
            column.extend(row[place] for row in extra)

    def _refuse_if_too_large(self) -> None:
        path, count = self._content.path, len(self.sizes)
        for what, column in (("objects", self.objects), ("clients", self.clients)):
            if len(column.known) > MAX_NAMES:
                raise BadInput(f"{path}: has over {MAX_NAMES:,} {what}, which is the limit. {_USE_A_PART}")
        if count < _FORESEE_AFTER:
            return
        # Where the file will be read to its end, its start shows how much is to come.
        if any(cutter.cut.count is None and cutter.cut.duration_s == math.inf for cutter in self._cutters):
            count = round(count / self._content.share_read())
        if count > MAX_REQUESTS:
            raise BadInput(f"{path}: has about {count:,} requests, and the limit is {MAX_REQUESTS:,}. {_USE_A_PART}")
        if (needed := count * _LEAST_BYTES_PER_REQUEST) > (memory := _machine_bytes()):
            raise BadInput(
                f"{path}: has about {count:,} requests, which need over {BYTES.brief(needed)} of memory, "
                f"and this machine has {BYTES.brief(memory)}. {_USE_A_PART}"
            )


@cache
def _machine_bytes() -> int:
    return psutil.virtual_memory().total
