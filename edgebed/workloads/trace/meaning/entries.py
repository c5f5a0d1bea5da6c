"""Requests, and what else a trace tells of objects, as columns."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebed.common.tables.text import Column, Mask
from edgebed.workloads.trace.columns import Details


@dataclass
class Entries:
    """Holds some rows of a trace as columns of one length. A column that the file lacks is None."""

    lines: NDArray[np.int64]
    kinds: NDArray[np.uint8]
    objects: Column
    sizes: NDArray[np.int64]  # the bytes that were sent. -1 is unknown
    times: NDArray[np.float64] | None
    cells: NDArray[np.int64] | None
    clients: Column | None
    extra: Column | None  # a struct
    counts: NDArray[np.int64] | None
    details: Details

    def __len__(self) -> int:
        return len(self.lines)

    def at(self, places: Mask | NDArray[np.intp]) -> "Entries":
        if places.dtype == bool:
            return self if places.all() else self.at(np.flatnonzero(places))
        columns: list[Any] = [getattr(self, field.name) for field in fields(self) if field.name != "details"]
        taken: list[Any] = [None if column is None else column.take(places) for column in columns]
        taken.append({name: column.take(places) for name, column in self.details.items()})
        return Entries(*taken)
