"""Reads a network's file, in whichever format, into its nodes (sites) and links (spans)."""

import cmath
import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean, median
from typing import NamedTuple

from edgebed.common.errors import BadInput, BadKey, brief, suggest
from edgebed.common.textfile import whole_text
from edgebed.topologies.file.attributes import (
    SHAPE_KEYS,
    LinkReader,
    Position,
    is_passive,
    lowered,
    place_of,
    zero_is_no_position,
)
from edgebed.topologies.file.graphs import (
    MOST_LINKS,
    MOST_NODES,
    SNDLIB,
    Graph,
    OtherFormat,
    read_gml,
    read_graphml,
    read_node_link,
)
from edgebed.topologies.file.lists import read_table
from edgebed.topologies.file.mini_ndn import read_mini_ndn
from edgebed.topologies.file.names import some
from edgebed.topologies.network import Shape
from edgebed.topologies.quantities import KILOMETRES

KM_PER_MS_OF_ROUND_TRIP = 100  # light in fibre, there and back

# A station is stray if it lies this far from the middle, and this many times as far as most.
_STRAY_KM, _STRAY_FACTOR = 1000, 20
_EARTH_RADIUS_KM = 6371

_WHOLE_GRAPHS = (
    ("GraphML", re.compile(r"\A\s*<"), read_graphml),
    ("node-link JSON", re.compile(r"\A\s*\{"), read_node_link),
    ("GML", re.compile(r"(?:^|\s)graph\s*\["), read_gml),
)
_MINI_NDN = re.compile(r"^[ \t]*\[ *(nodes|stations|links) *\]", re.MULTILINE | re.IGNORECASE)


class Site(NamedTuple):
    """A node of the file."""

    label: str
    position: Position | None
    is_passive: bool = False
    other_names: Sequence[str] = ()


class Span(NamedTuple):
    """A link of the file, in one direction or in both."""

    a: int  # `a` and `b` are indices into the sites
    b: int
    rtt_ms: float | None
    shape: Shape


@dataclass
class Drawing:
    """Holds what a file says of a network, before the scenario gives it roles, an origin and users."""

    sites: list[Site] = field(default_factory=list)
    spans: list[Span] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    unit: str = "degrees"  # the positions' unit. On a plane it is a length, or "" if that is not known
    is_directed: bool = False
    has_core: bool = False  # its first site was added above a list of stations


class Reading(NamedTuple):
    """Holds what the scenario says about how to read its file."""

    shape_keys: Sequence[str]  # the keys of a link's shape that the file may set
    renamed: Mapping[str, str]
    positions: str | None


def read_drawing(path: Path, how: Reading) -> Drawing:
    graph = _graph(path)
    if not 0 < len(graph.nodes) <= MOST_NODES or len(graph.edges) > MOST_LINKS:
        raise BadInput(
            f"{path}: has {len(graph.nodes):,} nodes and {len(graph.edges):,} links. "
            f"Give a network of 1 to {MOST_NODES:,} nodes, with at most {MOST_LINKS:,} links."
        )
    drawing = Drawing(is_directed=graph.is_directed)
    nodes = {node: lowered(given) for node, given in graph.nodes.items()}
    labels = {node: str(given.get("label", given.get("name", node))).strip() for node, given in nodes.items()}
    _add_spans(drawing, graph, labels, how, path)
    places, without_fix = {}, []
    for node, given in nodes.items():
        with _at(path, f"node {node}"):
            places[node] = place_of(given)
    drawing.unit = how.positions or next((place.unit for place in places.values() if place), "degrees")
    for node, place in places.items():
        if place and drawing.unit == "degrees" and (fault := place.fault()):
            drawing.unit = _plane_unit(graph, drawing, how, f"{path}, node {brief(str(node))}: {fault}")
    zero_is_none = drawing.unit == "degrees" and zero_is_no_position(at.position for at in places.values() if at)
    for node, place in places.items():
        position = place.position if place else None
        if zero_is_none and position == (0, 0):
            position = None
            without_fix.append(labels[node])
        other_names = nodes[node]["other names"] if graph.is_station_list else ()
        drawing.sites.append(Site(labels[node], position, is_passive(nodes[node]), other_names))
    if without_fix:
        drawing.notes.append(
            f"A receiver with no fix writes 0,0, so that is no position for {brief(some(without_fix))}."
        )
    if graph.is_station_list:
        if not how.positions:
            _refuse_a_stray_station(drawing, list(nodes), path)
        _add_core(drawing)
    links = len({frozenset(span[:2]) for span in drawing.spans} if graph.is_directed else drawing.spans)
    counts = f"{len(nodes):,} stations" if graph.is_station_list else f"{len(nodes):,} nodes and {count_links(links)}"
    drawing.notes[:0] = [f"{path.name} has {counts}.", *graph.notes]
    return drawing


def count_links(count: int) -> str:
    return "1 link" if count == 1 else f"{count:,} links"


def _graph(path: Path) -> Graph:
    text = whole_text(path)
    if not text.strip():
        raise BadInput(f"{path}: is empty. Give a file such as the Topology Zoo's Abilene.graphml.")
    if text.lstrip().startswith("?SNDlib"):
        raise BadInput(f"{path}: {SNDLIB}.")
    for name, mark, read in _WHOLE_GRAPHS:
        if mark.search(text):
            try:
                return read(text)
            except OtherFormat as error:
                raise BadInput(f"{path}: {brief(str(error))}.") from None
            except Exception as error:  # on a damaged file, networkx may raise almost any exception
                cause = f"it has no place for {error}" if isinstance(error, KeyError) else str(error)
                raise BadInput(f"{path}: is not valid {name}: {brief(cause)}. Mend it, or save it again.") from None
    return (read_mini_ndn if _MINI_NDN.search(text) else read_table)(text.split("\n"), path)


