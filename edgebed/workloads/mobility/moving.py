"""Puts each request in the cell where its user is. What the user asks for, and when, stays the same."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from edgebed.common.errors import BadKey
from edgebed.common.seeds import stream
from edgebed.topologies.network import Topology
from edgebed.workloads.base import Workload, WorkloadSettings
from edgebed.workloads.mobility.positions import nearest_cells
from edgebed.workloads.mobility.settings import Mobility
from edgebed.workloads.mobility.walks import Walks, neighbouring_cells
from edgebed.workloads.video.viewings import VideoWorkload

_KEY = "workload.mobility"
_USERS_PER_CELL = 100
_MOST_USERS = 1_000_000


def moved(workload: Workload, settings: WorkloadSettings, topology: Topology, seed: int) -> Workload:
    if (mobility := settings.mobility) is None:
        return workload
    if len(topology.cells) == 1:
        raise BadKey(_KEY, "needs cells to move between, and there is one. Add cells, or remove it.")
    if mobility.columns:
        cells, notes = nearest_cells(workload, mobility, topology, seed)
        extra = {name: workload.extra[name] for name in getattr(settings, "extra", None) or ()}
        clients = cells if _is_anonymous(workload, topology) else workload.clients
        return replace(workload, cells=cells, clients=clients, extra=extra, notes=[*workload.notes, *notes])
    walking = partial(_walking, mobility=mobility, topology=topology, seed=seed)
    if not isinstance(workload, VideoWorkload):
        return walking(workload, workload.times[-1])
    starts = walking(workload.starts, 2 * workload.times[-1])  # stalls make viewings last longer than planned
    return VideoWorkload.of_starts(starts, workload.viewings.playback, workload.chances, seed)


def _is_anonymous(workload: Workload, topology: Topology) -> bool:
    """Say whether one client stands for each whole cell."""
    return list(workload.client_names) == [cell.users for cell in topology.cells]


def _walking(workload: Workload, until_s: float, mobility: Mobility, topology: Topology, seed: int) -> Workload:
    assert mobility.dwell
    if _is_anonymous(workload, topology):
        each = mobility.users_per_cell or _USERS_PER_CELL
        if each * workload.cell_count > _MOST_USERS:
            raise BadKey(f"{_KEY}.users_per_cell", f"makes over {_MOST_USERS:,} users. Lower it.")
        homes = np.repeat(np.arange(workload.cell_count, dtype=np.int32), each)
        chosen = stream(seed, "users").integers(each, size=len(workload.cells), dtype=np.int32)
        clients = workload.cells * each + (chosen if workload.downloads is None else chosen[workload.downloads])
        workload = replace(workload, clients=clients, client_names=[f"user{number}" for number in range(len(homes))])
    elif mobility.users_per_cell:
        raise BadKey(f"{_KEY}.users_per_cell", "has no use, as the trace's own clients move. Remove it.")
    else:
        homes = workload.cells[np.unique(workload.clients, return_index=True)[1]]
    walks = Walks(homes, neighbouring_cells(topology, mobility.neighbours), mobility.dwell / 1000, until_s, seed)
    cells = walks.cells_at(workload.clients, workload.times, workload.cells)
    true_demand = partial(_carried_demand, workload, cells) if workload.true_demand else None
    return replace(workload, cells=cells, walks=walks, true_demand=true_demand)


def _carried_demand(at_home: Workload, cells: NDArray[np.int32]) -> NDArray[np.float64]:
    """Each home's demand is spread over the cells as its users' requests were, over the whole run."""
    visits = np.zeros((at_home.cell_count, at_home.cell_count))
    np.add.at(visits, (cells, at_home.cells), 1)
    idle = np.flatnonzero(~visits.any(axis=0))
    visits[idle, idle] = 1
    return np.asarray(visits / visits.sum(axis=0) @ at_home.known_demand())
