"""Base stations that are linked to each other, with no core between them."""

from typing import Annotated, ClassVar, Literal

import networkx as nx
from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from edgebed.common.units import MILLISECONDS
from edgebed.topologies.network import Cell, Kind, Link, Node, Shape, Topology
from edgebed.topologies.tree import PerCell, RadioOrAccess

_Pair = tuple[int, int, float | None]  # two stations, and the link's own round trip
_EXAMPLE = 'links = [[0, 1], [1, 2, "30ms"]]'


def _read_pairs(listed: object) -> tuple[_Pair, ...]:
    if not isinstance(listed, list):
        raise ValueError(f"should list pairs of stations, not {listed!r}. Write it like {_EXAMPLE}")
    for item in listed:
        if not (isinstance(item, list) and len(item) in (2, 3) and all(type(end) is int for end in item[:2])):
            raise ValueError(f"{item!r} is not two stations' numbers and an optional round trip. Write {_EXAMPLE}")
    return tuple((a, b, MILLISECONDS.read(rtt[0]) if rtt else None) for a, b, *rtt in listed)


def _write_pairs(pairs: tuple[_Pair, ...]) -> list[list[int | str]]:
    return [[a, b] if rtt_ms is None else [a, b, MILLISECONDS.write(rtt_ms)] for a, b, rtt_ms in pairs]


_Pairs = Annotated[tuple[_Pair, ...], PlainValidator(_read_pairs), PlainSerializer(_write_pairs)]


class _NoTransit(Topology):
    """The origin is linked to every station, but carries nothing between two of them."""

    def _penalty(self, link: Link) -> int:
        # Every path to the origin pays this penalty once, which changes no choice. A path through it would pay twice.
        transit = len(self.links) if self.origin in (link.a, link.b) else 0
        return super()._penalty(link) + transit


class Mesh(RadioOrAccess):
    """Base stations linked to each other, in a ring by default, and each to the CDN."""

    # ue0 ─t0─ bs0 ─t2─┐
    #           │t1    cdn
    # ue1 ─t0─ bs1 ─t2─┘

    cache_groups: ClassVar[tuple[str, ...]] = ("edge",)

    kind: Literal["mesh"] = "mesh"
    cells: Annotated[int, Field(ge=1, le=10_000)] = 8
    links: _Pairs | None = None
    t0: PerCell = 20.0
    t1: PerCell = 10.0
    t2: PerCell = 100.0
    sidehaul: Shape = Shape()
    backhaul: Shape = Shape()

    @model_validator(mode="after")
    def _links_join_all_stations(self) -> "Mesh":
        graph = nx.empty_graph(self.cells)
        for a, b, _ in self._pairs():
            if a not in graph or b not in graph:
                raise ValueError(
                    f"links has [{a}, {b}], but the stations are 0 to {self.cells - 1}. Correct it, or raise cells"
                )
            if a == b or graph.has_edge(a, b):
                fault = f"bs{a} to itself" if a == b else f"bs{a} and bs{b} twice"
                raise ValueError(f"links joins {fault}. Remove [{a}, {b}]")
            graph.add_edge(a, b)
        if cut_off := set(graph) - nx.node_connected_component(graph, 0):
            raise ValueError(
                f"links leaves no path from bs0 to bs{min(cut_off)}, and the CDN carries nothing between stations. "
                f"Add a link such as [0, {min(cut_off)}], or lower cells"
            )
        return self

    @model_validator(mode="after")
    def _has_a_delay_for_each_link(self) -> "Mesh":
        for name, count, of in (
            ("t0", self.cells, "cell"),
            ("t1", len(self._pairs()), "link"),
            ("t2", self.cells, "cell"),
        ):
            delays = getattr(self, name)
            if isinstance(delays, tuple) and len(delays) != count:
                raise ValueError(f"{name} lists {len(delays)} round trips, not {count}. Give one, or one per {of}")
        return self

    def build(self, seed: int) -> Topology:
        cells = [Cell(f"bs{number}", f"ue{number}") for number in range(self.cells)]
        nodes = [Node("cdn", Kind.ORIGIN), *(Node(cell.station, Kind.STATION, "edge") for cell in cells)]
        nodes += [Node(cell.users, Kind.USER) for cell in cells]
        links = [
            Link(
                f"bs{a}",
                f"bs{b}",
                _at(self.t1, place) if rtt_ms is None else rtt_ms,
                self.sidehaul,
                key="topology.sidehaul",
            )
            for place, (a, b, rtt_ms) in enumerate(self._pairs())
        ]
        for place, cell in enumerate(cells):
            links.append(Link(cell.station, "cdn", _at(self.t2, place), self.backhaul, key="topology.backhaul"))
            t0 = _at(self.t0, place)
            links.append(Link(cell.users, cell.station, t0, self.access, True, "topology.access", bool(self.radio)))
        return _NoTransit(nodes, links, cells, self.radio)

    def _pairs(self) -> tuple[_Pair, ...]:
        if self.links is not None:
            return self.links
        count = self.cells if self.cells > 2 else self.cells - 1  # it takes three to close a ring
        return tuple((a, (a + 1) % self.cells, None) for a in range(count))


def _at(delays: float | tuple[float, ...], place: int) -> float:
    return delays[place] if isinstance(delays, tuple) else delays
