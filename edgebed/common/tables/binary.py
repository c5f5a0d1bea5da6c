"""Reads binary records of one size."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from edgebed.common.tables.base import InputTable, Rows
from edgebed.common.tables.skips import Skip
from edgebed.common.textfile import OpenFile

_AT_ONCE = 2**16


def whole_records(data: bytes, layout: str) -> NDArray[Any]:
    return np.frombuffer(data, layout, len(data) // np.dtype(layout).itemsize)


class Records(InputTable):
    """Reads records of whole numbers. `layout` is their numpy type, and `headings` names its first fields."""

    unit = "record"

    def __init__(self, content: OpenFile, layout: str, headings: Sequence[str]) -> None:
        self._content, self._layout, self.headings = content, layout, headings
        self._size = np.dtype(layout).itemsize

    @cached_property
    def sample(self) -> dict[str, list[str]]:
        rows = self._split(self._content.head, 1, self.headings)
        return {name: column.to_pylist() for name, column in rows.columns.items()}

    def rows(self, wanted: Sequence[str]) -> Iterator[Rows]:
        first = 1
        while data := self._content.stream.read(self._size * _AT_ONCE):
            yield self._split(data, first, wanted)
            first += _AT_ONCE

    def _split(self, data: bytes, first: int, wanted: Sequence[str]) -> Rows:
        records, columns = whole_records(data, self._layout), {}
        for name in wanted:
            numbers = records[f"f{self.headings.index(name)}"] if records.dtype.names else records
            columns[name] = pa.array(numbers.astype(np.uint64)).cast(pa.string())
        rest, end = len(data) % self._size, first + len(records)
        damaged = [Skip(end, f"the file ends after {rest} of its {self._size} bytes")] if rest else []
        return Rows(columns, np.arange(first, end), damaged)
