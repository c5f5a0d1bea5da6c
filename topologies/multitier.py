"""The network of Ahmad et al.: pico, micro and macro cells, each with a cache and users of its own."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from edgebed.common.settings import Milliseconds
from edgebed.topologies.network import Cell, Kind, Link, Node, Shape, Topology, TopologySettings

LEVELS = ("pico", "micro", "macro")


class Multitier(TopologySettings):
    """Pico cells under micro cells under one macro cell, with the CDN behind it."""

    # bs0 ─t_pico─ bs2 ─t_micro─┐
    #                           core ─t2─ cdn      Every station has its users behind t0.
    # bs1 ─t_pico─ bs3 ─t_micro─┘

    cache_groups: ClassVar[tuple[str, ...]] = LEVELS

    kind: Literal["multitier"] = "multitier"
    picos: Annotated[int, Field(ge=0, le=10_000)] = 30
    micros: Annotated[int, Field(ge=1, le=10_000)] = 20
    t0: Milliseconds = 10.0
    t_pico: Milliseconds = 10.0
    t_micro: Milliseconds = 20.0
    t2: Milliseconds = 100.0
    access: Shape = Shape()
    fronthaul: Shape = Shape()
    backhaul: Shape = Shape()

    def build(self, seed: int) -> Topology:
        small = [f"bs{number}" for number in range(self.picos + self.micros)]
        picos, micros = small[: self.picos], small[self.picos :]
        cells = [Cell(station, f"ue{number}") for number, station in enumerate([*small, "core"])]
        nodes = [Node("cdn", Kind.ORIGIN), Node("core", Kind.CORE, "macro")]
        nodes += [Node(pico, Kind.STATION, "pico") for pico in picos]
        nodes += [Node(micro, Kind.STATION, "micro") for micro in micros]
        nodes += [Node(cell.users, Kind.USER) for cell in cells]
        uplinks = [(pico, micros[number % self.micros], self.t_pico) for number, pico in enumerate(picos)]
        uplinks += [(micro, "core", self.t_micro) for micro in micros]
        links = [Link("core", "cdn", self.t2, self.backhaul, key="topology.backhaul")]
        links += [Link(*uplink, self.fronthaul, key="topology.fronthaul") for uplink in uplinks]
        links += [Link(cell.users, cell.station, self.t0, self.access, True, "topology.access") for cell in cells]
        return Topology(nodes, links, cells)
