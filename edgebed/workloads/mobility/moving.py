"""Puts each request in the cell where its user is. What the user asks for, and when, stays the same."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from edgebed.common.errors import BadKey
from edgebed.common.seeds import stream
from edgebed.topologies.network import Topology
from edgebed.workloads.base import Workload, WorkloadSettings
from edgebed.workloads.mobility.positions import nearest_cells
from edgebed.workloads.mobility.settings import Mobility
from edgebed.workloads.mobility.track_file import read_fixes
from edgebed.workloads.mobility.tracks import Tracks, random_waypoints
from edgebed.workloads.mobility.walks import Walks, neighbouring_cells
from edgebed.workloads.video.viewings import VideoWorkload

_KEY = "workload.mobility"
_USERS_PER_CELL = 100
_MOST_USERS = 1_000_000
_DRAWS_FOR_A_USER_UNDER_WAY = 1000


def moved(workload: Workload, settings: WorkloadSettings, topology: Topology, seed: int) -> Workload:
    if (mobility := settings.mobility) is None:
        return workload
    if (mobility.file or mobility.speed is not None) and not topology.radio:
        raise BadKey(_KEY, "needs stations that users can be near to or far from. Add the table [topology.radio].")
    if len(topology.cells) == 1 and not (mobility.file or mobility.speed is not None):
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
    """Returns whether one client stands for each whole cell."""
    return list(workload.client_names) == [cell.users for cell in topology.cells]


def _walking(workload: Workload, until_s: float, mobility: Mobility, topology: Topology, seed: int) -> Workload:
    walks: Walks | Tracks
    if mobility.file:
        workload, walks = _on_file_tracks(workload, Path(mobility.file), topology, seed)
    else:
        workload, homes = _with_lasting_users(workload, mobility, topology, seed)
        if mobility.dwell:
            neighbours = neighbouring_cells(topology, mobility.neighbours)
            walks = Walks(homes, neighbours, mobility.dwell / 1000, until_s, seed)
        else:
            assert topology.sites and mobility.speed is not None
            walks = random_waypoints(homes, topology.sites, mobility.speed, until_s, seed)
    cells = walks.cells_at(workload.clients, workload.times, workload.cells)
    true_demand = partial(_carried_demand, workload, cells) if workload.true_demand else None
    return replace(workload, cells=cells, walks=walks, true_demand=true_demand)


def _with_lasting_users(
    workload: Workload, mobility: Mobility, topology: Topology, seed: int
) -> tuple[Workload, NDArray[np.int32]]:
    """Returns the workload with a client for each user, and the users' home cells."""
    if not _is_anonymous(workload, topology):
        if mobility.users_per_cell:
            raise BadKey(f"{_KEY}.users_per_cell", "has no use, as the trace's own clients move. Remove it.")
        return workload, workload.cells[np.unique(workload.clients, return_index=True)[1]]
    each = mobility.users_per_cell or _USERS_PER_CELL
    if each * workload.cell_count > _MOST_USERS:
        raise BadKey(f"{_KEY}.users_per_cell", f"makes over {_MOST_USERS:,} users. Lower it.")
    homes = np.repeat(np.arange(workload.cell_count, dtype=np.int32), each)
    chosen = stream(seed, "users").integers(each, size=len(workload.cells), dtype=np.int32)
    clients = workload.cells * each + chosen[workload.visits()]
    return replace(workload, clients=clients, client_names=[f"user{number}" for number in range(len(homes))]), homes


def _on_file_tracks(workload: Workload, path: Path, topology: Topology, seed: int) -> tuple[Workload, Tracks]:
    """Puts the users on a file's tracks.

    A trace's client follows the track of its name. A request with no client goes to a user who is under way.
    """
    assert topology.sites
    fixes = read_fixes(path, topology.sites)
    tracks = Tracks(fixes.users, fixes.times, fixes.points, topology.sites, float(workload.times[workload.warmup]))
    numbers = {name: number for number, name in enumerate(fixes.names)}
    notes = [f"{path.name}: {len(numbers):,} users over {fixes.times.max():,.0f} s, from the first measured request on"]
    if fixes.skipped:
        notes.append(f"{path.name}: rows that have no position: {fixes.skipped:,}")
    if _is_anonymous(workload, topology):
        clients = _users_under_way(tracks, workload.times, seed)[np.searchsorted(workload.visits(), workload.visits())]
    else:
        if numbers.keys().isdisjoint(workload.client_names):
            raise BadKey(f"{_KEY}.file", "has none of the trace's clients. Give its users the clients' names.")
        renamed = [numbers.setdefault(name, len(numbers)) for name in workload.client_names]
        clients = np.array(renamed, np.int32)[workload.clients]
        if len(numbers) > tracks.user_count:
            notes.append(f"clients that have no track, and stay in their cells: {len(numbers) - tracks.user_count:,}")
    return replace(workload, clients=clients, client_names=list(numbers), notes=[*workload.notes, *notes]), tracks


def _users_under_way(tracks: Tracks, times: NDArray[np.float64], seed: int) -> NDArray[np.int32]:
    """Draws a user for each time. If nobody is found to be under way then, the last draw stands."""
    random, users, unsettled = stream(seed, "users"), np.zeros(len(times), np.int32), np.arange(len(times))
    for _ in range(min(_DRAWS_FOR_A_USER_UNDER_WAY, 10 * tracks.user_count)):
        users[unsettled] = random.integers(tracks.user_count, size=len(unsettled))
        unsettled = unsettled[~tracks.are_under_way(users[unsettled], times[unsettled])]
    return users


def _carried_demand(at_home: Workload, cells: NDArray[np.int32]) -> NDArray[np.float64]:
    """Spreads each home cell's demand over the cells, as its users' requests were spread over the whole run."""
    visits = np.zeros((at_home.cell_count, at_home.cell_count))
    np.add.at(visits, (cells, at_home.cells), 1)
    idle = np.flatnonzero(~visits.any(axis=0))
    visits[idle, idle] = 1
    return np.asarray(visits / visits.sum(axis=0) @ at_home.known_demand())
