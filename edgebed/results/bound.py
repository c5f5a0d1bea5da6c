"""The least mean delay that any fixed placement could give: the LP relaxation of the placement problem.

Written out, that LP has a variable for each object, cell and cache, and takes minutes. Its dual has one price for each
cache's room. At given prices each object's best set of copies follows directly, because the network is a tree, and that
gives a valid bound and a cutting plane. HiGHS finds the prices that the planes so far favour, until the two meet.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebed.experiment.build import Experiment
from edgebed.results.schema import Bound
from edgebed.scenarios.settings.schema import SchemeChoice
from edgebed.schemes.base import Demand
from edgebed.topologies.hierarchy import Star, is_star

_Floats = NDArray[np.float64]

_MOST_CACHES = 12
_MOST_ENTRIES = 2_000_000  # caches × caches × objects
_MOST_ROUNDS = 400
_CLOSE_ENOUGH = 1e-5
_REQUESTS_PER_SLOT = 10  # with fewer, hindsight mostly places objects for the one request that it has foreseen


def bounds(experiment: Experiment, measured_ms: Iterable[float]) -> Bound | None:
    """Returns the bounds that lie below all these measured means, or None where there are none.

    At timed pace a delayed hit waits for only part of a fetch, which the LP knows nothing of. It also needs a tree, and
    the same requests for each placement.
    """
    workload, topology, run = experiment.workload, experiment.topology, experiment.scenario.run
    if not run.bound or run.pace == "timed" or topology.radio or len(topology.caches) > _MOST_CACHES:
        return None
    if (
        len(topology.caches) ** 2 * len(workload.sizes) > _MOST_ENTRIES
        or not is_star(topology)
        or experiment.scenario.workload.is_closed_loop
        or experiment.scenario.events
    ):
        return None
    computed: dict[str, float] = {}
    if workload.measured_count >= _REQUESTS_PER_SLOT * _slots(experiment):
        computed["hindsight_ms"] = round(least_mean_ms(experiment, workload.counts(workload.measured)), 3)
    if workload.true_demand:
        computed["expected_ms"] = round(least_mean_ms(experiment, workload.true_demand()), 3)
    # A scheme can do better by changing its copies, by having caches of its own, or by luck in a short run.
    best_ms = round(min(measured_ms, default=np.inf), 3)
    holding = {name: bound_ms for name, bound_ms in computed.items() if bound_ms <= best_ms}
    return Bound(**holding) if holding else None


def checked_extras(extras: Mapping[str, Any], choice: SchemeChoice, experiment: Experiment) -> Mapping[str, Any]:
    """Withdraws the claim of Belady's policy to be a bound, where the scenario breaks what its proof assumes."""
    if choice.entry.is_plugin or not extras.get("is_bound"):
        return extras
    if experiment.scenario.run.pace == "timed":
        because = 'at timed pace it ignores how long a fetch takes. It is one with run.pace = "sequential"'
    elif experiment.content:
        because = "it does not foresee that copies expire or change"
    else:
        return extras
    return {**extras, "is_bound": False, "because": because}


def _slots(experiment: Experiment) -> float:
    """Returns the objects of mean size that all caches hold together."""
    sizes, limits = experiment.workload.sizes, experiment.cache_limits().values()
    return float(sum(min(len(sizes), limit if counts else limit / sizes.mean()) for limit, counts in limits))


def least_mean_ms(experiment: Experiment, demand: Demand) -> float:
    from scipy.optimize import linprog  # takes half a second to import

    dual = _Dual(experiment, demand)
    count = len(dual.open)
    planes, heights = [], []
    best_prices = prices = np.zeros(count)
    best = -np.inf
    for _ in range(_MOST_ROUNDS):
        delay, excess = dual.at(prices)
        bound = delay + float(prices @ excess)
        if bound > best:
            best, best_prices = bound, prices
        planes.append([1, *-excess])
        heights.append(delay)
        # No cache's whole room is worth more than the delay with no cache at all.
        limits = [(None, None), *[(0, dual.uncached_ms)] * count]
        solution = linprog([-1] + [0] * count, A_ub=planes, b_ub=heights, bounds=limits, method="highs")
        if not solution.success or -solution.fun - best <= _CLOSE_ENOUGH * dual.uncached_ms:
            break
        prices = (best_prices + solution.x[1:]) / 2  # half a step: a whole one swings from corner to corner
    cells = experiment.topology.cells
    access_ms = np.array([experiment.topology.rtt_ms(cell.users, cell.station) for cell in cells])
    return float(best + access_ms @ demand.sum(axis=1) / demand.sum())


class _Dual:
    """The Lagrangian dual of the placement problem.

    Caches go by number: the core is 0, and the base stations follow. The origin comes last.
    """

    def __init__(self, experiment: Experiment, demand: Demand) -> None:
        star, limits = Star(experiment.topology), experiment.cache_limits()
        wanted = demand.any(axis=0)
        sizes = experiment.workload.sizes[wanted]
        self._demand = demand[:, wanted] / demand.sum()
        self._spokes = np.array([star.spoke_us[host] / 1000 for host in (*star.caches, star.origin)])
        self.uncached_ms = float((self._spokes[1:-1] + self._spokes[-1]) @ self._demand.sum(axis=1))
        self.open = [number for number, host in enumerate(star.caches) if limits[host][0]]
        self._shares = np.zeros((len(self._spokes), len(sizes)))  # of each cache's room, that each object takes
        for number in self.open:
            limit, counts_objects = limits[star.caches[number]]
            self._shares[number] = (1 if counts_objects else sizes) / limit

    def at(self, prices: _Floats) -> tuple[float, _Floats]:
        """Returns the mean delay at these prices, and by how much each cache is overfilled.

        Each object rents the copies that pay best.
        """
        rents = np.full(self._shares.shape, np.inf)
        rents[self.open], rents[-1] = prices[:, None] * self._shares[self.open], 0
        # An object has one shared copy, the nearest to the core. Each station either uses that, or rents its own.
        sources = np.array([*self.open, len(rents) - 1])
        totals = [rents[source] + np.minimum(rents[1:-1], self._delays(source)).sum(axis=0) for source in sources]
        shared = sources[np.argmin(totals, axis=0)]
        delays = self._delays(shared)
        held = np.arange(len(rents))[:, None] == shared
        held[1:-1] |= rents[1:-1] < delays
        return float(delays[~held[1:-1]].sum()), (self._shares * held).sum(axis=1)[self.open] - 1

    def _delays(self, source: int | NDArray[np.intp]) -> _Floats:
        """Returns the delays as [cell, object] of using the copy at `source`, which may differ by object."""
        is_elsewhere = np.arange(1, len(self._spokes) - 1)[:, None] != source
        distances = np.where(is_elsewhere, self._spokes[1:-1, None] + self._spokes[source], 0)
        return np.asarray(self._demand * distances)
