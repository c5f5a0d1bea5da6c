"""Reads a trace of any format into columns, and counts what it had to skip or mend."""

from array import array
from collections.abc import Iterable, Mapping
from contextlib import closing
from itertools import chain, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from edgebed.errors import BadInput
from edgebed.textfile import read_lines
from edgebed.workloads.formats import FORMATS
from edgebed.workloads.formats.base import Entry, Skip
from edgebed.workloads.formats.table import Table

MAX_NAME = 2000
_SAMPLE_LINES = 100
_SKIPS_SHOWN = 3
_GIVE_UP_AFTER = 10_000


class TraceFile:
    """The first `limit` requests of a file, in its order. A column that the file lacks stays empty."""

    def __init__(
        self, path: Path, format: str | None = None, columns: Mapping[str, str] | None = None, limit: int | None = None
    ) -> None:
        self.path = path
        self.objects, self.clients, self.cells = array("i"), array("i"), array("q")
        self._times = array("d")
        self.object_numbers: dict[str, int] = {}
        self.client_numbers: dict[str, int] = {}
        self.sizes: dict[int, int] = {}  # the largest that each object came with
        self.highest_cell: Entry | None = None
        self.skipped = 0
        self._damaged: list[Skip] = []
        self._damaged_count = 0
        self._left_out: list[Skip] = []
        self._resized: set[int] = set()
        with closing(read_lines(path)) as lines:
            sample = list(islice(lines, _SAMPLE_LINES))
            self.format = format or _detect(path, sample, columns or {})
            if columns and FORMATS[self.format] is not Table:
                raise BadInput(f"{path}: the {self.format} format has fixed columns. Remove workload.columns.")
            self._reader = FORMATS[self.format](path, columns or {})
            self._collect(self._reader.entries(chain(sample, lines)), limit)
        self._refuse_if_mostly_damaged()
        if not self.objects:
            raise BadInput(f"{path}: holds no requests. Check that this is the right file.")

    def times(self) -> NDArray[np.float64] | None:
        """Seconds from the first request. A time that steps backwards is held at the latest so far."""
        return np.maximum.accumulate(self._times) - self._times[0] if self._times else None

    @property
    def clamped(self) -> int:
        return int(np.count_nonzero(np.maximum.accumulate(self._times) > self._times)) if self._times else 0

    def notes(self) -> list[str]:
        """Whatever was guessed, skipped or mended."""
        notes = list(self._reader.notes)
        if self.skipped:
            notes.append(self.about_skips())
        if clamped := self.clamped:
            notes.append(f"times that step backwards, held at the latest so far: {clamped:,}")
        if self._resized:
            notes.append(f"objects with several sizes, given their largest: {len(self._resized):,}")
        if self.sizes and (unsized := len(self.object_numbers) - len(self.sizes)):
            notes.append(f"objects with no size above 0, given workload.size: {unsized:,}")
        return notes

    def about_skips(self) -> str:
        examples = "; ".join(f"line {skip.line}: {skip.reason}" for skip in self._damaged + self._left_out)
        return f"lines skipped: {self.skipped:,} ({examples})"

    def _collect(self, entries: Iterable[Entry | Skip], limit: int | None) -> None:
        for entry in entries:
            if isinstance(entry, Skip):
                self._skip(entry)
            elif max(len(entry.obj), len(entry.client or "")) > MAX_NAME:
                self._skip(Skip(entry.line, f"a name is longer than {MAX_NAME:,} characters"))
            else:
                self._add(entry)
                if len(self.objects) == limit:
                    return

    def _add(self, entry: Entry) -> None:
        obj = self.object_numbers.setdefault(entry.obj, len(self.object_numbers))
        self.objects.append(obj)
        if entry.time is not None:
            self._times.append(entry.time)
        if entry.client is not None:
            self.clients.append(self.client_numbers.setdefault(entry.client, len(self.client_numbers)))
        if entry.cell is not None:
            self.cells.append(entry.cell)
            if self.highest_cell is None or entry.cell > (self.highest_cell.cell or 0):
                self.highest_cell = entry
        if entry.size and self.sizes.setdefault(obj, entry.size) != entry.size:
            self._resized.add(obj)
            self.sizes[obj] = max(self.sizes[obj], entry.size)

    def _skip(self, skip: Skip) -> None:
        self.skipped += 1
        if skip.damaged:
            self._damaged_count += 1
            if len(self._damaged) < _SKIPS_SHOWN:
                self._damaged.append(skip)
            if self._damaged_count >= _GIVE_UP_AFTER:
                self._refuse_if_mostly_damaged()
        elif not self._left_out:
            self._left_out.append(skip)

    def _refuse_if_mostly_damaged(self) -> None:
        if self._damaged_count > len(self.objects):
            first = self._damaged[0]
            raise BadInput(
                f"{self.path}, line {first.line}: {first.reason}. Most lines cannot be read as {self.format}. "
                "Correct them, or set workload.format."
            )


def _detect(path: Path, sample: list[str], columns: Mapping[str, str]) -> str:
    if not any(map(str.strip, sample)):
        raise BadInput(f"{path}: is empty. Give a trace with one request on each line.")
    for name, reader in FORMATS.items():
        if reader(path, columns).recognises(sample):
            return name
    raise BadInput(
        f"{path}: is in none of the known formats ({', '.join(FORMATS)}). "
        f"For csv, {Table(path, columns).missing_header(sample)}"
    )
