"""One macro cell, small cells and placed UEs, which have caches and links to their neighbours."""

import math
from collections.abc import Iterable, Iterator, Sequence, Set
from functools import cached_property
from itertools import islice
from typing import Annotated, ClassVar, Literal

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PlainSerializer, PlainValidator

from edgebed.common.errors import BadKey
from edgebed.common.seeds import stream
from edgebed.common.settings import BitRate, Milliseconds
from edgebed.topologies.network import Cell, Host, Kind, Link, Node, Shape, Topology, TopologySettings
from edgebed.topologies.paths import Paths

CORE, ORIGIN = "core", "cdn"

_MOST_HOSTS = 10_000
_MOST_D2D_LINKS = 200_000
_FARTHEST_M = 1e7

_Hosts = int | tuple[tuple[float, float], ...]
_Places = NDArray[np.complex128]


def _read_hosts(value: object) -> _Hosts:
    hosts: _Hosts
    if type(value) is int and value >= 0:
        count = hosts = value
    elif isinstance(value, list):
        count, hosts = len(value), tuple(map(_read_position, value))
    else:
        raise ValueError(f"should be a count, or positions in metres like [[0, 0], [20, 0]], not {value!r}")
    if count > _MOST_HOSTS:
        raise ValueError(f"gives {count:,} hosts. Use at most {_MOST_HOSTS:,}")
    return hosts


def _read_position(value: object) -> tuple[float, float]:
    if not (
        isinstance(value, list)
        and len(value) == 2
        and all(type(metres) in (int, float) and abs(metres) <= _FARTHEST_M for metres in value)
    ):
        raise ValueError(f"{value!r} is not a position. Give x and y in metres, like [[0, 0], [20, 0]]")
    return float(value[0]), float(value[1])


def _read_ues(value: object) -> _Hosts:
    ues = _read_hosts(value)
    if not ues:
        raise ValueError("gives no UE. Give at least one")
    return ues


def _write_hosts(hosts: _Hosts) -> int | list[list[float]]:
    return hosts if isinstance(hosts, int) else list(map(list, hosts))


_Metres = Annotated[float, Field(ge=0, le=_FARTHEST_M)]


# A class for each default, so that a table which sets only the loss keeps its rate.
class _Macro(Shape):
    """The link from the macro cell to a UE."""

    rate: BitRate = 1e6


class _SmallCell(Shape):
    """The link from a small cell to a UE."""

    rate: BitRate = 12e6


class _D2d(Shape):
    """The device-to-device link between two UEs."""

    rate: BitRate = 64e6


class Hetnet(TopologySettings):
    """A macro cell, small cells, and UEs that cache and serve their neighbours."""

    # ue0 ──t0── bs0 ──t1──┐
    #  │ t_d2d             │
    # ue1 ───────t0────── core ──t2── cdn      Every UE has both links: to its small cell, and to the core.

    cache_groups: ClassVar[tuple[str, ...]] = ("edge", "ue")

    kind: Literal["hetnet"] = "hetnet"
    ues: Annotated[_Hosts, PlainValidator(_read_ues), PlainSerializer(_write_hosts)] = 300
    small_cells: Annotated[_Hosts, PlainValidator(_read_hosts), PlainSerializer(_write_hosts)] = 4
    radius_m: Annotated[float, Field(ge=0.001, le=_FARTHEST_M)] = 300.0
    d2d_range_m: _Metres = 30.0
    coverage: Literal["all", "range"] = "all"
    cell_range_m: _Metres = 80.0
    t0: Milliseconds = 10.0
    t1: Milliseconds = 0.0
    t2: Milliseconds = 100.0
    t_d2d: Milliseconds = 2.0
    macro: _Macro = _Macro()
    access: _SmallCell = _SmallCell()
    d2d: _D2d = _D2d()
    fronthaul: _Macro = _Macro()  # so that a miss takes as long through a small cell as over the macro link
    backhaul: Shape = Shape()

    def build(self, seed: int) -> "HetnetTopology":
        ues, stations = self._ue_places(seed), self._station_places()
        nodes = [Node(ORIGIN, Kind.ORIGIN), Node(CORE, Kind.CORE, position=(0.0, 0.0))]
        nodes += [*_placed("bs", Kind.STATION, "edge", stations), *_placed("ue", Kind.USER, "ue", ues)]
        cells = [Cell(self._station(place, stations), f"ue{number}") for number, place in enumerate(ues)]
        links = [self._link(CORE, ORIGIN, self.t2, "backhaul")]
        links += [self._link(f"bs{number}", CORE, self.t1, "fronthaul") for number in range(len(stations))]
        links += [self._link(cell.users, CORE, self.t0, "macro") for cell in cells]
        links += [self._link(cell.users, cell.station, self.t0, "access") for cell in cells if cell.station != CORE]
        pairs = list(islice(self._in_range(ues), _MOST_D2D_LINKS + 1))
        if len(pairs) > _MOST_D2D_LINKS:
            raise BadKey(
                "topology.d2d_range_m",
                f"joins over {_MOST_D2D_LINKS:,} pairs of UEs. Lower it or topology.ues, or raise topology.radius_m.",
            )
        links += [self._link(a, b, self.t_d2d, "d2d") for a, b in pairs]
        return HetnetTopology(nodes, links, cells, self)

    def _ue_places(self, seed: int) -> _Places:
        if not isinstance(self.ues, int):
            return _given(self.ues)
        area, turn = stream(seed, "ue positions").random((self.ues, 2)).T
        return np.asarray(self.radius_m * np.sqrt(area) * np.exp(2j * np.pi * turn))

    def _station_places(self) -> _Places:
        if not isinstance(self.small_cells, int):
            return _given(self.small_cells)
        turn = (np.arange(self.small_cells) + 0.5) / self.small_cells
        return np.asarray(self.radius_m / 2 * np.exp(2j * np.pi * turn))

    def _station(self, ue: complex, stations: _Places) -> Host:
        metres = np.abs(stations - ue)
        if not len(metres) or (self.coverage == "range" and not _is_within(metres.min(), self.cell_range_m)):
            return CORE
        return f"bs{metres.argmin()}"

    def _in_range(self, ues: _Places) -> Iterator[tuple[Host, Host]]:
        for number, place in enumerate(ues):
            for later in np.flatnonzero(_is_within(np.abs(ues[number + 1 :] - place), self.d2d_range_m)):
                yield f"ue{number}", f"ue{number + 1 + later}"

    def _link(self, a: Host, b: Host, rtt_ms: float, shape: str) -> Link:
        return Link(a, b, rtt_ms, getattr(self, shape), direct=True, key=f"topology.{shape}")


