"""UHRCR: the cache manager swaps copies in every cache while requests flow."""

import math
from array import array
from collections import Counter
from collections.abc import Mapping

import numpy as np

from edgebed.schemes.base import (
    RELAY,
    Action,
    Actions,
    Demand,
    Drop,
    Keep,
    ObjectId,
    Part,
    Placement,
    Request,
    Role,
    Send,
)
from edgebed.schemes.octopus.uhpcd import Savings, StarSavings
from edgebed.schemes.ranking import RankedCache
from edgebed.topologies.network import Host


class Managed(Part):
    """The part of a cache that follows the manager's orders. A base station also reports its requests."""

    def __init__(self, manager: Host, is_learning: bool, is_station: bool) -> None:
        self._is_station = is_station
        self._report = Send(manager, None)  # reused for each request, for speed
        self._is_learning = is_learning

    def on_request(self, request: Request, held: bool, role: Role) -> Actions:
        # A learning manager is given the warm-up's counts when it ends. One that knows the demand needs only misses.
        is_news = request.index >= 0 if self._is_learning else not held
        if not is_news or role is not RELAY or not self._is_station:
            return ()
        self._report.message = request.cell, request.obj
        return (self._report,)

    def on_message(self, sender: Host, message: Actions, now: float) -> Actions:
        return message


class _Copies:
    """The copies of one object, and what would be lost with each."""

    __slots__ = ("lead", "losses", "nearest")

    def __init__(self) -> None:
        self.losses: dict[int, int] = {}  # by cache: by how much the delay would grow without its copy
        self.nearest = 0  # in a tree: the cache that serves the cells which have no copy
        self.lead = 0  # what it saves such a request, against the next best


