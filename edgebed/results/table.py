"""A CSV file that grows, and that ends with a whole row whatever happens."""

import csv
import io
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import BinaryIO

from edgebed.results import owner

Rows = Iterable[Iterable[object]]
_ROWS_AT_ONCE = 256
_BLOCK = 2**20


class CsvWriter:
    def __init__(self, path: Path, header: Sequence[str]) -> None:
        self.path = path
        with owner.create(path) as file:
            csv.writer(file).writerow(header)
        self.size = path.stat().st_size

    def append(self, rows: Rows) -> None:
        with owner.writing(self.path.parent), _opened(self.path) as file:
            try:
                _write(file, rows)
            finally:
                self.size = file.seek(0, os.SEEK_END)

    def rewrite(self, start: int, rows: Rows) -> None:
        """Replace the rows from this byte on, in one step. With no room for a copy, they stay as they are."""
        with suppress(OSError), owner.draft(self.path.parent, b"") as draft:
            with self.path.open("rb") as old, _opened(draft) as new:
                while block := old.read(min(_BLOCK, start - old.tell())):
                    _write_all(new, block)
                _write(new, rows)
            draft.replace(self.path)
            self.size = self.path.stat().st_size


def _opened(path: Path) -> BinaryIO:
    return open(path, "ab", buffering=0, opener=owner.without_following)


def _write(file: BinaryIO, rows: Rows) -> None:
    remaining = iter(rows)
    while batch := list(islice(remaining, _ROWS_AT_ONCE)):
        text, whole = io.StringIO(), file.tell()
        csv.writer(text).writerows(batch)
        try:
            _write_all(file, text.getvalue().encode(errors="backslashreplace"))
        except OSError:
            file.truncate(whole)
            raise


def _write_all(file: BinaryIO, unsent: bytes) -> None:
    while unsent:
        unsent = unsent[file.write(unsent) :]
