"""Says which user makes each request."""

import numpy as np
from numpy.typing import NDArray

from edgebed.topologies.network import Topology
from edgebed.workloads.base import Workload


def anonymous_clients(workload: Workload, topology: Topology) -> NDArray[np.bool_]:
    """Marks the clients that stand for a whole cell."""
    hosts = {cell.users for cell in topology.cells}
    return np.array([name in hosts for name in workload.client_names])


def user_numbers(workload: Workload, topology: Topology) -> NDArray[np.int64]:
    """Returns the number of each request's user.

    A named client is one user for the whole run. A cell's anonymous client stands for passers-by, each of whom makes
    one request, download or viewing. The warm-up's passers-by have negative numbers.
    """
    is_anonymous = anonymous_clients(workload, topology)
    named = 0 if is_anonymous.all() else len(is_anonymous)
    visits = workload.visits().astype(np.int64)
    first_measured = visits[workload.warmup]
    passers = np.where(visits < first_measured, -1 - visits, named + visits - first_measured)
    return np.where(is_anonymous[workload.clients], passers, workload.clients)
