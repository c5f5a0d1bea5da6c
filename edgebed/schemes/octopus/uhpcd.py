"""Computes the delay that a copy saves, and runs UHPCD, which repeatedly places the copy that saves most."""

from collections.abc import Collection, Iterator, Sequence
from heapq import heapify, heappop, heapreplace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgebed.schemes.base import Demand, ObjectId, World
from edgebed.topologies.hierarchy import Hierarchy, Star

Whole = NDArray[np.int64]


class Savings:
    """The delay that a copy in each cache saves each cell.

    Caches go by number: the cores, and then the base stations. Delays are whole microseconds.
    """

    def __init__(self, world: World, net: Hierarchy) -> None:
        self.hosts = net.caches
        self.capacities = [world.capacities[host] for host in self.hosts]
        self.table = self._table_of(net)  # [cache, cell]: what a copy there saves one request, against the origin
        distinct = {id(capacity.weights): capacity.weights for capacity in self.capacities}
        ranges = {key: (min(weights), max(weights)) for key, weights in distinct.items()}
        self.lightest = [ranges[id(capacity.weights)][0] for capacity in self.capacities]
        is_sized = any(least < most for least, most in ranges.values())
        self._sizes = world.sizes if is_sized else None

    def whole(self, demand: Demand) -> Whole:
        """Returns the demand as [object, cell].

        Probabilities are scaled up to whole numbers, whose sums have no rounding to break a tie.
        """
        if (demand % 1).any():
            most = min(2**40, 2**62 // max(1, int(self.table.sum(axis=1).max())))
            demand = np.ceil(demand * (most / demand.max()))
        return np.ascontiguousarray(demand.T, np.int64)

    def gains(self, demand: Sequence[int], holders: Collection[int]) -> list[int]:
        """Returns by how much one more copy in each cache would lower the delay of one object's requests."""
        cells = np.flatnonzero(counts := np.asarray(demand))
        saved = self.table[:, cells]
        gains: list[int] = (np.maximum(0, saved - saved[list(holders)].max(axis=0, initial=0)) @ counts[cells]).tolist()
        return gains

    def worth(self, saving: int, obj: ObjectId) -> float:
        """Returns the score of a copy that saves this much.

        Where objects take unequal room, copies compete by what they save for each byte.
        """
        return saving / self._sizes[obj] if self._sizes else saving

    def _table_of(self, net: Hierarchy) -> Whole:
        to_caches = np.array([net.from_cells_us(host) for host in self.hosts])
        return np.asarray(np.maximum(0, net.from_cells_us(net.origin) - to_caches))


class StarSavings(Savings):
    """`Savings` for the paper's tree, in time that is linear in the number of cells. The core is cache 0."""

    def __init__(self, world: World, star: Star) -> None:
        spokes, to_origin = np.array([star.spoke_us[host] for host in star.caches]), star.spoke_us[star.origin]
        # What a copy in each cache saves a request from another cell (`shared`), and one from its own cell (`local`).
        self.shared: list[int] = np.maximum(0, to_origin - spokes).tolist()
        self.local: list[int] = (spokes + to_origin).tolist()
        super().__init__(world, star)

    def gains(self, demand: Sequence[int], holders: Collection[int]) -> list[int]:
        by_cache = [0, *demand]
        for holder in holders:  # no other copy can beat a cell's own
            by_cache[holder] = 0
        total, best = sum(by_cache), max(map(self.shared.__getitem__, holders), default=0)
        return [
            (own_saving - best) * local + ((shared - best) * (total - local) if shared > best else 0)
            for shared, own_saving, local in zip(self.shared, self.local, by_cache, strict=True)
        ]

    def _table_of(self, net: Hierarchy) -> Whole:
        table = np.repeat(np.array(self.shared, np.int64)[:, None], len(net.stations), axis=1)
        np.fill_diagonal(table[1:], self.local[1:])
        return table


def savings_of(world: World, net: Hierarchy) -> Savings:
    return StarSavings(world, net) if isinstance(net, Star) else Savings(world, net)


class GreedyStep(NamedTuple):
    """One copy that the greedy placement adds, and what it gains."""

    cache: int
    obj: ObjectId
    gain: int


class Greedy:
    """UHPCD's greedy placement."""

    def __init__(self, savings: Savings, demand: Whole) -> None:
        self._savings = savings
        self._demand = demand
        self._holders: dict[ObjectId, list[int]] = {}

    def fill(self, caches: Collection[int]) -> Iterator[GreedyStep]:
        """Adds copies to these empty caches, best first, until none has room or nothing gains.

        A copy changes only its own object's gains. So the heap has one entry for each object, its best cache, and
        that entry is renewed when it is used or when its cache turns out to be full.
        """
        capacities = self._savings.capacities
        free = {cache: capacities[cache].limit for cache in sorted(caches) if capacities[cache].limit}
        heap = self._first_offers(list(free)) if free else []
        heapify(heap)
        while heap and free:
            _, cache, obj, gain = heap[0]
            weight = capacities[cache].weights[obj]
            if weight <= free.get(cache, 0):
                self._holders.setdefault(obj, []).append(cache)
                free[cache] -= weight
                if free[cache] < self._savings.lightest[cache]:
                    del free[cache]
                yield GreedyStep(cache, obj, gain)
            gains = self._savings.gains(self._demand[obj].tolist(), self._holders.get(obj, ()))
            roomy = [cache for cache, room in free.items() if gains[cache] and capacities[cache].weights[obj] <= room]
            if roomy:
                best = max(roomy, key=gains.__getitem__)
                heapreplace(heap, (-self._savings.worth(gains[best], obj), best, obj, gains[best]))
            else:
                heappop(heap)

    def _first_offers(self, caches: list[int]) -> list[tuple[float, int, ObjectId, int]]:
        gains = self._demand @ self._savings.table[caches].T
        for obj, holders in self._holders.items():
            gains[obj] = np.array(self._savings.gains(self._demand[obj].tolist(), holders))[caches]
        best = zip(gains.argmax(axis=1).tolist(), gains.max(axis=1).tolist(), strict=True)
        worth = self._savings.worth
        return [(-worth(gain, obj), caches[place], obj, gain) for obj, (place, gain) in enumerate(best) if gain]