class Manager(Part):
    """The cache manager. It is told of every request, and replaces the least useful copies in all caches."""

    def __init__(self, savings: Savings, host: Host, is_learning: bool) -> None:
        self._host = host
        self._savings = savings
        self._is_learning = is_learning
        self._cell_count = savings.table.shape[1]
        self._demand = array("q")  # request counts, at index object × cells + cell
        self._totals = array("q")  # by object
        self._caches = [RankedCache(capacity) for capacity in savings.capacities]  # scored by each copy's loss
        self._copies: dict[ObjectId, _Copies] = {}
        # With known demand, the objects that were refused since a copy last changed.
        self._turned_down: set[ObjectId] = set()
        self._counters: Counter[str] = Counter()
        # These let most misses be turned down with no look at each cache.
        self._most_saved = int(savings.table.max())  # the most that any copy saves one request
        self._floor = -math.inf  # no copy scores less
        self._roomy = self._caches  # the caches that may have free space

    def on_placed(self, placement: Placement, demand: Demand) -> None:
        whole = self._savings.whole(demand)
        self._demand.frombytes(whole.data.cast("B"))
        self._totals.frombytes(whole.sum(axis=1).tobytes())
        for cache, host in enumerate(self._savings.hosts):
            for obj in placement[host]:
                self._caches[cache].offer(obj, 0)
                self._copies.setdefault(obj, _Copies()).losses[cache] = 0
        for obj in self._copies:
            self._rescore(obj)

    def on_message(self, sender: Host, message: tuple[int, ObjectId], now: float) -> Actions:
        cell, obj = message
        copies = self._copies.get(obj)
        if self._is_learning:
            self._demand[obj * self._cell_count + cell] += 1
            self._totals[obj] += 1
            if copies:
                self._credit(obj, copies, cell)
        if copies or obj in self._turned_down:
            return ()
        if self._is_hopeless(obj, self._totals[obj] * self._most_saved):
            return ()
        actions: list[Action] = []
        for _ in self._caches:
            changes = self._add_copy(obj)
            if not changes:
                break
            actions += changes
        if actions:
            self._turned_down.clear()
        elif not self._is_learning:
            self._turned_down.add(obj)
        return actions

    def counters(self) -> Mapping[str, int]:
        return {name: self._counters[name] for name in ("copies_added", "copies_removed")}

    def _credit(self, obj: ObjectId, copies: _Copies, cell: int) -> None:
        """Counts one more request, which raises the loss of the copy that serves it and of no other."""
        cache, saved = self._serving(copies, cell)
        copies.losses[cache] = loss = copies.losses[cache] + saved
        self._caches[cache].held[obj] = self._savings.worth(loss, obj)

    def _is_hopeless(self, obj: ObjectId, most_gain: int) -> bool:
        if self._savings.worth(most_gain, obj) > self._floor:
            return False
        for cache in self._roomy:  # noqa: SIM110 (`any` takes longer than all the rest)
            if cache.has_room(obj):
                return False
        return True

    def _add_copy(self, obj: ObjectId) -> Actions:
        gains = self._savings.gains(self._demand_for(obj), self._copies[obj].losses if obj in self._copies else ())
        if self._is_hopeless(obj, max(gains)):
            return ()
        cache = self._cache_to_try(obj, gains)
        if cache is None or not gains[cache]:
            return ()
        victims = self._caches[cache].offer(obj, self._savings.worth(gains[cache], obj))
        if victims is None:
            return ()
        self._copies.setdefault(obj, _Copies()).losses[cache] = 0
        for victim in victims:
            del self._copies[victim].losses[cache]
        for changed in (obj, *victims):
            self._rescore(changed)
        self._floor, self._roomy = -math.inf, self._caches
        self._counters["copies_added"] += 1
        self._counters["copies_removed"] += len(victims)
        orders: Actions = [*map(Drop, victims), Keep(obj)]
        host = self._savings.hosts[cache]
        return orders if host == self._host else [Send(host, orders)]

    def _cache_to_try(self, obj: ObjectId, gains: list[int]) -> int | None:
        """Returns the cache with free room where the object gains most, or else the one with the weakest copy."""
        caches = self._caches
        self._roomy = [
            cache for cache, least in zip(caches, self._savings.lightest, strict=True) if cache.free >= least
        ]
        if self._roomy and (roomy := [n for n, cache in enumerate(caches) if gains[n] and cache.has_room(obj)]):
            return max(roomy, key=gains.__getitem__)
        weakest = sorted([(cache.lowest()[1], number) for number, cache in enumerate(caches) if cache.held])
        self._floor = weakest[0][0] if weakest else math.inf
        return next((number for _, number in weakest if caches[number].could_hold(obj)), None)

    def _demand_for(self, obj: ObjectId) -> "array[int]":
        return self._demand[obj * self._cell_count : (obj + 1) * self._cell_count]

    def _rescore(self, obj: ObjectId) -> None:
        copies = self._copies[obj]
        if not copies.losses:
            del self._copies[obj]
            return
        copies.losses = self._losses(obj, copies)
        for cache, loss in copies.losses.items():
            self._caches[cache].set(obj, self._savings.worth(loss, obj))

    def _serving(self, copies: _Copies, cell: int) -> tuple[int, int]:
        """Returns the copy that serves this cell, and what it saves a request against the next best."""
        *others, (most, cache) = sorted((self._savings.table.item(cache, cell), cache) for cache in copies.losses)
        return cache, most - (others[-1][0] if others else 0)

    def _losses(self, obj: ObjectId, copies: _Copies) -> dict[int, int]:
        saved = np.vstack([self._savings.table[list(copies.losses)], np.zeros(self._cell_count, np.int64)])
        leads = np.maximum(0, saved[:-1] - np.sort(saved, axis=0)[-2])
        return dict(zip(copies.losses, (leads @ np.asarray(self._demand_for(obj))).tolist(), strict=True))


class StationManager(Manager):
    """The manager of a network with no core, which is a base station.

    It sees its own requests directly.
    """

    def __init__(self, savings: Savings, host: Host, is_learning: bool) -> None:
        super().__init__(savings, host, is_learning)
        self._station = Managed(host, is_learning, is_station=True)

    def on_request(self, request: Request, held: bool, role: Role) -> Actions:
        is_news = self._station.on_request(request, held, role)
        return self.on_message(self._host, (request.cell, request.obj), request.now) if is_news else ()


class StarManager(Manager):
    """The manager of a tree, where one copy serves all the cells that have none."""

    _savings: StarSavings

    def _serving(self, copies: _Copies, cell: int) -> tuple[int, int]:
        station = cell + 1
        if station not in copies.losses:
            return copies.nearest, copies.lead
        next_best = self._savings.shared[copies.nearest] - (copies.lead if station == copies.nearest else 0)
        return station, self._savings.local[station] - next_best

    def _losses(self, obj: ObjectId, copies: _Copies) -> dict[int, int]:
        shared, own_savings = self._savings.shared, self._savings.local
        copies.nearest, *others = sorted(copies.losses, key=shared.__getitem__, reverse=True)
        best, second = shared[copies.nearest], shared[others[0]] if others else 0
        copies.lead = best - second
        demand = [0, *self._demand_for(obj)]
        losses = {cache: demand[cache] * (own_savings[cache] - best) for cache in copies.losses}
        losses[copies.nearest] += copies.lead * (self._totals[obj] - sum(map(demand.__getitem__, others)))
        return losses
