"""The network of most papers on hierarchical caching."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from edgebed.common.settings import Milliseconds
from edgebed.common.units import MILLISECONDS
from edgebed.topologies.network import Cell, Kind, Link, Node, Shape, Topology, TopologySettings
from edgebed.topologies.radio import Radio

_Delays = float | tuple[float, ...]


def _read_delays(value: object) -> _Delays:
    return tuple(map(MILLISECONDS.read, value)) if isinstance(value, list) else MILLISECONDS.read(value)


def _write_delays(delays: _Delays) -> str | list[str]:
    return list(map(MILLISECONDS.write, delays)) if isinstance(delays, tuple) else MILLISECONDS.write(delays)


PerCell = Annotated[_Delays, PlainValidator(_read_delays), PlainSerializer(_write_delays)]


class RadioOrAccess(TopologySettings):
    """The table of a kind whose users reach their station either on a shared link or through the radio model."""

    access: Shape = Shape()
    radio: Radio | None = None

    @model_validator(mode="after")
    def _shapes_access_once(self) -> "RadioOrAccess":
        if self.radio and not self.access.plain:
            raise ValueError("radio and access both shape the users' links. Keep one")
        return self


class Tree(RadioOrAccess):
    """Base stations under one core cache, with the CDN behind it."""

    # ue0 ─t0─ bs0 ─t1─┐
    #                  core ─t2─ cdn
    # ue1 ─t0─ bs1 ─t1─┘

    cache_groups: ClassVar[tuple[str, ...]] = ("edge", "core")
    other_spellings: ClassVar[Mapping[str, str]] = {"dr": "t1", "d0": "t2"}

    kind: Literal["tree"] = "tree"
    cells: Annotated[int, Field(ge=1, le=10_000)] = 7
    t0: PerCell = 20.0
    t1: PerCell = 100.0
    t2: Milliseconds = 2000.0
    fronthaul: Shape = Shape()
    backhaul: Shape = Shape()

    @model_validator(mode="after")
    def _has_a_delay_for_each_cell(self) -> "Tree":
        for name, delays in (("t0", self.t0), ("t1", self.t1)):
            if isinstance(delays, tuple) and len(delays) != self.cells:
                raise ValueError(
                    f"{name} lists {len(delays)} round trips, but cells is {self.cells}. Give one, or one per cell"
                )
        return self

    def build(self, seed: int) -> Topology:
        cells = [Cell(f"bs{number}", f"ue{number}") for number in range(self.cells)]
        nodes = [Node("cdn", Kind.ORIGIN), Node("core", Kind.CORE, "core")]
        nodes += [Node(cell.station, Kind.STATION, "edge") for cell in cells]
        nodes += [Node(cell.users, Kind.USER) for cell in cells]
        links = [Link("core", "cdn", self.t2, self.backhaul, key="topology.backhaul")]
        for cell, t0, t1 in zip(cells, self._each_cell(self.t0), self._each_cell(self.t1), strict=True):
            links.append(Link(cell.station, "core", t1, self.fronthaul, key="topology.fronthaul"))
            links.append(Link(cell.users, cell.station, t0, self.access, True, "topology.access", bool(self.radio)))
        return Topology(nodes, links, cells, self.radio)

    def _each_cell(self, delays: _Delays) -> tuple[float, ...]:
        return delays if isinstance(delays, tuple) else (delays,) * self.cells
