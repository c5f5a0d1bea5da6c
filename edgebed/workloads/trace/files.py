"""A trace's files, read one after another."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa

from edgebed.common.errors import BadInput
from edgebed.common.tables.skips import Skips
from edgebed.common.tables.values import Ambiguous
from edgebed.common.textfile import OpenFile, opened
from edgebed.workloads.trace.cells import CellNames
from edgebed.workloads.trace.columns import RowKind
from edgebed.workloads.trace.formats import FORMATS
from edgebed.workloads.trace.meaning.entries import Entries
from edgebed.workloads.trace.meaning.interpreter import MAX_COUNT, Interpreter
from edgebed.workloads.trace.options import ReadingOptions
from edgebed.workloads.trace.tables.detect import open_table


@contextmanager
def memory_given_back() -> Iterator[None]:
    """Makes pyarrow use the system's allocator.

    Its own keeps what was freed, which is a third of a long trace's peak.
    """
    former = pa.default_memory_pool()
    pa.set_memory_pool(pa.system_memory_pool())
    try:
        yield
    finally:
        pa.set_memory_pool(former)


class Files:
    """Reads the entries of a trace's files, once. It then knows their formats, and what was guessed and skipped."""

    def __init__(self, options: ReadingOptions, copies: dict[Path, Path]) -> None:
        self._options, self._copies = options, copies
        self.path = options.paths[0]  # the file that is being read
        self.formats: list[str] = []
        self.notes: list[str] = []
        self.skips: list[Skips] = []
        self.cell_names = CellNames()
        self.share_read = 0.0
        self._first: tuple[Path, list[str]] | None = None

    def entries(self) -> Iterator[Entries]:
        for done, path in enumerate(self._options.paths):
            self.path = path
            self.skips.append(Skips(self.path, "workload.format"))
            with opened(self.path, self._copies.get(self.path)) as content:
                try:
                    for entries in self._entries_in(content, self.skips[-1]):
                        self._require_the_same_columns(entries)
                        self.share_read = (done + content.share_read()) / len(self._options.paths)
                        yield from _repeated(entries)
                except Ambiguous as cause:
                    raise BadInput(f"{self.path}: {cause}.") from None
            self.skips[-1].refuse_if_mostly_damaged(is_at_the_end=True)

    def _entries_in(self, content: OpenFile, skips: Skips) -> Iterator[Entries]:
        name, table = open_table(content, self._options, skips) or ("", None)
        while table:
            interpreter = Interpreter(self.path, table, FORMATS[name], self._options, skips, self.cell_names)
            skips.format, skips.unit, skips.guesses = name, table.unit, interpreter.notes
            self.formats.append(name)
            self.notes += interpreter.notes
            yield from interpreter.entries()
            table = table.following

    def _require_the_same_columns(self, entries: Entries) -> None:
        fields = [name for name in ("time", "cell", "client") if getattr(entries, f"{name}s") is not None]
        path, first = self._first = self._first or (self.path, fields)
        if fields != first:
            name = min(set(fields) ^ set(first))
            raise BadInput(
                f"{self.path}, line {entries.lines[0]}: has {'a' if name in fields else 'no'} {name}, unlike the start "
                f'of {path}. Read each by itself, or leave it out: columns = {{ {name} = "" }}'
            )


def _repeated(entries: Entries) -> Iterator[Entries]:
    """Yields each request as often as its count says, in pieces that fit in memory."""
    if entries.counts is None:
        yield entries
        return
    counts = np.where(entries.kinds != RowKind.WRITE, entries.counts, 1)
    for places in np.split(np.arange(len(counts)), np.flatnonzero(np.diff(np.cumsum(counts) // MAX_COUNT)) + 1):
        yield entries.at(np.repeat(places, counts[places]))
