"""Turns a user's nodes and links into a topology, step by step, and notes each default that it applies."""

import math
import re
import statistics
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Annotated, Literal

import networkx as nx
from pydantic import AfterValidator, Field, PlainValidator, model_validator

from edgebed.common.cache_size import WrittenSize
from edgebed.common.errors import BadKey
from edgebed.common.settings import Milliseconds, Settings
from edgebed.common.units import MILLISECONDS
from edgebed.topologies.file.drawing import KM_PER_MS_OF_ROUND_TRIP, Drawing, Span, count_links, kilometres
from edgebed.topologies.file.names import Names, some
from edgebed.topologies.network import Cell, Host, Kind, Link, Node, Shape, Topology
from edgebed.topologies.radio import Radio

_CDN = "cdn"
_GIVE_UNIT = 'say what the positions are: topology.positions = "km", "m" or "degrees"'
_RESERVED_GROUPS = (
    "self",
    "d2d",
    "peer",
    "origin",
    "station",
    "largest",
    "joined",
    "delayed",
    "failed",
    "none",
    "tier",
)
_ROLES = {
    "station": (Kind.STATION, "edge"),
    "core": (Kind.CORE, "core"),
    "router": (Kind.CORE, None),
    "origin": (Kind.ORIGIN, None),
}


def _a_tiers_name(name: str) -> str:
    """Checks the name of a tier. It becomes a key, a column and a part of other names."""
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,29}", name):
        raise ValueError('should be up to 30 small letters, digits and _, like "regional"')
    if name in _RESERVED_GROUPS:
        raise ValueError(f"is {name!r}, which results use for something else. Choose another name")
    return name


class NodeSettings(Settings):
    """Holds what the scenario says of one node."""

    role: Literal["station", "core", "router", "origin"] | None = None
    group: Annotated[str, AfterValidator(_a_tiers_name)] | None = None
    cache: WrittenSize | None = None
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[float, Field(ge=-180, le=180)] | None = None

    @model_validator(mode="after")
    def _has_a_whole_position(self) -> "NodeSettings":
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("has half a position. Give both latitude and longitude")
        return self


def read_ends(value: object) -> list[str]:
    if not (isinstance(value, list) and len(value) == 2 and all(type(end) in (str, int) for end in value)):
        raise ValueError(f'should name two nodes, like ["north", "hub"], not {value!r}')
    return list(map(str, value))


class LinkSettings(Shape):
    """Holds what the scenario says of one link."""

    between: Annotated[list[str], PlainValidator(read_ends)] = Field(examples=['["north", "hub"]'])
    rtt: Milliseconds | None = None
    uplink_from: str | None = None

    def over(self, former: Shape) -> Shape:
        """Returns the file's shape, with what this link sets."""
        given = {name: getattr(self, name) for name in Shape.model_fields if name in self.model_fields_set}
        return former.model_copy(update=given)


