"""A parsed trace. It holds nothing of pyarrow, which only a process that reads a file imports."""

import math
from collections.abc import Collection
from pathlib import Path

import numpy as np

from edgebed.common.errors import BadInput
from edgebed.common.textfile import pipes_copied
from edgebed.workloads.trace.census import Catalogue
from edgebed.workloads.trace.columns import joined
from edgebed.workloads.trace.cut import Cut
from edgebed.workloads.trace.options import ReadingOptions

_SKIPS_SHOWN = 5


class TraceFile:
    """Holds the requests of a trace that any of `cuts` keeps. A column that the file lacks is empty.

    Unless there are times to sort by, reading stops when it has those requests.
    """

    def __init__(self, options: ReadingOptions, cuts: Collection[Cut] = (Cut(),)) -> None:
        from edgebed.workloads.trace.collector import Collector
        from edgebed.workloads.trace.files import Files, memory_given_back

        self._options, extra, sort = options, options.extra or (), options.sort is not False
        with memory_given_back(), pipes_copied(options.paths) as copies:
            files = Files(options, copies)
            read = Collector(files, cuts, len(extra), sort, math.inf)
            read.collect()
            if read.window_has_moved:  # a late line was the earliest
                files = Files(options, copies)
                read = Collector(files, cuts, len(extra), sort, read.first_time)
                read.collect()
            self._catalogue = read.catalogue
            if copies and not (read.keeps_whole_samples or self._catalogue):
                self._catalogue = self._read_catalogue(copies)
        self.format = ", ".join(dict.fromkeys(files.formats))
        self._notes = list(dict.fromkeys(files.notes))
        self._skips = [skips for skips in files.skips if skips.count]
        self.skipped = sum(skips.count for skips in files.skips)
        files.skips[-1].refuse_if_mostly_damaged(is_at_the_end=True)
        if not self.format:
            raise BadInput(f"{options.name}: is empty. Give a trace with one request on each line.")
        if not read.has_requests:
            raise BadInput(f"{options.name}: holds no requests. Check that this is the right file.{self.hint()}")
        self.writes, self.census = read.writes(), read.census
        self.sizes, self.cells = joined(read.requests.sizes), joined(read.cells)  # a size of -1 is unknown
        read.requests.sizes.clear()  # free the memory before the names need it
        self.objects, self.object_names = read.requests.objects.finish()
        self.clients, self.client_names = read.clients.finish()
        self.extra = {name: column.finish() for name, column in zip(extra, read.extra, strict=True)}
        self.kinds = np.asarray(read.requests.kinds)
        self.details = {name: np.asarray(column) for name, column in read.requests.details.items()}
        self.times = np.asarray(read.requests.times)  # on the file's clock. They step back only if they will be sorted
        self.has_times = read.last_time > -math.inf
        self.first_time, self.last_time = read.first_time, read.last_time  # over all rows, kept or not
        self.out_of_order, self.clamped = (read.backwards, 0) if sort else (0, read.backwards)
        self.has_cell_ids = bool(options.cell_ids)
        self.cell_names = files.cell_names  # `cells` has indices into these

    def catalogue_bytes(self, cut: Cut, default_size: int) -> int:
        """Adds up the sizes of all the file's objects in the cut's sample, whether their requests run or not."""
        self._catalogue = self._catalogue or self._read_catalogue({})
        return self._catalogue.total_bytes(cut, default_size)

    def _read_catalogue(self, copies: dict[Path, Path]) -> Catalogue:
        """Reads the files again to their end, where the first reading stopped early."""
        from edgebed.workloads.trace.collector import add_to_catalogue
        from edgebed.workloads.trace.files import Files

        catalogue = Catalogue()
        for entries in Files(self._options, copies).entries():
            add_to_catalogue(catalogue, entries)
        return catalogue

    def notes(self) -> list[str]:
        """Returns notes on what was guessed, skipped or mended."""
        notes = [*self._notes, *self._about_skips()]
        if self.cell_names.headings and not self.cell_names.is_certain:
            notes.append(f"{' or '.join(self.cell_names.headings)} gives the cells if it names the network's stations")
        if self.out_of_order:
            notes.append(f"requests out of order, sorted by time: {self.out_of_order:,}")
        if self.clamped:
            notes.append(f"times that step backwards, held at the latest so far as sort is false: {self.clamped:,}")
        return notes

    def hint(self) -> str:
        """Returns a sentence on the skipped lines, to end a message about too few requests."""
        return "".join(f" Note the {about}." for about in self._about_skips()[:1])

    def _about_skips(self) -> list[str]:
        has_one_file = len(self._options.paths) == 1
        about = [skips.about() + ("" if has_one_file else f" in {skips.path.name}") for skips in self._skips]
        if len(about) > _SKIPS_SHOWN:
            about[_SKIPS_SHOWN:] = [f"skipped in all files: {self.skipped:,}"]
        return about
