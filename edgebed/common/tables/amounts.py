"""Reads columns of numbers: by pyarrow where they are plain, or else each distinct value by itself."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from edgebed.common.tables.text import Column
from edgebed.common.tables.values import is_unknown, marks_of_thousands, number_in
from edgebed.common.units import BYTES

_LARGEST = 10**15


class Values(NamedTuple):
    """The numbers of a column, with those cells that could not be read."""

    numbers: NDArray[Any]
    faults: dict[int, str]  # by place: why the value cannot be read


def each_distinct(column: Column, read: Callable[[str], float], kind: type) -> Values:
    """Calls `read` once for each distinct cell. Where it raises ValueError, the cell has a fault."""
    distinct, numbers, reasons = column.dictionary_encode(), [], {}
    for place, text in enumerate(distinct.dictionary.to_pylist()):
        try:
            numbers.append(read(text))
        except ValueError as fault:
            numbers.append(0)
            reasons[place] = str(fault)
    which = distinct.indices.to_numpy()
    faulty = np.flatnonzero(np.isin(which, list(reasons))).tolist() if reasons else []
    return Values(np.array(numbers, kind)[which], {place: reasons[which[place]] for place in faulty})


class Amounts:
    """Reads sizes, counts and the like, in a unit. One that is unknown or below 0 gives -1."""

    def __init__(self, what: str, sample: Sequence[str], delimiter: str, unit: float, is_whole: bool) -> None:
        self._what, self._unit = what, unit
        self._thousands = marks_of_thousands(sample, delimiter, is_whole)

    def read(self, column: Column) -> Values:
        with suppress(pa.ArrowInvalid):
            numbers = column.cast(pa.int64()).to_numpy().astype(np.float64)
            if numbers.max(initial=0) * self._unit < _LARGEST:
                return Values(np.where(numbers < 0, -1, numbers * self._unit), {})
        return each_distinct(column, self._amount, np.float64)

    def _amount(self, text: str) -> float:
        if is_unknown(text):
            return -1
        number = number_in(text, self._thousands)
        if number is not None:
            number *= self._unit
        elif self._what.endswith("size"):
            with suppress(ValueError):
                number = BYTES.read(text)
        if number is None or number >= _LARGEST:
            raise ValueError(f"{self._what} {text[:40]!r} is not a number below 10^15")
        return number if number >= 0 else -1
