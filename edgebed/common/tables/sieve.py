"""Filters out the rows that are damaged, or are not requests."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebed.common.tables.amounts import Values
from edgebed.common.tables.base import Rows
from edgebed.common.tables.skips import Skip, Skips
from edgebed.common.tables.text import Mask


class RowFilter:
    """Tracks which rows are still in use. A row that drops out is counted once, for its first reason."""

    def __init__(self, rows: Rows, skips: Skips) -> None:
        self._rows, self._skips = rows, skips
        self.kept = np.ones(len(rows.lines), bool)
        self._damaged = list(rows.damaged)

    def leave_out(self, mask: Mask, reason: str) -> None:
        self._skips.add_left_out(self._rows.lines[mask & self.kept].tolist(), reason)
        self.kept &= ~mask

    def reject(self, mask: Mask, reason: str) -> None:
        self._damaged += [Skip(line, reason) for line in self._rows.lines[mask & self.kept].tolist()]
        self.kept &= ~mask

    def sound(self, values: Values) -> NDArray[Any]:
        for place, reason in values.faults.items():
            if self.kept[place]:
                self._damaged.append(Skip(int(self._rows.lines[place]), reason))
                self.kept[place] = False
        return values.numbers

    def count_damage(self) -> None:
        if self._damaged:
            fillers = self._rows.fillers()
            self._skips.add_damaged([skip for skip in self._damaged if skip.line not in fillers])
