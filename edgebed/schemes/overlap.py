"""Schemes for users whom several stations cover, or who move. They use only what a user's own scheme can."""

from collections import OrderedDict
from collections.abc import Sequence
from random import Random
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from edgebed.common.errors import Unsuited
from edgebed.schemes.base import (
    Action,
    Actions,
    Demand,
    Drop,
    Handover,
    Keep,
    ObjectId,
    Options,
    Part,
    Placement,
    Request,
    Role,
    Scheme,
    Send,
    Source,
    World,
    require_demand,
)
from edgebed.schemes.registry import scheme
from edgebed.topologies.network import Host


class AtStations(Scheme):
    """Only stations keep copies, and their misses go straight to the origin."""

    def __init__(self, world: World, options: Options) -> None:
        super().__init__(world, options)
        self.stations = [cell.station for cell in world.topology.cells]
        if list(world.topology.first_caches) != self.stations:
            raise Unsuited('needs users with no caches of their own. Use topology.kind = "tree".')

    def upstream(self, at: Host) -> Source:
        return Source(self.world.topology.origin, Role.RELAY)


class AnyCoveringStation(AtStations):
    """A request goes to the strongest covering station that holds the object, or else to the serving one."""

    def choose_cell(
        self, request: Request, rates: Sequence[float], users: Sequence[int], delays_ms: Sequence[float]
    ) -> int:
        assert request.user
        if self.world.cell_rule.association:
            return super().choose_cell(request, rates, users, delays_ms)
        return request.user.holding[0] if request.user.holding else request.user.serving


class StationLru(Part):
    """A station's LRU list. Another station can send it an object to use."""

    decides_on_arrival = True

    def __init__(self, world: World, node: Host) -> None:
        self.node = node
        self.stations = [cell.station for cell in world.topology.cells]
        self._capacity = world.capacities[node]
        self._free = self._capacity.limit
        self._queue: OrderedDict[ObjectId, None] = OrderedDict()

    def on_request(self, request: Request, held: bool, role: Role) -> Actions:
        return [
            action
            for station in self.stations_to_update(request, held)
            for action in (self._use(request.obj) if station == self.node else [Send(station, request.obj)])
        ]

    def stations_to_update(self, request: Request, held: bool) -> Sequence[Host]:
        """Returns the stations that move the request's object to the front, or insert it there."""
        return [self.node]

    def on_message(self, sender: Host, message: Any, now: float) -> Actions:
        return self._use(message)

    def on_lost(self, objects: Sequence[ObjectId], now: float) -> Actions:
        return [self._remove(obj) for obj in objects]

    def covering(self, request: Request) -> list[Host]:
        return [self.stations[cell] for cell in request.user.covering] if request.user else [self.node]

    def holding(self, request: Request, held: bool) -> list[Host]:
        """Returns the covering stations that hold the object. This one knows better than the controller."""
        others = [self.stations[cell] for cell in request.user.holding if cell != request.cell] if request.user else []
        return [self.node, *others] if held else others

    def _use(self, obj: ObjectId) -> list[Action]:
        if obj in self._queue:
            self._queue.move_to_end(obj)
            return []
        weight = self._capacity.weights[obj]
        if weight > self._capacity.limit:
            return []
        actions: list[Action] = []
        while weight > self._free:
            actions.append(self._remove(next(iter(self._queue))))
        self._queue[obj] = None
        self._free -= weight
        return [*actions, Keep(obj)]

    def _remove(self, obj: ObjectId) -> Drop:
        del self._queue[obj]
        self._free += self._capacity.weights[obj]
        return Drop(obj)


class MultiLruOptions(Options):
    """The option of `multilru`: whether one covering station updates its list, or all do."""

    update: Literal["one", "all"] = "one"


@scheme("multilru")
class MultiLru(AnyCoveringStation):
    """Spatial multi-LRU: any covering station serves, and one or all of them update their LRU lists."""

    takes = MultiLruOptions
    options: MultiLruOptions

    def part(self, node: Host) -> Part:
        if node not in self.stations:
            return Part()
        return (StationLru if self.options.update == "one" else _UpdateAll)(self.world, node)


class _UpdateAll(StationLru):
    """The part of multi-LRU-All: all holders update their lists on a hit, and all covering stations on a miss."""

    def stations_to_update(self, request: Request, held: bool) -> Sequence[Host]:
        return self.holding(request, held) or self.covering(request)


class QlruOptions(Options):
    """The option of `qlru-delta`: the probability `q` of inserting an object."""

    q: Annotated[float, Field(gt=0, le=1)] = 0.1


@scheme("qlru-delta")
class QlruDelta(AnyCoveringStation):
    """qLRU-Δ for the hit ratio: a station updates its list only where its own copy makes the difference."""

    takes = QlruOptions
    options: QlruOptions

    def uses_seed(self) -> bool:
        return True

    def part(self, node: Host) -> Part:
        return _UpdateByGain(self.world, node, self.options.q) if node in self.stations else Part()


