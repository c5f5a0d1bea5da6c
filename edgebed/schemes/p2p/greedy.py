"""One base station's greedy decisions, on what the others have told it."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Set
from typing import Any, NamedTuple

import numpy as np

from edgebed.common.errors import Unsuited
from edgebed.schemes.base import (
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
    World,
)
from edgebed.schemes.ranking import ScoreHeap
from edgebed.topologies.network import Host

_MOST_STATIONS = 250  # each keeps track of all the others


class Peers:
    """The facts that every base station knows from the start, and that never change."""

    def __init__(self, world: World) -> None:
        topology = world.topology
        self.origin = topology.origin
        self.sizes = world.sizes
        self.capacities = world.capacities
        self._station_of_cell = [cell.station for cell in topology.cells]
        self.stations = list(dict.fromkeys(self._station_of_cell))
        if list(topology.first_caches) != self._station_of_cell:
            raise Unsuited(
                'needs base stations that serve each other, and no cache in users. Use topology.kind = "mesh".'
            )
        if len(self.stations) > _MOST_STATIONS:
            raise Unsuited(f"takes up to {_MOST_STATIONS} base stations, not {len(self.stations):,}. Use fewer.")
        # Round trips in whole microseconds, so that rounding cannot break a tie.
        self.distance_us = {
            at: {host: round(topology.rtt_ms(at, host) * 1000) for host in (*self.stations, self.origin) if host != at}
            for at in self.stations
        }
        self._nearest_first = {at: sorted(hosts, key=hosts.__getitem__) for at, hosts in self.distance_us.items()}

    def nearest(self, at: Host, holders: Set[Host]) -> Host:
        """Returns the nearest copy other than its own. Among equals, the lowest station, and the origin last."""
        for host in self._nearest_first[at]:
            if host in holders or host == self.origin:
                break
        return host

    def nearest_us(self, at: Host, holders: Set[Host]) -> int:
        return self.distance_us[at][self.nearest(at, holders)]

    def by_station(self, demand: Demand) -> dict[Host, Demand]:
        tastes = {station: np.zeros(len(self.sizes)) for station in self.stations}
        for station, of_cell in zip(self._station_of_cell, demand, strict=True):
            tastes[station] += of_cell
        return tastes


class _Change(NamedTuple):
    """A base station's announcement to all the others."""

    dropped: Collection[ObjectId]
    kept: Collection[ObjectId]


class GreedyPeer(Part):
    """The part at a base station. It keeps the objects that weigh most, and announces each change to its peers."""

    def __init__(self, node: Host, peers: Peers, known_taste: Demand | None) -> None:
        self.node = node
        self.peers = peers
        self.is_learning = known_taste is None
        # Not divided by its sum: a station compares only its own weights, and whole counts tie exactly.
        self.taste = np.zeros(len(peers.sizes)) if known_taste is None else known_taste
        self.holders: defaultdict[ObjectId, set[Host]] = defaultdict(set)  # this station is included
        self.tally = Counter(copies_added=0, copies_removed=0)
        self._heap = ScoreHeap()
        self.held = self._heap.scores  # the cached objects, with their up-to-date weights
        self._capacity = peers.capacities[node]
        self._free = self._capacity.limit

    def on_placed(self, placement: Placement, demand: Demand) -> None:
        for station, objects in placement.items():
            for obj in objects:
                self.holders[obj].add(station)
        for obj in placement.get(self.node, ()):
            self._hold(obj)

    def on_request(self, request: Request, held: bool, role: Role) -> Actions:
        if role is Role.PEER:
            return ()
        obj = request.obj
        if self.is_learning:
            self.taste[obj] += 1
            self._reweigh(obj)
        # Not `held`, which is false while the bytes of an admitted object are on their way.
        if obj in self.held or (victims := self._victims(obj)) is None:
            return ()
        self.tally.update(copies_added=1, copies_removed=len(victims))
        return self.change(victims, [obj])

    def on_message(self, sender: Host, message: Any, now: float) -> Actions:
        for obj in message.dropped:
            self.holders[obj].remove(sender)
            self._reweigh(obj)
        for obj in message.kept:
            self.holders[obj].add(sender)
            self._reweigh(obj)
        return ()

    def counters(self) -> Mapping[str, int]:
        return dict(self.tally)

    def change(self, dropped: Collection[ObjectId], kept: Collection[ObjectId]) -> list[Action]:
        if not dropped and not kept:
            return []
        for obj in dropped:
            del self.held[obj]
            self.holders[obj].remove(self.node)
            self._free += self._capacity.weights[obj]
        for obj in kept:
            self._hold(obj)
        news = _Change(dropped, kept)
        others = (station for station in self.peers.stations if station != self.node)
        return [*map(Drop, dropped), *map(Keep, kept), *(Send(station, news) for station in others)]

    def _hold(self, obj: ObjectId) -> None:
        self._heap.set(obj, self._weight(obj))
        self.holders[obj].add(self.node)
        self._free -= self._capacity.weights[obj]

    def _weight(self, obj: ObjectId) -> float:
        distance = self.peers.nearest_us(self.node, self.holders.get(obj, frozenset()))
        return self.taste.item(obj) * distance * self.peers.sizes[obj]

    def _reweigh(self, obj: ObjectId) -> None:
        if obj in self.held:
            self._heap.set(obj, self._weight(obj))

    def _victims(self, obj: ObjectId) -> list[ObjectId] | None:
        """Returns the lightest objects that make room. None unless the newcomer outweighs them all together."""
        room = self._capacity.weights
        if room[obj] > self._capacity.limit:
            return None
        missing, lead = room[obj] - self._free, self._weight(obj)
        victims: dict[ObjectId, float] = {}
        while missing > 0:
            lightest, weight = self._heap.lowest()
            lead -= weight
            if lead <= 0:
                break
            victims[lightest] = self.held.pop(lightest)
            missing -= room[lightest]
        for victim, weight in victims.items():  # taken out only to reach the next
            self._heap.set(victim, weight)
        return None if missing > 0 else list(victims)
