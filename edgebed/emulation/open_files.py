"""How many requests are under way at once, and the open files that an emulation needs for them and its network."""

import numpy as np
from numpy.typing import NDArray

from edgebed.common.descriptors import allow_open_files
from edgebed.common.errors import BadInput
from edgebed.experiment.build import Experiment
from edgebed.experiment.plan import Plan
from edgebed.experiment.wire import IDLE_TIMEOUT_S
from edgebed.topologies.network import Topology
from edgebed.workloads.base import Workload

_OWN = 256
_ROUND_TRIPS = 2
_PER_CONNECTION = 2  # its two ends, or at a cache the asker's connection and the fetch's
_REAL_PER_HOST, _REAL_PER_LINK = 8, 2
_VIRTUAL_PER_HOST = 2  # its namespace and its TAP device
_VIRTUAL_PER_CACHE = 4  # two listeners, and two sockets that are made ahead


def most_within(times: NDArray[np.float64], span: float) -> int:
    """Returns the largest number of these sorted times that fall within any interval of length `span`."""
    return int((np.searchsorted(times, times + span, side="right") - np.arange(len(times))).max(initial=0))


def require_open_files(experiment: Experiment) -> None:
    run, topology, workload = experiment.scenario.run, experiment.topology, experiment.workload
    at_once, longest_s = 1, 0.0
    if run.pace == "timed":
        longest_s = max(state.longest_fetch_ms() for state in topology.states) / 1000
        at_once = most_within(np.sort(workload.measured_times()), _ROUND_TRIPS * longest_s)
    if run.is_virtual:
        needed = _in_one_process(topology, at_once, _kept_connections(workload, longest_s))
    else:  # every process inherits the network's descriptors
        network = _REAL_PER_HOST * len(topology.nodes) + _REAL_PER_LINK * len(topology.links)
        needed = _OWN + network + _PER_CONNECTION * at_once
    needed += _PER_CONNECTION * _idle_radio_connections(experiment)
    most = allow_open_files(needed)
    if most is not None:
        raise BadInput(
            f"{len(topology.nodes):,} hosts and up to {at_once:,} requests at once need {needed:,} open files, and the "
            f"limit is {most:,}. Raise ulimit -Hn, or use fewer hosts or a lower workload.rate."
        )


def _idle_radio_connections(experiment: Experiment) -> int:
    """Returns how many connections radio users may keep open between their requests."""
    topology, workload = experiment.topology, experiment.workload
    if not (topology.radio and experiment.radio_users.ask_again) or Plan.of(experiment).users_share_connections:
        return 0
    users = experiment.radio_users.numbers[workload.measured]
    user_cell_pairs = len(np.unique(users * workload.cell_count + workload.cells[workload.measured]))
    if experiment.scenario.run.pace == "timed":
        return min(user_cell_pairs, most_within(np.sort(workload.measured_times()), IDLE_TIMEOUT_S))
    quickest_ms = min(topology.rtt_ms(cell.users, cell.station) for cell in topology.cells)
    return min(user_cell_pairs, round(1000 * IDLE_TIMEOUT_S / max(1, quickest_ms)))


def _in_one_process(topology: Topology, at_once: int, kept: int) -> int:
    """Returns how many open files the virtual clock needs.

    The virtual clock's one process holds both ends of every connection.

    Users keep their connections to their station, and the station as many to its upstream. Each further cache on a
    request's path needs one more while the request is under way.
    """
    network = _VIRTUAL_PER_HOST * len(topology.nodes) + _VIRTUAL_PER_CACHE * len(topology.caches) + len(topology.cells)
    longest_path = max(len(topology.path(cell.station, topology.origin)) for cell in topology.cells)
    return _OWN + network + _PER_CONNECTION * (2 * kept + longest_path * at_once)


def _kept_connections(workload: Workload, longest_s: float) -> int:
    """Returns the sum, over the cells, of the most requests that each has under way at once."""
    times, cells = workload.measured_times(), workload.cells[workload.measured]
    order = np.lexsort((times, cells))
    by_cell = np.split(times[order], np.flatnonzero(np.diff(cells[order])) + 1)
    return sum(most_within(cell_times, longest_s) for cell_times in by_cell)
