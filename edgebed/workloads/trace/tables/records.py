"""Binary records of one size."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from edgebed.common.errors import BadInput
from edgebed.common.tables.base import Rows, Table
from edgebed.common.tables.text import Skip
from edgebed.common.textfile import Content
from edgebed.workloads.trace.formats import FORMATS

_AT_ONCE = 2**16
_NEVER = (-1, 2**63 - 1)


def _records(data: bytes, name: str) -> NDArray[Any]:
    record = np.dtype(FORMATS[name].record)
    return np.frombuffer(data, record, len(data) // record.itemsize)


class Records(Table):
    unit = "record"

    def __init__(self, content: Content, name: str) -> None:
        self._content, self._name, self._record = content, name, np.dtype(FORMATS[name].record)
        self.headings = ["time", "object", "size"] if self._record.names else ["object"]

    @cached_property
    def sample(self) -> dict[str, list[str]]:
        rows = self._split(self._content.head, 1, self.headings)
        return {name: column.to_pylist() for name, column in rows.columns.items()}

    def rows(self, wanted: Sequence[str]) -> Iterator[Rows]:
        first = 1
        while data := self._content.stream.read(self._record.itemsize * _AT_ONCE):
            yield self._split(data, first, wanted)
            first += _AT_ONCE

    def _split(self, data: bytes, first: int, wanted: Sequence[str]) -> Rows:
        records, size = _records(data, self._name), self._record.itemsize
        fields = {name: records[f"f{self.headings.index(name)}"] if self._record.names else records for name in wanted}
        columns = {name: pa.array(numbers.astype(np.uint64)).cast(pa.string()) for name, numbers in fields.items()}
        rest, end = len(data) % size, first + len(records)
        damaged = [Skip(end, f"the file ends after {rest} of its {size} bytes")] if rest else []
        return Rows(columns, np.arange(first, end), damaged)


def detect_records(content: Content) -> str:
    """Any bytes can be read as records of any size, so only two formats have signs enough to be taken unasked."""
    head, oracle = content.head, _records(content.head, "oracleGeneral")
    points_ahead = np.isin(oracle["f3"], _NEVER) | ((np.arange(len(oracle)) < oracle["f3"]) & (oracle["f3"] < 2**40))
    if _is_timed_and_sized(oracle) and points_ahead.all():
        return "oracleGeneral"
    ids = {name: _records(head, name) for name in ("int32be", "int32le", "int64be", "int64le")}
    small = [name for name, numbers in ids.items() if 0 < numbers.max(initial=0) < 2**28]
    plain = [name for name in small if name.startswith("int32") and not _has_fields(ids[name])]
    if plain:
        return min(plain, key=lambda name: ids[name].max() >= 2**24)
    likely = [name for name in small if name.startswith("int64")]
    likely += ["timeIdSize"] if _is_timed_and_sized(_records(head, "timeIdSize")) else []
    names = ", ".join(name for name, format in FORMATS.items() if format.record)
    raise BadInput(
        f"{content.path}: holds binary data, whose records could have several sizes. "
        + (f'It looks most like {likely[0]}. If it is, set workload.format = "{likely[0]}". ' if likely else "")
        + f"{'The binary formats are' if likely else 'If it is one of these, set workload.format:'} {names}."
    )


def _is_timed_and_sized(records: NDArray[Any]) -> bool:
    times = records["f0"]
    return bool(records["f2"].any() and np.count_nonzero(times[1:] < times[:-1]) <= len(times) / 4)


def _has_fields(numbers: NDArray[Any]) -> bool:
    """If every n-th is zero, or they rise like times while the whole does not, they belong to longer records.

    If their lower halves are small and the upper ones in use, they are two shorter ones each.
    """
    if numbers.max() >= 2**16 and len(numbers) > 8 and (numbers % 2**16).max() < 2**13:
        return True
    if not (numbers[::2].any() and numbers[1::2].any()):
        return True
    falls = np.mean(numbers[1:] < numbers[:-1])
    fields = (numbers[start::stride] for stride in range(2, 13) for start in range(stride))
    return any(
        (len(field) > 2 and not field.any())
        or (len(field) > 3 + len(numbers) // 24 and falls > 0.07 and np.mean(field[1:] < field[:-1]) < 0.02)
        for field in fields
    )