def _given(positions: Iterable[tuple[float, float]]) -> _Places:
    return np.array([complex(*position) for position in positions], np.complex128)


def _placed(prefix: str, kind: Kind, group: str, places: _Places) -> list[Node]:
    return [Node(f"{prefix}{n}", kind, group, position=(at.real, at.imag)) for n, at in enumerate(places.tolist())]


def _is_within(metres: NDArray[np.float64], range_m: float) -> NDArray[np.bool_]:
    # The tolerance allows for rounding: in floating point, 32.2 - 2.2 is slightly more than 30.
    return metres <= range_m * (1 + 1e-12)


class HetnetTopology(Topology):
    """The network that `Hetnet` builds. UEs forward packets for each other, and all else passes the core."""

    def __init__(self, nodes: Iterable[Node], links: Iterable[Link], cells: Sequence[Cell], settings: Hetnet) -> None:
        self.settings = settings
        self.ues = [cell.users for cell in cells]
        self._numbers = {ue: number for number, ue in enumerate(self.ues)}
        super().__init__(nodes, links, cells)
        self.small_cells = [name for name, node in self.nodes.items() if node.kind is Kind.STATION]
        self.small_cell_of = {cell.users: cell.station for cell in self.cells if cell.station != CORE}
        self._reachable: dict[Host, Set[Host]] = {}

    @property
    def expected_neighbours(self) -> float:
        """Returns the expected number of UEs in range of a point, if they are spread evenly over the disc."""
        return len(self.ues) * (self.settings.d2d_range_m / self.settings.radius_m) ** 2

    def neighbours(self, ue: Host, hops: int) -> list[Host]:
        """Returns the other UEs within so many D2D hops: fewer hops first, then the nearer, then the lower number."""
        hops_to = nx.single_source_shortest_path_length(self._d2d.graph, ue, hops)
        del hops_to[ue]
        return sorted(hops_to, key=lambda other: (hops_to[other], self._metres(ue, other), self._numbers[other]))

    def path(self, start: Host, end: Host) -> list[Host]:
        if start == end:
            return [start]
        if (start, end) in self._between:
            return [start, end]
        if start in self._numbers and end in self._numbers and self._d2d.joins(start, end):
            return self._d2d.path(start, end)
        return [start, CORE, end]

    def rtt_ms(self, start: Host, end: Host) -> float:
        return math.fsum(link.rtt_ms for link in self.links_on(start, end))

    def reachable(self, cache: Host) -> Set[Host]:
        if cache not in self._numbers:
            return {self.origin}
        if cache not in self._reachable:
            relayed = nx.node_connected_component(self._d2d.graph, cache)
            self._reachable[cache] = {self.origin, self.parent(cache), *relayed}
        return self._reachable[cache]

    def caches_nearby(self, host: Host) -> list[Host]:
        farthest_ms = round(self.rtt_ms(host, self.origin), 6)
        caches = (server for server in self.reachable(host) if server != self.origin)
        return [cache for cache in caches if round(self.rtt_ms(host, cache), 6) <= farthest_ms]

    def vantage_point(self, cache: Host) -> Host:
        return cache

    def parent(self, node: Host) -> Host:
        return self.small_cell_of.get(node, self.origin)

    def longest_fetch_ms(self) -> float:
        return max(super().longest_fetch_ms(), self.settings.t_d2d)

    @cached_property
    def _d2d(self) -> Paths:
        """Returns the graph of D2D links.

        Their weights differ slightly, so no two paths tie and an answer retraces its request.
        """
        pairs = [(link.a, link.b) for link in self.links if link.b in self._numbers]
        weights = 2**60 + stream(0, "d2d ties").integers(2**40, size=len(pairs))
        return Paths(((a, b, weight) for (a, b), weight in zip(pairs, weights.tolist(), strict=True)), self.ues)

    def _metres(self, a: Host, b: Host) -> float:
        here, there = self.nodes[a].position, self.nodes[b].position
        assert here and there
        return round(math.dist(here, there), 9)