class _UpdateByGain(StationLru):
    """A copy's marginal gain is one hit if the user has no other copy in range, and nothing otherwise."""

    def __init__(self, world: World, node: Host, q: float) -> None:
        super().__init__(world, node)
        self._q = q
        self._random = Random(f"{world.seed} {node}")

    def stations_to_update(self, request: Request, held: bool) -> Sequence[Host]:
        holding = self.holding(request, held)
        if holding:
            return holding if len(holding) == 1 else []
        return [station for station in self.covering(request) if self._random.random() < self._q]


@scheme("femtocaching")
class FemtoCaching(AnyCoveringStation):
    """FemtoCaching's greedy placement: add the copy that gives the most hits to users who lack one in range."""

    def __init__(self, world: World, options: Options) -> None:
        super().__init__(world, options)
        require_demand(world)

    def place(self, demand: Demand) -> Placement:
        areas = self.world.coverage or {(cell,): 1.0 for cell in range(len(self.stations))}
        covers = np.zeros((len(self.stations), len(areas)))  # by station and area
        for number, area in enumerate(areas):
            covers[list(area), number] = 1
        # An area's users have the tastes of the cell that serves them.
        tastes = demand / np.maximum(demand.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        shares, homes = np.array(list(areas.values())), [area[0] for area in areas]
        reach = np.zeros((len(self.stations), len(self.stations)))  # by station and serving cell
        np.add.at(reach.T, homes, (covers * shares).T)
        capacities = [self.world.capacities[station] for station in self.stations]
        weights = np.array([capacity.weights for capacity in capacities])
        free = np.array([capacity.limit for capacity in capacities])
        gains = np.where(weights <= free[:, None], reach @ tastes / weights, 0)
        best = gains.argmax(axis=1)
        cells, holders = np.arange(len(self.stations)), dict[int, list[int]]()
        placement: dict[Host, list[ObjectId]] = {station: [] for station in self.stations}
        while (top := gains[cells, best]).any():
            cell = int(top.argmax())
            obj = int(best[cell])
            placement[self.stations[cell]].append(obj)
            holders.setdefault(obj, []).append(cell)
            free[cell] -= weights[cell, obj]
            unserved = shares * tastes[homes, obj] * ~covers[holders[obj]].any(axis=0)
            gains[:, obj] = np.where(weights[:, obj] <= free, covers @ unserved / weights[:, obj], 0)
            gains[cell, weights[cell] > free[cell]] = 0
            best[best == obj] = gains[best == obj].argmax(axis=1)
        return placement


class PrefetchOptions(Options):
    """The option of `prefetch`: how many segments are fetched ahead."""

    segments: Annotated[int, Field(ge=1, le=1000)] = 3


@scheme("prefetch")
class Prefetch(AtStations):
    """LRU at each station, which also has a moving viewer's next segments fetched by the station that lies ahead."""

    takes = PrefetchOptions
    options: PrefetchOptions

    def __init__(self, world: World, options: Options) -> None:
        super().__init__(world, options)
        if not world.video:
            raise Unsuited('needs viewers. Set workload.kind = "video".')

    def part(self, node: Host) -> Part:
        return _SendAhead(self.world, node, self.options.segments) if node in self.stations else Part()


class _SendAhead(StationLru):
    """The part that has a viewer's next segments prefetched.

    It expects the viewer to keep its course and its bit rate, and to ask for segments at the pace of playing. A
    station that the viewer joins fetches whichever of them it still lacks.
    """

    def __init__(self, world: World, node: Host, segments: int) -> None:
        super().__init__(world, node)
        assert world.video
        self._video, self._sites, self._segments = world.video, world.topology.sites, segments

    def on_request(self, request: Request, held: bool, role: Role) -> Actions:
        actions, user, video = list(super().on_request(request, held, role)), request.user, self._video
        if not (user and user.velocity and self._sites):
            return actions
        following = self._following(request.obj)
        steps = np.arange(1, len(following) + 1)
        cells = self._sites.nearest(user.position + user.velocity * video.segment_s * steps)
        for obj, cell in zip(following, cells.tolist(), strict=True):
            if cell != request.cell:
                actions.append(Send(self.stations[cell], obj))
        return actions

    def on_handover(self, handover: Handover) -> Actions:
        if self.stations[handover.to_cell] != self.node:
            return []
        return [action for obj in self._following(handover.request.obj) for action in self._use(obj)]

    def _following(self, obj: ObjectId) -> list[ObjectId]:
        """Returns the next segments after this one, at its bit rate."""
        video = self._video
        segments_left = video.segments - 1 - obj // video.renditions % video.segments
        return [obj + step * video.renditions for step in range(1, min(self._segments, segments_left) + 1)]
