"""The placement problem of Jedari and Di Francesco, "Delay Analysis of Layered Video Caching in Crowdsourced
Heterogeneous Wireless Networks" (IEEE GLOBECOM 2018), and its solution.

A store is described by thresholds: it holds layer l of the x[l] most popular videos. The mean download time is

    D = Σ_l W[l] · (tD + E[l] · F[l])

where W is the bytes that a download needs of a layer, E the chance that no UE nearby has them (eq. 9), tD the time of a
byte over D2D, and F what a byte takes beyond that when the small cell or the macro cell must send it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgebed.schemes.base import Capacity, Demand, ObjectId, Placement, World
from edgebed.topologies.hetnet import HetnetTopology
from edgebed.topologies.network import Host

Floats = NDArray[np.float64]
Thresholds = tuple[int, ...]

_MOST_ROUNDS = 50
_TIE = 1e-9


@dataclass(frozen=True)
class SizeClass:
    """The UEs, or the small cells, of one capacity."""

    capacity: Capacity
    hosts: Sequence[Host]
    share: float


class Solution(NamedTuple):
    """The thresholds of each class of small cell and of UE."""

    cells: list[Thresholds]  # by class
    ues: list[Thresholds]


class Problem:
    """The paper's placement problem. Matrices are [video, layer], with the videos by falling popularity."""

    def __init__(self, world: World, demand: Demand) -> None:
        crowd, layers = world.topology, world.layers
        assert isinstance(crowd, HetnetTopology) and layers
        asked = demand.sum(axis=0).reshape(-1, layers)
        videos = np.argsort(-asked[:, 0], kind="stable")
        downloads = asked[:, 0].sum()
        self.objects = videos[:, None] * layers + np.arange(layers)
        self.sizes = np.array(world.sizes, np.float64)[self.objects]
        self.popularity: Floats = asked[videos, 0] / downloads
        self.needed: Floats = asked.sum(axis=0) / downloads
        self.neighbours = crowd.expected_neighbours
        links = crowd.settings
        self.macro_s, self.small_s, self.d2d_s = 8 / links.macro.rate, 8 / links.access.rate, 8 / links.d2d.rate
        self.cell_classes, self.ue_classes = _classes(world, crowd.small_cells), _classes(world, crowd.ues)
        self._crowd = crowd
        self._bytes = self.needed * (self.popularity @ self.sizes)
        self._top_share = np.concatenate([[0], np.cumsum(self.popularity)])

    def cells_alone(self) -> list[Thresholds]:
        return self._cell_step(np.ones(len(self.needed)))

    def solve(self) -> Solution:
        """Solves the problem by a difference-of-convex (DC) iteration.

        The small cells' least cost is concave in E, and each round minimises its tangent.
        """
        cells = self.cells_alone()
        best, least_s = Solution(cells, []), np.inf
        for _ in range(_MOST_ROUNDS):
            ues = self._ue_step(self._cell_hits(cells))
            misses = self._misses(ues)
            cells = self._cell_step(misses)
            seconds = self._seconds(self._cell_hits(cells), misses)
            is_settled = seconds >= least_s * (1 - _TIE)
            if seconds < least_s:
                best, least_s = Solution(cells, ues), seconds
            if is_settled:
                break
        return best

    def stores(self, classes: Iterable[SizeClass], thresholds: Iterable[Thresholds]) -> dict[Host, list[ObjectId]]:
        placement: dict[Host, list[ObjectId]] = {}
        for size_class, class_thresholds in zip(classes, thresholds, strict=True):
            placement |= dict.fromkeys(size_class.hosts, self.objects[self.holds(class_thresholds)].tolist())
        return placement

    def holds(self, thresholds: Thresholds) -> NDArray[np.bool_]:
        return np.arange(len(self.objects))[:, None] < np.array(thresholds)

    def weights(self, capacity: Capacity) -> Floats:
        return np.take(np.array(capacity.weights, np.float64), self.objects)

    def formula_s(self, placement: Placement) -> float:
        """Returns the paper's delay D for any placement.

        It follows from the share of each layer's requests that each store could serve.
        """
        layers = len(self.needed)
        popularity = np.empty(self.objects.size)
        popularity[self.objects] = self.popularity[:, None]

        def shares(host: Host) -> Floats:
            held = np.fromiter(placement.get(host, ()), np.intp)
            return np.bincount(held % layers, popularity[held], layers).astype(np.float64)

        cells, ues = self._crowd.small_cells, self._crowd.ues
        hits = sum((shares(cell) / len(cells) for cell in cells), np.zeros(layers))
        return self._seconds(hits, np.mean([np.exp(-self.neighbours * shares(ue)) for ue in ues], axis=0))

    def _seconds(self, cell_hits: Floats, misses: Floats) -> float:
        return float(self._bytes @ (self.d2d_s + misses * self._beyond_d2d_s(cell_hits)))

    def _beyond_d2d_s(self, cell_hits: Floats) -> Floats:
        return self.macro_s - self.d2d_s - (self.macro_s - self.small_s) * cell_hits

    def _cell_hits(self, cells: list[Thresholds]) -> Floats:
        return self._mean(self._top_share, self.cell_classes, cells)

    def _misses(self, ues: list[Thresholds]) -> Floats:
        return self._mean(np.exp(-self.neighbours * self._top_share), self.ue_classes, ues)

    def _mean(self, by_threshold: Floats, classes: list[SizeClass], thresholds: list[Thresholds]) -> Floats:
        terms = (
            size_class.share * by_threshold[list(class_thresholds)]
            for size_class, class_thresholds in zip(classes, thresholds, strict=True)
        )
        return sum(terms, np.zeros(len(self.needed)))

    def _cell_step(self, misses: Floats) -> list[Thresholds]:
        gains = np.outer(self.popularity, self._bytes * misses)
        return [self._fill(size_class.capacity, gains) for size_class in self.cell_classes]

    def _ue_step(self, cell_hits: Floats) -> list[Thresholds]:
        extra_hit_chance = -np.diff(np.exp(-self.neighbours * self._top_share))
        gains = np.outer(extra_hit_chance, self._bytes * self._beyond_d2d_s(cell_hits))
        return [self._fill(size_class.capacity, gains) for size_class in self.ue_classes]

    def _fill(self, capacity: Capacity, gains: Floats) -> Thresholds:
        """Raises the threshold that gains most for its room, until nothing fits. The lower layer wins a tie."""
        room = self.weights(capacity)
        weights, worth = room.T.tolist(), (gains / room).T.tolist()
        thresholds, free = [0] * len(weights), capacity.limit
        while True:
            best, most, below = None, 0.0, len(gains)
            for layer, video in enumerate(thresholds):
                if video < below and weights[layer][video] <= free and worth[layer][video] > most * (1 + _TIE):
                    best, most = layer, worth[layer][video]
                below = video
            if best is None:
                return tuple(thresholds)
            free -= int(weights[best][thresholds[best]])
            thresholds[best] += 1


def _classes(world: World, hosts: Sequence[Host]) -> list[SizeClass]:
    alike: dict[tuple[int, int], list[Host]] = {}
    for host in hosts:
        capacity = world.capacities[host]
        # One weight tells a limit in objects from a limit in bytes.
        alike.setdefault((capacity.limit, capacity.weights[0]), []).append(host)
    return [SizeClass(world.capacities[members[0]], members, len(members) / len(hosts)) for members in alike.values()]
