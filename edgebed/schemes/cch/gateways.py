"""How gateways rank objects: on any graph, and by the paper's shorter formula on its tree."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from edgebed.schemes.base import (
    RELAY,
    Action,
    Actions,
    Capacity,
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
from edgebed.schemes.ranking import Candidates, RankedCache
from edgebed.topologies.hierarchy import Hierarchy, Star
from edgebed.topologies.network import Host

# What a base station tells the gateways after each request: the object, whether the station holds it now, how many
# requests it has had in that cell, and what was evicted for it. A gateway reports what it admits, with a count of 0.
_Report = tuple[ObjectId, bool, int, Collection[ObjectId]]


class Gateways:
    """Scores objects for the gateways, which are the cores, or one station if there is no core.

    Each gateway takes account of what the stations and the gateways before it hold.
    """

    def __init__(self, net: Hierarchy, cooperates: bool) -> None:
        self.net, self.cooperates = net, cooperates
        self.hosts = [net.head]
        if len(net.cores) > 1:
            self.hosts = sorted(net.cores, key=lambda core: -net.rtt_us[core][net.origin])

    def scores(self, host: Host, demand: Demand, placed: Placement) -> NDArray[np.float64]:
        net = self.net
        if not self.cooperates:
            return np.asarray(demand[net.cells_below(host)].sum(axis=0))
        served_us = np.repeat(net.from_cells_us(net.origin)[:, None], demand.shape[1], axis=1)
        for holder, objects in placed.items():
            held = list(objects)
            served_us[:, held] = np.minimum(served_us[:, held], net.from_cells_us(holder)[:, None])
        return np.asarray((demand * np.maximum(0, served_us - net.from_cells_us(host)[:, None])).sum(axis=0))

    def part(self, host: Host, capacity: Capacity) -> Part:
        return _Gateway(self, host, capacity)


class StarGateways(Gateways):
    """Scores objects for the one core of the paper's tree.

    A copy there saves each request the link from the core to the nearest station that has a copy, or else to the
    origin.
    """

    net: Star

    def scores(self, host: Host, demand: Demand, placed: Placement) -> NDArray[np.float64]:
        star, objects = self.net, demand.shape[1]
        total = sum(demand, np.zeros(objects))  # summed like at_holders, so that the two can cancel exactly
        spokes_us, at_holders = np.full(objects, np.inf), np.zeros(objects)
        for station, station_demand in zip(star.stations, demand, strict=True):
            held = list(placed[station])
            at_holders[held] += station_demand[held]
            spokes_us[held] = np.minimum(spokes_us[held], star.spoke_us[station])
        spokes_us[np.isinf(spokes_us)] = star.spoke_us[star.origin]
        return spokes_us * (total - at_holders) if self.cooperates else total

    def part(self, host: Host, capacity: Capacity) -> Part:
        return _StarGateway(self.net, self.cooperates, capacity)


class _RankingPart(Part):
    """Holds the objects with the highest scores, of all that it has been told of."""

    def __init__(self, capacity: Capacity, later_gateways: Sequence[Host] = ()) -> None:
        self._cache = RankedCache(capacity)
        self._later_gateways = later_gateways
        self._candidates = Candidates()
        # The last candidate that found no room, with its score. It will find none until a held object's score falls.
        self._refused: tuple[ObjectId, float] | None = None
        self._evictions = 0

    def counters(self) -> Mapping[str, int]:
        return {"core_evictions": self._evictions}

    def _rescore(self, obj: ObjectId, score: int) -> bool:
        """Updates an object's score, and returns True if the new score clearly leads to no swap."""
        cache = self._cache
        before = cache.held.get(obj)
        if before is not None:
            if score >= before:
                cache.held[obj] = score
                return True
            cache.set(obj, score)
            self._refused = None
            return False
        return not cache.could_hold(obj) or (self._candidates.set(obj, score) and cache.turns_down(obj, score))

    def _swap_until_stable(self) -> Actions:
        actions: list[Action] = []
        while (best := self._candidates.best()) and best != self._refused:
            victims = self._cache.offer(*best)
            if victims is None:
                self._refused = best
                break
            self._refused = None
            self._candidates.remove(best[0])
            for victim, score in victims.items():
                self._candidates.set(victim, score)
            self._evictions += len(victims)
            actions += [*map(Drop, victims), Keep(best[0])]
            actions += [Send(host, (best[0], True, 0, tuple(victims))) for host in self._later_gateways]
        return actions


