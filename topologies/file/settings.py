"""The [topology] table of a network that the user brings: from a file, written out in the scenario, or both."""

from pathlib import Path
from typing import Annotated, ClassVar, Literal

from pydantic import Field, PlainValidator, model_validator

from edgebed.common.errors import BadKey
from edgebed.common.settings import Milliseconds, as_table
from edgebed.topologies.file.attributes import SHAPE_KEYS, has_meaning
from edgebed.topologies.file.drawing import Drawing, Reading, Site, read_drawing
from edgebed.topologies.file.graphs import MOST_LINKS, MOST_NODES
from edgebed.topologies.file.layout import LinkSettings, NetworkDraft, NodeSettings
from edgebed.topologies.network import Shape, Topology
from edgebed.topologies.tree import RadioOrAccess


def _read_speeds(value: object) -> object:
    if not (isinstance(value, bool) or value == "rates"):
        raise ValueError(f'should be true, false or "rates", not {value!r}')
    return value


class FromFile(RadioOrAccess):
    """Any network: a graph's file, a list of links or of stations, or nodes and links listed in the scenario."""

    cache_groups: ClassVar[tuple[str, ...]] = ("edge", "core")

    kind: Literal["file"] = "file"
    file: Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")] | None = None
    nodes: dict[str, NodeSettings] | None = None
    links: list[LinkSettings] | None = None
    role: Literal["station", "core", "router"] = "station"
    external_role: Literal["station", "core", "router"] = "router"
    gateway: str | None = None
    t0: Milliseconds = 20.0
    t1: Milliseconds | None = None
    t2: Milliseconds = 100.0
    speeds: Annotated[bool | Literal["rates"], PlainValidator(_read_speeds)] = False
    attributes: dict[str, str] | None = None
    positions: Literal["degrees", "km", "m"] | None = None
    backhaul: Shape = Shape()

    @classmethod
    def read(cls, table: object, key: str) -> "FromFile":
        table = dict(as_table(table, key))
        if "nodes" in table:
            table["nodes"] = _read_nodes(table["nodes"], f"{key}.nodes")
        if "links" in table:
            table["links"] = _read_links(table["links"], f"{key}.links")
        return super().read(table, key)

    @model_validator(mode="after")
    def _has_a_network(self) -> "FromFile":
        if not (self.file or self.nodes):
            raise ValueError('has no network. Add file = "Abilene.graphml", or list nodes under [topology.nodes]')
        if self.speeds and not self.file:
            raise ValueError("speeds takes rates from a file, and there is none. Give each link its rate instead")
        if (self.attributes or self.positions) and not self.file:
            raise ValueError("attributes and positions say how to read a file, and there is none. Remove them")
        for name, meant in (self.attributes or {}).items():
            if meant and not has_meaning(meant):
                raise ValueError(
                    f'attributes.{name} is {meant!r}, which means nothing. Give a name such as "delay_ms", "rtt_s", '
                    '"length_km", "rate_kbps" or "loss_percent", or "" to leave it out'
                )
        return self

    @model_validator(mode="after")
    def _suits_its_radio(self) -> "FromFile":
        if self.radio and self.radio.spacing_m:
            raise ValueError("radio.spacing_m has no use, as the stations have positions. Remove it")
        return self

    @property
    def named_groups(self) -> list[str]:
        """Returns the groups of its nodes, apart from the usual two."""
        groups = dict.fromkeys(node.group for node in (self.nodes or {}).values())
        return [group for group in groups if group and group not in self.cache_groups]

    @property
    def groups(self) -> tuple[str, ...]:
        return "edge", *self.named_groups, "core"

    def build(self, seed: int) -> Topology:
        nodes = self.nodes or {}
        shape_keys = ("rate", "uplink_rate") if self.speeds == "rates" else SHAPE_KEYS if self.speeds else ()
        how = Reading(shape_keys, self.attributes or {}, self.positions)
        drawing = read_drawing(Path(self.file), how) if self.file else Drawing([Site(label, None) for label in nodes])
        layout = NetworkDraft(drawing, nodes, self.role, self.external_role, self.gateway)
        layout.add_file_links()
        layout.add_listed_links(self.links or [])
        layout.keep_one_part(must_be_whole=not self.file)
        layout.fill_in_delays(self.t1)
        layout.attach_origin(self.t2, self.backhaul)
        return layout.topology(self.t0, self.access, self.radio)


def _read_nodes(value: object, key: str) -> dict[str, NodeSettings]:
    if not isinstance(value, dict) or len(value) > MOST_NODES:
        raise BadKey(key, f'should be a table of up to {MOST_NODES:,} nodes. Write [{key}], then hub = "core".')
    return {
        label: NodeSettings.read(node if isinstance(node, dict) else {"role": node}, f"{key}.{label}")
        for label, node in value.items()
    }


def _read_links(value: object, key: str) -> list[LinkSettings]:
    if not isinstance(value, list) or len(value) > MOST_LINKS:
        raise BadKey(key, f'should list up to {MOST_LINKS:,} links, like [["north", "hub", "10ms"]].')
    links = []
    for place, link in enumerate(value):
        if isinstance(link, list) and len(link) in (2, 3):
            link = dict(zip(("between", "rtt"), (link[:2], *link[2:]), strict=False))
        if not isinstance(link, dict):
            raise BadKey(f"{key}[{place}]", f'should be like ["north", "hub", "10ms"], not {link!r}.')
        links.append(LinkSettings.read(link, f"{key}[{place}]"))
    return links
