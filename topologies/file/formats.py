"""Reads a GraphML or GML file into its nodes and links, as they stand."""

import math
import re
import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import networkx as nx

from edgebed.common.errors import BadInput
from edgebed.common.textfile import read_lines
from edgebed.common.units import MILLISECONDS

MOST_NODES, MOST_LINKS = 10_000, 100_000
_MOST_CHARACTERS = 20_000_000
_LONGEST_QUOTE = 160

# A link's attributes that give its delay, in order of preference, and how many of each make a round trip.
_DELAYS = {"rtt": 1, "rtt_ms": 1, "delay": 2, "delay_ms": 2, "latency": 2, "latency_ms": 2}
_GML_GRAPH = re.compile(r"(?:^|\s)graph\s*\[")
# Strings and comments match too, so that nothing inside them is taken for the other two.
_GML_REPAIRS = re.compile(r'"[^"]*"|#.*|(?P<graph>\bgraph\s*\[)|(?P<mantissa>(?<=\s)[-+]?\d{1,30}(?=[eE][-+]?\d))')

Position = tuple[float, float]  # degrees east and north
_Attributes = Mapping[str, Any]


class Site(NamedTuple):
    label: str
    position: Position | None


class Span(NamedTuple):
    a: int  # places among the sites
    b: int
    rtt_ms: float | None
    rate: float | None


@dataclass
class Drawing:
    sites: list[Site] = field(default_factory=list)
    spans: list[Span] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def read_drawing(path: Path) -> Drawing:
    text = _text(path)
    is_xml = text.lstrip().startswith("<")
    if not is_xml and not _GML_GRAPH.search(text):
        fault = "is neither GraphML nor GML" if text.strip() else "is empty"
        raise BadInput(f"{path}: {fault}. Give a file such as the Topology Zoo's Abilene.graphml.")
    try:
        graph = _graphml(text) if is_xml else _gml(text)
    except Exception as error:  # networkx answers damage with almost any exception
        cause = f"it has no place for {error}" if isinstance(error, KeyError) else str(error)
        raise BadInput(
            f"{path}: is not valid {'GraphML' if is_xml else 'GML'}: {_brief(cause)}. Mend it, or save it again."
        ) from None
    if not 0 < len(graph) <= MOST_NODES or graph.number_of_edges() > MOST_LINKS:
        raise BadInput(
            f"{path}: has {len(graph):,} nodes and {graph.number_of_edges():,} links. "
            f"Give a network of 1 to {MOST_NODES:,} nodes, with at most {MOST_LINKS:,} links."
        )
    return _drawing(graph, path)


def _text(path: Path) -> str:
    lines, length = [], 0
    for line in read_lines(path):
        lines.append(line)
        if (length := length + len(line)) > _MOST_CHARACTERS:
            raise BadInput(f"{path}: has over {_MOST_CHARACTERS:,} characters. Check that this is the right file.")
    return "".join(lines)


def _graphml(text: str) -> nx.MultiGraph:
    """networkx would pass over a second graph, merge nodes or links that share an id, and invent missing nodes."""
    root = ElementTree.fromstring(text.lstrip())
    if (graphs := len(root.findall(".//{*}graph"))) != 1:
        raise ValueError(f"it holds {graphs} graphs, and not one")
    ids = Counter(node.get("id") for node in root.iterfind(".//{*}node"))
    for node, count in ids.items():
        if node is None or count > 1:
            raise ValueError("a node has no id" if node is None else f"{count} nodes have the id {node!r}")
    for number, edge in enumerate(root.iterfind(".//{*}edge")):
        edge.set("id", f"e{number}")
        for end in (end for end in (edge.get("source"), edge.get("target")) if end not in ids):
            raise ValueError(f"a link leads to {end!r}, and no node has that id")
    for element in root.iter():
        element.tag = f"{{{nx.GraphMLReader.NS_GRAPHML}}}{element.tag}" if "{" not in element.tag else element.tag
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of ports, and of keys with no type
        return nx.parse_graphml(ElementTree.tostring(root), force_multigraph=True)


