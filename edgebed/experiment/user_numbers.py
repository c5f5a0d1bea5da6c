"""Says which user makes each request."""

import numpy as np
from numpy.typing import NDArray

from edgebed.topologies.network import Topology
from edgebed.workloads.base import Workload


def user_numbers(workload: Workload, topology: Topology) -> NDArray[np.int64]:
    """Returns the number of each request's user.

    A named client is one user for the whole run. A cell's anonymous client stands for passers-by, each of whom makes
    one request, download or viewing. The warm-up's passers-by have negative numbers.
    """
    is_anonymous = workload.anonymous_clients(topology)
    named = 0 if is_anonymous.all() else len(is_anonymous)
    visits = workload.visits().astype(np.int64)
    first_measured = visits[workload.warmup]
    passers = np.where(visits < first_measured, -1 - visits, named + visits - first_measured)
    return np.where(is_anonymous[workload.clients], passers, workload.clients)
