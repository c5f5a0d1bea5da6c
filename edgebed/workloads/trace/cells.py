"""Puts a trace's requests in the network's cells: by the stations' names, by numbers, or else at random."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from edgebed.common.errors import BadKey, brief
from edgebed.common.seeds import stream
from edgebed.common.tables.values import is_unknown
from edgebed.topologies.file.names import some
from edgebed.topologies.network import Topology
from edgebed.workloads.mobility.positions import carry_forward
from edgebed.workloads.trace.columns import Named

SEPARATOR = "\x1f"  # between the values of several columns that may each name the cell

_NO_CELL = -1
_WHOLE_NUMBER = re.compile(r"\+?(\d{1,20})(?:[.,]0{1,2})?")


@dataclass
class CellNames:
    """Holds what a trace's files call their cells. The network is not known while they are read."""

    is_settled: bool = False  # true once the first table has decided which columns name the cell
    headings: Sequence[str] = ()
    is_certain: bool = False  # otherwise these columns count only if one of them names the stations
    are_numbers: bool = False  # the format says that they count from 0
    numbers: dict[str, int] = field(default_factory=dict)  # a number for each distinct row, in order of appearance
    first_lines: list[tuple[Path, int]] = field(default_factory=list)

    def column(self, place: int = 0) -> list[str]:
        """Returns one heading's value in each distinct row. A missing one is empty."""
        values = ((row + SEPARATOR * place).split(SEPARATOR)[place] for row in self.numbers)
        return ["" if is_unknown(value) or value == "-1" else value for value in values]

    def where(self, row: int) -> str:
        return "{}, line {}".format(*self.first_lines[row])


def assign_cells(
    names: CellNames, rows: NDArray[np.int64] | None, topology: Topology, cell_ids: bool | None, notes: list[str]
) -> NDArray[np.int32] | None:
    """Returns each request's cell, or -1 where it has none. `rows` has the requests' numbers in `names`."""
    if rows is None:
        return None
    cells = None if cell_ids is False or names.are_numbers else _by_station(names, topology, notes)
    values = names.column()
    if cells is None and not (names.is_certain and any(values)):
        if any(values):
            notes.append(
                f"{' and '.join(names.headings)} is not used, as it names no station. "
                "With workload.cell_ids = true it gives the cells"
            )
        return None
    if cells is None:
        cells = _as_they_appear(values, len(topology.cells), notes) if cell_ids else _by_number(names, rows, topology)
    return np.array(cells, np.int32)[rows]


def fill_in_cells(
    cells: NDArray[np.int32] | None, clients: Named | None, count: int, cell_count: int, seed: int, notes: list[str]
) -> NDArray[np.int32]:
    """Gives each request without a cell the one where its client last was, or else one that the seed picks."""
    if cells is not None and cells.min() > _NO_CELL:
        return cells
    users = _users(clients, count)
    chosen = np.arange(users.max() + 1, dtype=np.int32) % cell_count
    stream(seed, "cells").shuffle(chosen)
    if cells is None:
        if len(chosen) == 1 < min(cell_count, count):
            notes.append('has one client, so one cell. columns = { client = "" } spreads its requests over all')
        return chosen[users] if clients else chosen
    is_known = cells != _NO_CELL
    notes.append(f"requests with no cell, put in their client's last or else in any: {np.count_nonzero(~is_known):,}")
    cells = np.where(is_known, cells, chosen[users])
    carry_forward(cells, is_known, users)
    return cells


def _users(clients: Named | None, count: int) -> NDArray[np.int32]:
    """Numbers the users. Each request whose client is not known comes from a user of its own."""
    if clients is None:
        return np.arange(count, dtype=np.int32)
    is_named = np.array([not is_unknown(name) for name in clients.names])
    if is_named.all():
        return clients.numbers
    users = (np.cumsum(is_named, dtype=np.int32) - 1)[clients.numbers]
    unnamed = np.flatnonzero(~is_named[clients.numbers])
    users[unnamed] = np.count_nonzero(is_named) + np.arange(len(unnamed))
    return users