@contextmanager
def _at(path: Path, where: str) -> Iterator[None]:
    try:
        yield
    except ValueError as fault:
        raise BadInput(f"{path}, {brief(where)}: {brief(str(fault))}.") from None


def _add_spans(drawing: Drawing, graph: Graph, labels: Mapping[object, str], how: Reading, path: Path) -> None:
    reader, numbers = LinkReader(graph, how.renamed, how.shape_keys), {n: at for at, n in enumerate(labels)}
    given = Counter[str]()
    for a, b, attributes, line in graph.edges:
        with _at(path, f"line {line}" if line else f"the link from {labels[a]!r} to {labels[b]!r}"):
            values = reader.read(attributes)
            if (values.get("loss") or 0) > 0.5:
                raise ValueError("its loss is above 50%, where TCP stops working. Lower it")
        rtt_ms = values.get("rtt_ms")
        if rtt_ms is None and (km := values.get("km")) is not None:
            rtt_ms = round(km / KM_PER_MS_OF_ROUND_TRIP, 6)
            reader.readings[f"A length gives a round trip of 1 ms for {KM_PER_MS_OF_ROUND_TRIP} km."] = None
        given.update(key for key in SHAPE_KEYS if key in values)
        shape = {key: values[key] for key in SHAPE_KEYS if values.get(key)}
        if not (shape.get("rate") or shape.get("uplink_rate")):
            shape.pop("queue", None)  # packets wait only for a rate
        drawing.spans.append(Span(numbers[a], numbers[b], rtt_ms, Shape().model_copy(update=shape)))
    unknown = [name for name in how.renamed if name.strip().lower() not in reader.names]
    if unknown:
        known = suggest(unknown[0], map(brief, sorted(reader.names)[:50]))
        raise BadKey(f"topology.attributes.{unknown[0]}", f"no link of {path.name} has it. {known}")
    with _at(path, "the longest link"):
        reader.check_all()
    drawing.notes += reader.readings
    for key, count in given.items():
        use = "applies" if key in how.shape_keys else "is left out, unless topology.speeds = true"
        drawing.notes.append(f"The file gives the {key.replace('_', ' ')} of {count_links(count)}. It {use}.")
    if how.shape_keys and not given:
        drawing.notes.append("topology.speeds changes nothing, as the file gives no link a rate or a loss.")
    if unused := list(reader.unused):
        advice = f'If one is a delay, set it like topology.attributes.{unused[0]} = "delay_ms".'
        drawing.notes.append(f"Not used, of the links' attributes: {some(unused)}. {advice}")


def _plane_unit(graph: Graph, drawing: Drawing, how: Reading, fault: str) -> str:
    """Returns the unit of positions that lie on a plane.

    TopoHub and FNSS also call a plane's axes longitude and latitude. They give lengths, or state the unit.
    """
    unit = KILOMETRES.known(str(lowered(graph.attributes).get("distance_unit", "")))
    has_delays = drawing.spans and all(span.rtt_ms is not None for span in drawing.spans)
    if how.positions or not (unit or has_delays):
        raise BadInput(f'{fault}, or for a plane set topology.positions = "km" or "m".')
    return unit or ""


def _refuse_a_stray_station(drawing: Drawing, nodes: Sequence[object], path: Path) -> None:
    """Refuses a station that is far from all the others.

    A lost sign, swapped columns or a mark such as -1,-1 would drag the core away from all the others.
    """
    placed = {node: site.position for node, site in zip(nodes, drawing.sites, strict=True) if site.position}
    if len(placed) < 3 or not drawing.unit:
        return
    east, north = map(median, zip(*placed.values(), strict=True))
    distances = {node: kilometres(position, (east, north), drawing.unit) for node, position in placed.items()}
    stray = max(distances, key=distances.__getitem__)
    if distances[stray] > max(_STRAY_KM, _STRAY_FACTOR * median(distances.values())):
        raise BadInput(
            f"{path}, node {stray}: lies {distances[stray]:,.0f} km from most other stations. Correct its position or "
            f'leave it empty. If it is right, set topology.positions = "{drawing.unit}".'
        )


def _add_core(drawing: Drawing) -> None:
    """Adds a core in the middle of the stations, with a link to each."""
    middle = None
    if placed := [site.position for site in drawing.sites if site.position]:
        east, north = map(fmean, zip(*placed, strict=True))
        if drawing.unit == "degrees":  # they may lie on both sides of the date line
            east = math.degrees(cmath.phase(sum(cmath.rect(1, math.radians(x)) for x, _ in placed)))
        middle = round(east, 6), round(north, 6)
    drawing.spans = [Span(0, place, None, Shape()) for place in range(1, len(drawing.sites) + 1)]
    drawing.sites.insert(0, Site("core", middle))
    drawing.has_core = True
    drawing.notes.append(
        "The file has no links, so a core in their middle joins them. topology.t1 sets that round trip."
    )


def kilometres(here: Position, there: Position, unit: str) -> float:
    """Returns the distance along the great circle, or across the plane."""
    if unit != "degrees":
        return math.dist(here, there) * KILOMETRES.read(1, unit)
    east_a, north_a, east_b, north_b = map(math.radians, (*here, *there))
    across = math.cos(north_a) * math.cos(north_b) * math.sin((east_b - east_a) / 2) ** 2
    return 2 * _EARTH_RADIUS_KM * math.asin(min(1, math.sqrt(math.sin((north_b - north_a) / 2) ** 2 + across)))
