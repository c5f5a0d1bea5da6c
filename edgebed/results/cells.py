"""Each cell's figures."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from edgebed.experiment.record import Record
from edgebed.results.savings import knows_uncached_delay
from edgebed.results.schema import CellSummary, WorstCell
from edgebed.results.served import ServedRequests, ratio, saving
from edgebed.scenarios.settings.schema import Scenario
from edgebed.topologies.network import Topology
from edgebed.workloads.base import Workload

_SUMS = ("served", "hits", "bytes", "first_byte_ms", "complete_ms")


class CellMeter:
    """Adds up the served requests of each cell."""

    def __init__(self, scenario: Scenario, topology: Topology, workload: Workload, record: Record) -> None:
        self._topology = topology
        self._knows_uncached_delay = knows_uncached_delay(scenario, topology)
        self._cells = record.chosen_cells if topology.radio else workload.cells[workload.measured]
        self._is_hit = np.array([route.tier != "origin" for route in record.routes])
        self._has_body = np.array([route.has_body for route in record.routes])
        self.sums = {name: np.zeros(len(topology.cells)) for name in _SUMS}
        self.failed = np.bincount(self._cells[list(record.failures)], minlength=len(topology.cells))

    def add(self, served: ServedRequests, sizes: NDArray[np.float64]) -> None:
        cells = self._cells[served.rows].astype(np.intp)
        hits, body_bytes = self._is_hit[served.route], sizes * self._has_body[served.route]
        columns = None, hits, body_bytes, served.first_byte_ms, served.complete_ms
        for name, column in zip(_SUMS, columns, strict=True):
            self.sums[name] += np.bincount(cells, column, len(self.failed))

    @property
    def delay_saving(self) -> float | None:
        return saving(self.sums["first_byte_ms"].sum(), self._uncached_ms().sum())

    def by_station(self) -> list[CellSummary]:
        """Returns the cells that had requests. Cells that share a station are one, as in requests.csv."""
        stations = self._topology.station_numbers()
        columns = self.sums | {"failed": self.failed, "uncached_ms": self._uncached_ms()}
        sums = {name: np.bincount(stations, column) for name, column in columns.items()}
        served, requests = sums["served"], sums["served"] + sums["failed"]
        return [
            CellSummary(
                cell=cell,
                requests=int(requests[cell]),
                failed=int(sums["failed"][cell]),
                hit_ratio=ratio(sums["hits"][cell], requests[cell]),
                mean_access_delay_ms=ratio(sums["first_byte_ms"][cell], served[cell]),
                mean_complete_ms=ratio(sums["complete_ms"][cell], served[cell]),
                delay_saving=saving(sums["first_byte_ms"][cell], sums["uncached_ms"][cell]),
            )
            for cell in np.flatnonzero(requests).tolist()
        ]

    def _uncached_ms(self) -> NDArray[np.float64]:
        """Returns the sum of each cell's delays with no cache. Zeros, where that is unknown, give no saving."""
        topology, total_ms = self._topology, np.zeros(len(self.failed))
        if self._knows_uncached_delay:
            for cell in np.flatnonzero(self.sums["served"]).tolist():
                users, first = topology.cells[cell].users, topology.first_caches[cell]
                to_origin_ms = topology.rtt_ms(users, first) + topology.rtt_ms(first, topology.origin)
                total_ms[cell] = self.sums["served"][cell] * to_origin_ms
        return total_ms


def slowest_first(cells: Iterable[CellSummary]) -> list[CellSummary]:
    """Sorts cells by their mean delay. A cell that was served nothing is the slowest."""
    return sorted(cells, key=lambda cell: -(np.inf if cell.mean_access_delay_ms is None else cell.mean_access_delay_ms))


def worst_cell(cells: Sequence[CellSummary]) -> WorstCell:
    if not cells:
        return WorstCell()
    worst = slowest_first(cells)[0]
    return WorstCell(cell=worst.cell, mean_access_delay_ms=worst.mean_access_delay_ms, hit_ratio=worst.hit_ratio)


def fairness(cells: Iterable[CellSummary]) -> float | None:
    """Returns Jain's index of the cells' mean delays."""
    delays = np.array([cell.mean_access_delay_ms for cell in cells if cell.mean_access_delay_ms is not None])
    return ratio(delays.sum() ** 2, len(delays) * (delays**2).sum())