def _by_station(names: CellNames, topology: Topology, notes: list[str]) -> list[int] | None:
    """Returns the cell of each distinct row if a column names the stations, and refuses one that names only some."""
    stations = _StationNames(topology)
    whole, partial = {}, {}
    for place, heading in enumerate(names.headings):
        values = names.column(place)
        cells = [stations.cell_of(value) if value else _NO_CELL for value in values]
        strangers = [row for row, value in enumerate(values) if value and cells[row] == _NO_CELL]
        if max(cells) > _NO_CELL and strangers:
            partial[heading] = values, strangers
        elif max(cells) > _NO_CELL:
            whole[heading] = cells
    if len(set(map(tuple, whole.values()))) > 1:
        first = next(iter(whole))
        raise BadKey("workload.columns", f'{" and ".join(whole)} both name stations. Choose: cell = "{first}".')
    if whole:
        heading, cells = next(iter(whole.items()))
        notes.append(f"{heading} names the stations: {len(set(cells) - {_NO_CELL}):,} of {len(topology.cells):,}")
        return cells
    if partial:
        heading, (values, strangers) = next(iter(partial.items()))
        unknown = brief(some(list(dict.fromkeys(values[row] for row in strangers))))
        are_numbers = names.is_certain and all(map(_WHOLE_NUMBER.fullmatch, filter(None, values)))
        raise BadKey(
            "topology",
            f"has no station named {unknown}, though the other values of {heading} are its stations. The first is in "
            f"{names.where(strangers[0])}. The stations are {stations.listed}. Add the missing ones, or keep the "
            f"others' rows with workload.where"
            + (". If the cells count from 0, set workload.cell_ids = false." if are_numbers else "."),
        )
    return None


class _StationNames:
    """Finds a cell by its station's label or host name. Letter case and leading zeros count only where they must."""

    def __init__(self, topology: Topology) -> None:
        nodes = [topology.nodes[cell.station] for cell in topology.cells]
        names = {(name, cell) for cell, node in enumerate(nodes) for name in (*node.labels, node.name)}
        self._exact = _unique(names)
        self._loose = _unique({(_plain(name), cell) for name, cell in names})
        self.listed = brief(some([node.labels[0] if node.labels else node.name for node in nodes]))

    def cell_of(self, name: str) -> int:
        return self._exact.get(name, self._loose.get(_plain(name), _NO_CELL))


def _unique(pairs: set[tuple[str, int]]) -> dict[str, int]:
    counts = Counter(name for name, _ in pairs)
    return {name: cell for name, cell in pairs if counts[name] == 1}


def _plain(name: str) -> str:
    number = _WHOLE_NUMBER.fullmatch(name)
    return str(int(number[1])) if number else unicodedata.normalize("NFKC", name).casefold()


def _as_they_appear(values: Sequence[str], cell_count: int, notes: list[str]) -> list[int]:
    numbers = {value: number for number, value in enumerate(dict.fromkeys(filter(None, values)))}
    if len(numbers) > cell_count:
        raise BadKey(
            "topology",
            f"has {cell_count} cells, but the trace has {len(numbers):,}. "
            "Give it as many, which in a tree is topology.cells.",
        )
    shown = ", ".join(f"{value} is {numbers[value]}" for value in list(numbers)[:5])
    notes.append(f"{len(numbers):,} cells match no station's name, and are numbered as they appear: {brief(shown)}")
    return [numbers.get(value, _NO_CELL) for value in values]


def cell_number(value: str) -> int | None:
    number = _WHOLE_NUMBER.fullmatch(value)
    return int(number[1]) if number else None


def _by_number(names: CellNames, rows: NDArray[np.int64], topology: Topology) -> list[int]:
    """Returns the cell of each distinct row, counting from 0. Only those of the requests that run have to exist."""
    values, count = names.column(), len(topology.cells)
    numbers = {row: cell_number(values[row]) for row in np.flatnonzero(np.bincount(rows)).tolist() if values[row]}
    as_ids = f"If the trace's {len(numbers):,} cells are ids, set workload.cell_ids = true."
    cells = {row: number for row, number in numbers.items() if number is not None}
    if len(cells) < len(numbers):
        row = min(numbers.keys() - cells.keys())
        raise BadKey(
            "topology",
            f"has no station named {brief(values[row])!r}, which is the cell in {names.where(row)}. "
            f"The stations are {_StationNames(topology).listed}. {as_ids}",
        )
    highest = max(cells.values(), default=0)
    if highest >= count:
        row = max(cells, key=cells.__getitem__)
        more = f" Otherwise give it {highest + 1}, which in a tree is topology.cells."
        raise BadKey(
            "topology",
            f"has {count} cells, but {names.where(row)}, has cell {highest}, and cells count from 0. {as_ids}"
            + (more if highest < 10 * max(len(cells), count) else ""),
        )
    return [cells.get(row, _NO_CELL) for row in range(len(values))]
