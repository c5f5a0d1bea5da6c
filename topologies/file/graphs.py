"""What every format of network is read into, and the formats that describe a whole graph: GraphML, GML and JSON."""

import json
import re
import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from xml.etree import ElementTree

import networkx as nx

MOST_NODES, MOST_LINKS = 10_000, 100_000

SNDLIB = "is in SNDlib's format, which edgebed does not read. TopoHub has SNDlib's networks as JSON and GML, which load"

Attributes = Mapping[str, Any]

# Strings and comments match too, so that nothing inside them is taken for the other two.
_GML_REPAIRS = re.compile(r'"[^"]*"|#.*|(?P<graph>\bgraph\s*\[)|(?P<mantissa>(?<=\s)[-+]?\d{1,30}(?=[eE][-+]?\d))')


class OtherFormat(Exception):
    """The file is sound, but in a format that is not read. The message says which, and what to do."""


class Edge(NamedTuple):
    """A link with its attributes, as they are written."""

    source: object
    target: object
    attributes: Attributes
    line: int | None = None


@dataclass
class Graph:
    """Holds nodes and links as a file has them, with no meaning given to their attributes."""

    nodes: dict[object, Attributes]  # by id
    edges: list[Edge]
    attributes: Attributes = field(default_factory=dict)
    is_directed: bool = False
    is_station_list: bool = False
    has_usual_units: bool = True  # whether a bare delay may be taken for ms, and a bare rate for Mbit/s
    notes: list[str] = field(default_factory=list)


def read_graphml(text: str) -> Graph:
    """Reads GraphML. networkx alone would pass over a second graph, merge equal ids, and invent missing nodes."""
    root = ElementTree.fromstring(text.lstrip())
    if "sndlib" in root.tag:
        raise OtherFormat(SNDLIB)
    name = root.tag.rpartition("}")[2]
    if name.lower() != "graphml":
        raise OtherFormat(f"is XML of the kind <{name}>. Save it as GraphML, or as a list of links")
    graphs = len(root.findall(".//{*}graph"))
    if graphs != 1:
        raise ValueError(f"it holds {graphs} graphs, and not one")
    edges = root.findall(".//{*}edge")
    _check_ids(
        [node.get("id") for node in root.iterfind(".//{*}node")],
        [edge.get(end) for edge in edges for end in ("source", "target")],
    )
    for number, edge in enumerate(edges):
        edge.set("id", f"e{number}")
    for element in root.iter():
        element.tag = f"{{{nx.GraphMLReader.NS_GRAPHML}}}{element.tag}" if "{" not in element.tag else element.tag
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # networkx warns of ports, and of keys with no type
        return _from_networkx(nx.parse_graphml(ElementTree.tostring(root), force_multigraph=True))


def read_gml(text: str) -> Graph:
    """Reads GML. The Zoo doubles links without saying `multigraph 1`, and networkx would read 5e-3 as 5."""

    def repaired(match: re.Match[str]) -> str:
        return match[0] + (" multigraph 1 " if match["graph"] else "." if match["mantissa"] else "")

    return _from_networkx(nx.parse_gml(_GML_REPAIRS.sub(repaired, text), label=None))


def read_node_link(text: str) -> Graph:
    """Reads node-link JSON. Links stand under `edges` or `links`, and d3 knows nodes by their places or names."""
    top = json.loads(text, object_pairs_hook=_with_lower_structure)
    nodes, edges = top.get("nodes"), top.get("edges", top.get("links"))
    if not all(isinstance(items, list) and all(isinstance(item, dict) for item in items) for items in (nodes, edges)):
        raise ValueError('it needs a list of objects under "nodes", and one under "edges" or "links"')
    ends = [_id(edge.pop(end, None)) for edge in edges for end in ("source", "target")]
    by_name = not all(str(end).isdecimal() for end in ends)
    ids = [_id(node.pop("id", node.get("name") if by_name else place)) for place, node in enumerate(nodes)]
    _check_ids(ids, ends)
    links = list(map(Edge, ends[::2], ends[1::2], edges))
    return Graph(dict(zip(ids, nodes, strict=True)), links, dict(top.get("graph") or {}), top.get("directed") is True)


def _with_lower_structure(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    structure = ("nodes", "edges", "links", "graph", "directed", "id", "source", "target")
    given = {key.lower() if key.lower() in structure else key: value for key, value in pairs}
    if "source" not in given and given.keys() >= {"from", "to"}:  # as vis.js has them
        given["source"], given["target"] = given.pop("from"), given.pop("to")
    return given


def _id(value: object) -> str | None:
    return None if value is None else str(value)


def _check_ids(ids: list[str | None], ends: list[str | None]) -> None:
    counts = Counter(ids)
    for node, count in counts.items():
        if node is None or count > 1:
            raise ValueError("a node has no id" if node is None else f"{count} nodes have the id {node!r}")
    unknown = [end for end in ends if end not in counts]
    if unknown:
        raise ValueError(f"a link leads to {unknown[0]!r}, and no node has that id")


def _from_networkx(graph: nx.MultiGraph) -> Graph:
    def with_default(kind: str, given: Attributes) -> Attributes:
        default = graph.graph.get(f"{kind}_default")
        return {**default, **given} if isinstance(default, dict) else given

    nodes = {node: with_default("node", given) for node, given in graph.nodes(data=True)}
    edges = [Edge(a, b, with_default("edge", given)) for a, b, given in graph.edges(data=True)]
    return Graph(nodes, edges, graph.graph, graph.is_directed())