class _Gateway(_RankingPart):
    """The part at a gateway. It ranks objects by the requests that the stations report."""

    def __init__(self, gateways: Gateways, host: Host, capacity: Capacity) -> None:
        net, self._host, self._cooperates = gateways.net, host, gateways.cooperates
        super().__init__(capacity, gateways.hosts[gateways.hosts.index(host) + 1 :] if self._cooperates else ())
        self._stations, self._origin, self._rtt_us = net.stations, net.origin, net.rtt_us
        self._below = {at for at, is_below in zip(net.stations, net.cells_below(host), strict=True) if is_below}
        self._counts: defaultdict[ObjectId, Counter[Host]] = defaultdict(Counter)  # by station
        self._holders: defaultdict[ObjectId, set[Host]] = defaultdict(set)
        self._scores: dict[ObjectId, int] = {}

    def on_request(self, request: Request, held: bool, role: Role) -> Actions:
        """Counts a request of the gateway's own users, which it has if it is also a station."""
        if role is RELAY and self._stations[request.cell] == self._host:
            return self.on_message(self._host, (request.obj, False, 1, ()), request.now)
        return ()

    def on_message(self, sender: Host, message: _Report, now: float) -> Actions:
        obj, kept, count, evicted = message
        changed = list(evicted)
        for victim in evicted:
            self._holders[victim].remove(sender)
        if kept and sender not in self._holders[obj]:
            self._holders[obj].add(sender)
            changed.append(obj)
        if count:
            self._counts[obj][sender] += 1
            self._scores[obj] = self._scores.get(obj, 0) + self._worth(obj, sender)
        for changed_obj in changed:
            self._scores[changed_obj] = sum(
                self._worth(changed_obj, at) * asked for at, asked in self._counts[changed_obj].items()
            )
        are_stable = [self._rescore(changed_obj, self._scores[changed_obj]) for changed_obj in (obj, *evicted)]
        return () if all(are_stable) else self._swap_until_stable()

    def _worth(self, obj: ObjectId, station: Host) -> int:
        """Returns what a copy here saves one request at that station."""
        if not self._cooperates:
            return station in self._below
        rtt_us = self._rtt_us[station]
        served_us = min(map(rtt_us.__getitem__, (self._origin, *self._holders.get(obj, ()))))
        return max(0, served_us - rtt_us[self._host])


class _Known:
    """The gateway's knowledge of one object."""

    __slots__ = ("counts_at_holders", "demand", "demand_at_holders", "spoke_us")

    def __init__(self, spoke_us: int) -> None:
        self.demand = self.demand_at_holders = 0
        self.counts_at_holders: dict[Host, int] = {}
        self.spoke_us = spoke_us


class _StarGateway(_RankingPart):
    """The gateway on the paper's tree. Two sums for each object spare it a look at each cell."""

    def __init__(self, star: Star, cooperates: bool, capacity: Capacity) -> None:
        super().__init__(capacity)
        self._cooperates = cooperates
        self._spokes_us, self._origin_us = star.spoke_us, star.spoke_us[star.origin]
        self._known: dict[ObjectId, _Known] = {}

    def on_message(self, sender: Host, message: _Report, now: float) -> Actions:
        obj, kept, count, evicted = message
        known = self._known.get(obj)
        if known is None:
            self._known[obj] = known = _Known(self._origin_us)
        known.demand += 1
        if kept:
            before = known.counts_at_holders.get(sender, 0)
            known.counts_at_holders[sender] = count
            known.demand_at_holders += count - before
            if not before:
                self._find_nearest(known)
        is_stable = self._rescore(obj, self._score(known))
        for victim in evicted:
            known = self._known[victim]
            known.demand_at_holders -= known.counts_at_holders.pop(sender)
            self._find_nearest(known)
            is_stable &= self._rescore(victim, self._score(known))
        return () if is_stable else self._swap_until_stable()

    def _find_nearest(self, known: _Known) -> None:
        known.spoke_us = min(map(self._spokes_us.__getitem__, known.counts_at_holders), default=self._origin_us)

    def _score(self, known: _Known) -> int:
        return known.spoke_us * (known.demand - known.demand_at_holders) if self._cooperates else known.demand