class NetworkDraft:
    """A network under construction. `FromFile.build` calls its steps in order."""

    def __init__(
        self, drawing: Drawing, nodes: Mapping[str, NodeSettings], role: str, external_role: str, gateway: str | None
    ) -> None:
        self._drawing, self._role = drawing, role
        has_origin = any(node.role == "origin" for node in nodes.values())
        self._names = Names([site.label for site in drawing.sites], taken=[] if has_origin else [_CDN])
        self._notes = list(drawing.notes)
        self._is_of_stations = {"edge": True, "core": False}  # by group
        self._groups: dict[Host, str] = {}  # the groups that the scenario gives to nodes
        self._named: dict[Host, str] = {}  # each node that the scenario names, with the key that names it
        self._labels: dict[Host, tuple[str, ...]] = {}
        self._graph = nx.Graph()
        self._uneven: dict[tuple[Host, Host], float] = {}  # a directed file's rates by sender, where they differ
        has_active_sites = not all(site.is_passive for site in drawing.sites)
        for host, site in zip(self._names.hosts, drawing.sites, strict=True):
            is_passive = site.is_passive and has_active_sites
            its_role = external_role if is_passive else role
            self._graph.add_node(host, role=its_role, position=site.position, cache=None, is_passive=is_passive)
            self._labels[host] = (site.label, *site.other_names)
        if drawing.has_core:
            self._graph.nodes[self._names.hosts[0]]["role"] = "core"
        for label, node in nodes.items():
            self._set_node(node, label, f"topology.nodes.{label}")
        origins = self._with_role("origin")
        if len(origins) > 1:
            raise BadKey(self._named[origins[1]], f"is an origin, and so is {origins[0]}. Keep one.")
        if origins and gateway is not None:
            raise BadKey("topology.gateway", f"leads to a CDN outside, but {origins[0]} is the origin. Keep one.")
        # The origin, or the node to which the origin will be linked.
        self._root = next(iter(origins), None) if gateway is None else self._find(gateway, "topology.gateway")

    def add_file_links(self) -> None:
        drawing, loops, doubles = self._drawing, 0, 0
        kept: dict[tuple[int, int], Span] = {}
        for span in sorted(drawing.spans, key=_by_ends_and_best_first):
            if span.a == span.b:
                loops += 1
            elif (span.a, span.b) in kept or (not drawing.is_directed and (span.b, span.a) in kept):
                doubles += 1
            else:
                kept[span.a, span.b] = span
        for span in kept.values():
            a, b = self._names.hosts[span.a], self._names.hosts[span.b]
            if not self._graph.has_edge(a, b):
                self._add_both_ways(a, b, span, kept.get((span.b, span.a), span))
        if loops:
            self._notes.append(f"Left out {count_links(loops)} from a node to itself.")
        if doubles:
            self._notes.append(f"Left out {count_links(doubles)} beside another that is as short or shorter.")

    def _add_both_ways(self, a: Host, b: Host, there: Span, back: Span) -> None:
        """Adds a link that the file gives once for each direction.

        Only the rate can differ by direction. Any other value is the mean of the two directions.
        """

        def mean(*amounts: float | None) -> float | None:
            given = [amount for amount in amounts if amount is not None]
            return statistics.fmean(given) if given else None

        shape = there.shape
        if back.shape != shape:
            means = {key: mean(getattr(shape, key) or 0, getattr(back.shape, key) or 0) for key in ("loss", "jitter")}
            either = {key: getattr(shape, key) or getattr(back.shape, key) for key in ("rate", "uplink_rate", "queue")}
            if shape.rate and back.shape.rate and shape.rate != back.shape.rate:
                self._uneven |= {(a, b): shape.rate, (b, a): back.shape.rate}
                either["rate"] = None
            shape = shape.model_copy(update={key: amount or None for key, amount in (means | either).items()})
        self._graph.add_edge(a, b, rtt_ms=mean(there.rtt_ms, back.rtt_ms), shape=shape, key="topology.speeds")

    def add_listed_links(self, links: Sequence[LinkSettings]) -> None:
        listed: dict[frozenset[Host], str] = {}
        for place, link in enumerate(links):
            key = f"topology.links[{place}]"
            a, b = (self._find(end, key) for end in link.between)
            if a == b:
                raise BadKey(key, f"joins {a} to itself. Remove it.")
            if (earlier := listed.setdefault(frozenset((a, b)), key)) != key:
                raise BadKey(key, f"joins {a} and {b}, as {earlier} does. Keep one: a link leads both ways.")
            former = self._graph.get_edge_data(a, b, {"rtt_ms": None, "shape": Shape()})
            rtt_ms = former["rtt_ms"] if link.rtt is None else link.rtt
            self._graph.add_edge(a, b, rtt_ms=rtt_ms, shape=link.over(former["shape"]), key=key)
            if link.uplink_from is not None:
                if (end := self._find(link.uplink_from, f"{key}.uplink_from")) not in (a, b):
                    raise BadKey(f"{key}.uplink_from", f"is no end of this link. Name {a} or {b}.")
                self._graph.edges[a, b]["uplink_from"] = end

    def keep_one_part(self, must_be_whole: bool) -> None:
        """Keeps the part that has the origin, or else the largest."""
        parts = list(nx.connected_components(self._graph))
        kept = max(parts, key=lambda part: (self._root in part, len(part)))
        apart = [host for host in self._graph if host not in kept]
        if not apart:
            return
        if must_be_whole:
            raise BadKey("topology.links", f"none lead from the rest of the network to {some(apart)}. Add some.")
        named = [host for host in apart if host in self._named]
        if named:
            raise BadKey(self._named[named[0]], f"{named[0]} has no way to the origin. Join it under topology.links.")
        self._graph.remove_nodes_from(apart)
        self._notes.append(
            f"The network falls into {len(parts)} parts. Kept one, with {len(kept):,} nodes and "
            f"{count_links(self._graph.number_of_edges())}, and left out {some(apart)}."
        )

    def fill_in_delays(self, default_ms: float | None) -> None:
        unit = self._drawing.unit
        # A plane with no unit may be only a drawing. And a core that was added has no real place.
        is_measurable = unit and not (self._drawing.has_core and default_ms is not None)
        positions = dict(self._graph.nodes(data="position")) if is_measurable else dict.fromkeys(self._graph)
        lacking = [(a, b, link) for a, b, link in self._graph.edges(data=True) if link["rtt_ms"] is None]
        unknown = [(a, b, link) for a, b, link in lacking if not (positions[a] and positions[b])]
        for a, b, link in lacking:
            if (here := positions[a]) and (there := positions[b]):
                link["rtt_ms"] = round(kilometres(here, there, unit) / KM_PER_MS_OF_ROUND_TRIP, 3)
        if measured := len(lacking) - len(unknown):
            self._notes.append(f"Distance gives the round trip of {count_links(measured)}, at 1 ms for 100 km.")
        if not unknown:
            return
        unplaced = some(list(dict.fromkeys(end for a, b, _ in unknown for end in (a, b) if not positions[end])))
        known = [rtt_ms for _, _, rtt_ms in self._graph.edges(data="rtt_ms") if rtt_ms is not None]
        if default_ms is None and not known:
            other = 'name a delay under topology.attributes, like weight = "delay_ms"' if unit else _GIVE_UNIT
            raise BadKey(
                "topology.t1", f'is missing, and no link has a delay or two placed ends. Add t1 = "10ms", or {other}.'
            )
        rtt_ms = _typical(known) if default_ms is None else default_ms
        for _, _, link in unknown:
            link["rtt_ms"] = rtt_ms
        source = "the median of the others. Set topology.t1 for another" if default_ms is None else "topology.t1"
        why = f"There is no position for {unplaced}" if unit else "The positions have no unit in topology.positions"
        if not (self._drawing.has_core and default_ms is not None):
            self._notes.append(
                f"{why}, so the round trip of {count_links(len(unknown))} is {MILLISECONDS.brief(rtt_ms)}: {source}."
            )

    def attach_origin(self, rtt_ms: float, shape: Shape) -> None:
        if self._with_role("origin"):
            if not shape.plain:
                raise BadKey("topology.backhaul", f"shapes the link to a CDN outside, but {self._root} is the origin.")
            return
        gateway = self._root or max(self._graph, key=self._graph.degree)
        why = "" if self._root else ", which has the most links. Set topology.gateway for another"
        self._notes.append(f"The CDN is a round trip of {MILLISECONDS.brief(rtt_ms)} behind {gateway}{why}.")
        self._graph.add_node(_CDN, role="origin", position=None, cache=None, is_passive=False)
        self._graph.add_edge(gateway, _CDN, rtt_ms=rtt_ms, shape=shape, key="topology.backhaul")

    def topology(self, access_ms: float, access: Shape, radio: Radio | None) -> Topology:
        cells = [Cell(station, f"ue{number}") for number, station in enumerate(self._with_role("station"))]
        if not cells:
            raise BadKey("topology.nodes", 'no node has users. Give at least one the role "station".')
        self._orient_uneven_links()
        sites = self._graph.nodes(data=True)
        if passive := [host for host, site in sites if site["is_passive"] and site["role"] == "router"]:
            self._notes.append(
                f"Other operators' networks, junctions and switches get no users or cache: {some(passive)}. "
                "Set topology.external_role for another role."
            )
        nodes = list(map(self._node, self._graph))
        nodes += [Node(cell.users, Kind.USER) for cell in cells]
        links = [Link(a, b, **link) for a, b, link in self._graph.edges(data=True)]
        for cell in cells:
            links.append(Link(cell.users, cell.station, access_ms, access, True, "topology.access", bool(radio)))
        if radio:
            self._require_positions([cell.station for cell in cells])
        counts = Counter(site["role"] for _, site in sites)
        roles = (
            f"Nodes by role: {counts['station']:,} station (users, and caches.edge), {counts['core']:,} core "
            f"(caches.core) and {counts['router']:,} router (no cache)."
        )
        if named := Counter(node.cache_group for node in nodes if node.cache_group not in (None, "edge", "core")):
            roles += f" Of those, {', '.join(f'{count:,} take caches.{group}' for group, count in named.items())}."
        return Topology(nodes, links, cells, radio, [*self._notes, roles], self._drawing.unit)

    def _require_positions(self, stations: Sequence[Host]) -> None:
        unplaced = [station for station in stations if not self._graph.nodes[station]["position"]]
        if unplaced:
            raise BadKey(
                "topology.radio",
                f"needs every station's position, and these have none: {some(unplaced)}. "
                "Give each a latitude and longitude, or another role.",
            )
        if self._drawing.unit not in ("degrees", "km", "m"):
            raise BadKey("topology.radio", 'needs the unit of the positions. Set topology.positions = "m" or "km".')

    def _orient_uneven_links(self) -> None:
        """Turns each link's two rates into a downlink and an uplink.

        A rate or a trace that the scenario gives such a link holds both ways.
        """
        if not self._uneven:
            return
        depths = nx.single_source_dijkstra_path_length(self._graph, *self._with_role("origin"), weight="rtt_ms")
        for a, b, link in self._graph.edges(data=True):
            if (a, b) in self._uneven and not ((shape := link["shape"]).rate or shape.trace_file):
                lower = link.setdefault("uplink_from", max(a, b, key=depths.__getitem__))
                upper = b if lower == a else a
                uplink = shape.uplink_rate or self._uneven[lower, upper]
                link["shape"] = shape.model_copy(update={"rate": self._uneven[upper, lower], "uplink_rate": uplink})

    def _find(self, name: str, key: str) -> Host:
        host = self._names.find(name, key)
        self._named.setdefault(host, key)
        return host

    def _set_node(self, node: NodeSettings, label: str, key: str) -> None:
        host = self._find(label, key)
        if self._named[host] != key:
            raise BadKey(key, f"is the same node as {self._named[host]}. Keep one.")
        site = self._graph.nodes[host]
        asked = self._role if node.cache and site["is_passive"] and site["role"] == "router" else site["role"]
        site.update(role=node.role or asked, cache=node.cache)
        if node.group:
            self._set_group(host, node.group, f"{key}.group")
        if node.latitude is not None:
            self._use_degrees(key)
            site["position"] = node.longitude, node.latitude
        if node.cache and not _ROLES[site["role"]][1]:
            raise BadKey(f"{key}.cache", f'the role {site["role"]} has no cache. Use role = "core" or "station".')

    def _set_group(self, host: Host, group: str, key: str) -> None:
        """Puts a node in a group of caches. A group is either of stations or of the nodes above them."""
        role = self._graph.nodes[host]["role"]
        if role == "origin":
            raise BadKey(key, "is for stations, core nodes and routers, and this is the origin. Remove it.")
        if self._is_of_stations.setdefault(group, role == "station") != (role == "station"):
            others = "stations" if self._is_of_stations[group] else "nodes above the stations"
            raise BadKey(key, f"{group} is a group of {others}, and {host} has the role {role}. Set its role.")
        self._groups[host] = group

    def _node(self, host: Host) -> Node:
        site = self._graph.nodes[host]
        kind, usual_group = _ROLES[site["role"]]
        group = self._groups.get(host, usual_group)
        tier = group if group and kind is Kind.CORE else "core"
        cache_group = group if usual_group else None  # a router's group only names its links
        return Node(host, kind, cache_group, site["position"], site["cache"], self._labels.get(host, ()), tier)

    def _use_degrees(self, key: str) -> None:
        if not self._drawing.unit:  # the file's positions were only a drawing
            nx.set_node_attributes(self._graph, None, "position")
            self._drawing.unit = "degrees"
        if self._drawing.unit != "degrees":
            raise BadKey(f"{key}.latitude", "is in degrees, but the file's positions are on a plane. Remove it.")

    def _with_role(self, wanted: str) -> list[Host]:
        return [host for host, role in self._graph.nodes(data="role") if role == wanted]


def _by_ends_and_best_first(span: Span) -> tuple[list[int], float, float]:
    return sorted((span.a, span.b)), math.inf if span.rtt_ms is None else span.rtt_ms, -(span.shape.rate or 0)


def _typical(rtts_ms: Sequence[float]) -> float:
    """Returns the median round trip.

    Links within one city have no length. If they are the majority, they are left out.
    """
    return statistics.median_low(rtts_ms) or statistics.median_low([*filter(None, rtts_ms)] or rtts_ms)