def _gml(text: str) -> nx.MultiGraph:
    """The Zoo doubles links without saying `multigraph 1`, and networkx reads 5e-3 as 5 unless it has a point."""

    def repaired(match: re.Match[str]) -> str:
        return match[0] + (" multigraph 1 " if match["graph"] else "." if match["mantissa"] else "")

    return nx.parse_gml(_GML_REPAIRS.sub(repaired, text), label=None)


def _drawing(graph: nx.MultiGraph, path: Path) -> Drawing:
    drawing = Drawing()
    places = {node: place for place, node in enumerate(graph)}
    unit = str(_given(graph.graph).get("delay_unit", "ms"))
    readings: dict[str, None] = {}
    where = ""
    try:
        for node, given in graph.nodes(data=True):
            where = f"node {node!r}"
            attributes = _given(graph.graph.get("node_default"), given)
            label = str(attributes.get("label", attributes.get("name", node))).strip()
            drawing.sites.append(Site(label, _position(attributes)))
        for a, b, given in graph.edges(data=True):
            where = f"the link from {drawing.sites[places[a]].label!r} to {drawing.sites[places[b]].label!r}"
            attributes = _given(graph.graph.get("edge_default"), given)
            rtt_ms = None
            if name := next((name for name in _DELAYS if name in attributes), None):
                its_unit = "ms" if name.endswith("_ms") else unit
                rtt_ms = _DELAYS[name] * _milliseconds(name, attributes[name], its_unit)
                meaning = "the round trip" if _DELAYS[name] == 1 else "one way"
                readings[f"A link's {name} is read as {meaning}, in {its_unit} unless it has a unit."] = None
            rate = _number(attributes, ("linkspeedraw",), 0, 1e18)
            drawing.spans.append(Span(places[a], places[b], rtt_ms, rate or None))
    except ValueError as fault:
        raise BadInput(f"{path}, {_brief(where)}: {_brief(str(fault))}.") from None
    drawing.notes = [f"{path.name} has {len(graph):,} nodes and {len(drawing.spans):,} links.", *readings]
    return drawing


def _given(*tables: object) -> _Attributes:
    """The attributes that have a value, by their names in lower case. A later table overrules an earlier one."""
    pairs = (pair for table in tables if isinstance(table, dict) for pair in table.items())
    return {str(name).strip().lower(): value for name, value in pairs if str(value).strip()}


def _position(attributes: _Attributes) -> Position | None:
    east = _number(attributes, ("longitude", "lon", "long", "lng"), -180, 360)
    north = _number(attributes, ("latitude", "lat"), -90, 90)
    return None if east is None or north is None else (east, north)


def _number(attributes: _Attributes, names: tuple[str, ...], lowest: float, highest: float) -> float | None:
    name = next((name for name in names if name in attributes), None)
    if name is None:
        return None
    try:
        number = float(str(attributes[name]))
    except ValueError:
        number = math.inf
    if math.isnan(number):  # how pandas and igraph write a missing value
        return None
    if not lowest <= number <= highest:
        raise ValueError(f"its {name} is {attributes[name]!r}. Give a number from {lowest:g} to {highest:g}")
    return number


def _milliseconds(name: str, value: object, unit: str) -> float:
    text = str(value).strip()
    try:
        return MILLISECONDS.read(text if text[-1].isalpha() else f"{text} {unit}")
    except ValueError as fault:
        raise ValueError(f"its {name}: {fault}") from None


def _brief(text: str) -> str:
    """The start of a text that may quote the file, made fit for a terminal."""
    line = "".join(letter if letter.isprintable() else " " for letter in text[:_LONGEST_QUOTE])
    return line + ("…" if len(text) > _LONGEST_QUOTE else "")
