"""UHRCR: the cache manager on the core swaps copies in every cache while requests flow."""

from collections import Counter, defaultdict
from collections.abc import Mapping

import numpy as np

from edgebed.schemes.base import Action, Actions, Demand, Drop, Keep, ObjectId, Part, Placement, Request, Role, Send
from edgebed.schemes.greedy import Savings, Whole
from edgebed.schemes.ranking import RankedCache
from edgebed.topologies.network import Host


class Managed(Part):
    """A base station. It reports requests, and does as it is told."""

    def __init__(self, manager: Host, is_learning: bool) -> None:
        self._manager = manager
        self._is_learning = is_learning

    def on_request(self, request: Request, held: bool, role: Role) -> Actions:
        # A learning manager is given the warm-up's counts when it ends. One that knows the demand needs only misses.
        is_news = request.index >= 0 if self._is_learning else not held
        return [Send(self._manager, (request.cell, request.obj))] if is_news and role is Role.RELAY else ()

    def on_message(self, sender: Host, message: Actions, now: float) -> Actions:
        return message


class Manager(Part):
    def __init__(self, savings: Savings, is_learning: bool) -> None:
        self._savings = savings
        self._is_learning = is_learning
        self._demand: Whole = np.zeros((0, 0), np.int64)
        self._caches = [RankedCache(capacity) for capacity in savings.capacities]  # scored by each copy's loss
        self._holders: defaultdict[ObjectId, set[int]] = defaultdict(set)
        self._turned_down: set[ObjectId] = set()  # since a count or a copy last changed
        self._counters: Counter[str] = Counter()

    def on_placed(self, placement: Placement, demand: Demand) -> None:
        self._demand = self._savings.whole(demand)
        for cache, host in enumerate(self._savings.hosts):
            for obj in placement[host]:
                self._caches[cache].offer(obj, 0)
                self._holders[obj].add(cache)
        for obj in self._holders:
            self._rescore(obj)

    def on_message(self, sender: Host, message: tuple[int, ObjectId], now: float) -> Actions:
        cell, obj = message
        if self._is_learning:
            self._demand[obj, cell] += 1
            self._turned_down.clear()
            self._rescore(obj)
        if self._holders[obj] or obj in self._turned_down:
            return ()
        actions: list[Action] = []
        for _ in self._caches:
            if not (changes := self._add_copy(obj)):
                break
            actions += changes
        if actions:
            self._turned_down.clear()
        else:
            self._turned_down.add(obj)
        return actions

    def counters(self) -> Mapping[str, int]:
        return {name: self._counters[name] for name in ("copies_added", "copies_removed")}

    def _add_copy(self, obj: ObjectId) -> Actions:
        gains = self._savings.gains(self._demand[obj], self._holders.get(obj, ()))
        cache = self._cache_to_try(obj, gains)
        if cache is None or not gains[cache]:
            return ()
        victims = self._caches[cache].offer(obj, self._savings.worth(gains[cache], obj))
        if victims is None:
            return ()
        self._holders[obj].add(cache)
        for victim in victims:
            self._holders[victim].remove(cache)
        for changed in (obj, *victims):
            self._rescore(changed)
        self._counters.update(copies_added=1, copies_removed=len(victims))
        orders: Actions = [*map(Drop, victims), Keep(obj)]
        return [Send(self._savings.hosts[cache], orders)] if cache else orders

    def _cache_to_try(self, obj: ObjectId, gains: list[int]) -> int | None:
        """Free room where it gains most, or else only the cache that has the weakest copy of all."""
        if roomy := [number for number, cache in enumerate(self._caches) if gains[number] and cache.has_room(obj)]:
            return max(roomy, key=gains.__getitem__)
        weakest = [
            (cache.lowest_score(), number)
            for number, cache in enumerate(self._caches)
            if cache.held and cache.could_hold(obj)
        ]
        return min(weakest)[1] if weakest else None

    def _rescore(self, obj: ObjectId) -> None:
        holders = self._holders[obj]
        for cache in holders:
            loss = self._savings.gains(self._demand[obj], holders - {cache})[cache]
            self._caches[cache].rescore(obj, self._savings.worth(loss, obj))
