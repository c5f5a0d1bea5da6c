"""Networks that are written line by line: Mini-NDN's files, edge lists, and lists of stations."""

import ast
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from edgebed.common.errors import BadInput
from edgebed.common.tables.values import is_number
from edgebed.topologies.file.attributes import has_position
from edgebed.topologies.file.graphs import MOST_LINKS, Attributes, Edge, Graph
from edgebed.topologies.rows import HEADER_WITHIN, Row, brief, by_heading, rows_in

_SECTION = re.compile(r"\[\s*(\w+)\s*\]")
_NODE_SECTIONS = ("nodes", "switches", "stations", "cars", "accesspoints")
_NDN_ENTRY = re.compile(r"([^\s:=]+)(?:\s*:\s*([^\s:=]+(?![^\s:]))?)?(.*)")
_NDN_SETTING = re.compile(r"([^\s=]+) ?= ?([^\s=]+(?: (?:[mu]?s)\b)?)")
_NODE = "node|site|city|router|host|switch|station|end|pop"
_SOURCE, _TARGET = (
    re.compile(rf"(({_NODE})[ _]?)?({words})([ _]?({_NODE}))?([ _]?(id|name))?|({_NODE})[ _]?[{marks}]|{bare}", re.I)
    for words, marks, bare in (
        ("source|src|from|start|origin", "1a", "u|a|a[ _-]end"),
        ("target|dst|dest|destination|to|end", "2bz", "v|b|[bz][ _-]end"),
    )
)
_LINK_ID = re.compile(r"((link|edge)[ _]?)?(id|no|name|index)?|link|edge", re.IGNORECASE)
_ARROW = re.compile(r"--|<?--?>")
_STATION_NAMES = ("label", r"(site|station|bs|node|enb|cell|tower)?[ _]?id", "name", "site|station|cell")
_WITH_DICTIONARY = re.compile(r"\s*([^\s{]+?)[\s,;]+([^\s{]+?)[\s,;]+(\{.*\})\s*")
_STARTS_AS_NUMBER = re.compile(r"[-+]?\.?\d")
_FORMATS = (
    "Give GraphML, GML, node-link JSON, a Mini-NDN file, a list of links under a header such as "
    "source,target,delay_ms, or a list of stations under one such as id,latitude,longitude"
)


def read_mini_ndn(lines: Sequence[str], path: Path) -> Graph:
    """Its names ignore letter case. Its settings go to `tc`, for which a bare time is in microseconds."""
    graph, section = Graph({}, [], {"delay_unit": "us"}), None
    for number, line in enumerate(lines, 1):
        if not (line := " ".join(line.split()).partition(" # ")[0]) or line.startswith(("#", ";")):
            continue
        if heading := _SECTION.fullmatch(line):
            if (section := heading[1].lower()) not in (*_NODE_SECTIONS, "links"):
                graph.notes.append(f"Left out the section [{brief(section)}].")
        elif section in (*_NODE_SECTIONS, "links"):
            entry = _NDN_ENTRY.fullmatch(line)
            if not entry or (section == "links" and (not entry[2] or _NDN_SETTING.sub("", entry[3]).strip())):
                raise BadInput(f"{path}, line {number}: cannot read {brief(line)!r}. Write a link like a:b delay=10ms")
            if section == "links":
                settings = dict(_NDN_SETTING.findall(entry[3]))
                graph.edges.append(Edge(entry[1].lower(), entry[2].lower(), settings, number))
            elif entry[1].lower() in graph.nodes:
                raise BadInput(f"{path}, line {number}: lists {brief(entry[1])!r} again. Keep one.")
            else:
                graph.nodes[entry[1].lower()] = {"label": entry[1], "isswitch": section == "switches"}
    for edge in graph.edges:
        for end in (end for end in edge[:2] if end not in graph.nodes):
            raise BadInput(f"{path}, line {edge.line}: no node is named {brief(str(end))!r}. Add it under [nodes].")
    return graph


def read_table(lines: Sequence[str], path: Path) -> Graph:
    if sum(map(bool, lines)) > 2 * MOST_LINKS:
        raise BadInput(f"{path}: has {len(lines):,} lines. Give a network with at most {MOST_LINKS:,} links.")
    if any(map(_WITH_DICTIONARY.fullmatch, lines[:HEADER_WITHIN])):
        return _edge_list(_with_dictionaries(lines, path))
    rows = rows_in(lines, path, has_position)
    for row in rows:
        if len(row.fields) > 2 and _ARROW.fullmatch(row.fields[1]):
            del row.fields[1]
    if _is_a_matrix([row.fields for row in rows if not row.is_comment]):
        raise BadInput(f"{path}: is a matrix. List its links, one on each line under source,target,delay_ms.")
    for row in rows[:HEADER_WITHIN]:
        if ends := _ends_named_by(row, rows):
            return _edge_list(_edges(row, ends, rows, path))
        if has_position(row.fields):
            return _station_list(row, rows, path)
    graph = _bare_edge_list(_without_counts([row for row in rows if not row.is_comment]), path)
    if len(graph.edges) > 2 and len(graph.nodes) == 2 * len(graph.edges):
        raise BadInput(f"{path}: names no node twice in its first two columns, so they are no links. {_FORMATS}.")
    return graph


def _is_a_matrix(rows: Sequence[Sequence[str]]) -> bool:
    """Its rows are named as its columns, or it is square with zeros on its diagonal."""
    if len(rows) < 3:
        return False
    is_square = all(len(row) == len(rows) for row in rows)
    has_names = list(rows[0][1:]) == [row[0] for row in rows[1:]] and all(is_number(row[-1]) for row in rows[1:])
    return (has_names and not is_number(rows[0][-1])) or (
        is_square and all(not row[at].strip("0.") for at, row in enumerate(rows))
    )


def _without_counts(rows: list[Row]) -> list[Row]:
    """A first row may give the numbers of nodes and links."""
    nodes = {end for row in rows[1:] for end in row.fields[:2]}
    return rows[1:] if len(rows) > 2 and rows[0].fields == [str(len(nodes)), str(len(rows) - 1)] else rows


def _ends_named_by(header: Row, rows: Sequence[Row]) -> tuple[str, str] | None:
    source, target = (next(filter(end.fullmatch, header.fields), None) for end in (_SOURCE, _TARGET))
    if not (source and target) or any(map(_STARTS_AS_NUMBER.match, header.fields)):
        return None
    # "node1 node2" may be a link.
    others = (row.fields for row in rows if row.fields != header.fields and not row.is_comment)
    is_link = len(header.fields) == 2 and any(source in fields or target in fields for fields in others)
    return None if is_link else (source, target)


def _edges(header: Row, ends: tuple[str, str], rows: Sequence[Row], path: Path) -> list[Edge]:
    edges = []
    for line, values in by_heading(header, rows, path):
        source, target = (values.pop(end, "") for end in ends)
        if not (source and target):
            raise BadInput(f"{path}, line {line}: does not name two nodes. Mend it, or start it with #.")
        edges.append(Edge(source, target, values, line))
    return edges


def _edge_list(edges: list[Edge]) -> Graph:
    """A link that is listed from each of its ends is one link. A node has the first of its spellings."""
    spellings: dict[str, object] = {}

    def spelt(end: object) -> object:
        name = unicodedata.normalize("NFKC", str(end))
        return spellings.setdefault(name.casefold().rstrip(".") if len(name) > 2 else name, end)

    edges = [edge._replace(source=spelt(edge.source), target=spelt(edge.target)) for edge in edges]
    return Graph({end: {} for edge in edges for end in edge[:2]}, edges, is_directed=True)


def _bare_edge_list(rows: Sequence[Row], path: Path) -> Graph:
    """Two nodes and perhaps a delay, as Rocketfuel has them. Or a header that gives the ends other names."""
    widths = Counter(len(row.fields) for row in rows)
    width = max(widths, key=lambda one: (widths[one], one), default=0)
    wide = [row for row in rows if len(row.fields) == width]
    has_numbers = [any(map(_STARTS_AS_NUMBER.match, row.fields[2:])) for row in wide]
    if width < 2 or (width > 2 and not any(has_numbers)):
        raise BadInput(f"{path}: is no network that edgebed knows. {_FORMATS}.")
    first = wide[has_numbers.index(True)] if width > 2 else wide[0]
    if all(is_number(row.fields[1]) for row in wide[1:] or wide) and any(_has_fraction(row.fields[1]) for row in wide):
        raise BadInput(f"{path}, line {first.line}: its second column holds fractions, and no nodes. {_FORMATS}.")
    above = [row for row in rows if row.line < first.line]
    if above and len(above[-1].fields) == width > 2:
        header = above[-1]

        source, target, *_ = header.fields[bool(_LINK_ID.fullmatch(header.fields[0])) and width > 3 :]
        return _edge_list(_edges(header, (source, target), rows, path))
    if width > 3:
        raise BadInput(f"{path}, line {first.line}: has {width} columns, and no header names them. {_FORMATS}.")
    # Rocketfuel's routing weights have the same form as its latencies.
    third = "weight" if "weight" in path.name.lower() else "delay"
    # A link may lack its delay. A title names none of the nodes.
    nodes = {end for row in wide for end in row.fields[:2]}
    start = next((row for row in above if len(row.fields) > 1 and nodes.intersection(row.fields[:2])), first)
    header = Row(start.line - 1, ["source", "target", third], False)
    graph = _edge_list(_edges(header, ("source", "target"), rows, path))
    if start is not rows[0]:
        graph.notes.append(f"Left out what stands above line {start.line}, as a title.")
    return graph


def _has_fraction(text: str) -> bool:
    return is_number(text) and not text.isdecimal()


def _with_dictionaries(lines: Sequence[str], path: Path) -> list[Edge]:
    """As networkx writes them: a b {'delay': 3}"""
    edges = []
    for number, line in enumerate(lines, 1):
        if line.strip() and not line.lstrip().startswith("#"):
            match = _WITH_DICTIONARY.fullmatch(line)
            try:
                attributes = ast.literal_eval(match[3]) if match else None
            except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
                attributes = None
            if not (match and isinstance(attributes, dict)):
                raise BadInput(f"{path}, line {number}: cannot read {brief(line)!r}. Write a b {{'delay': 3}}")
            edges.append(Edge(match[1], match[2], attributes, number))
    return edges


def _station_list(header: Row, rows: Sequence[Row], path: Path) -> Graph:
    names = (name for one in _STATION_NAMES for name in header.fields if re.fullmatch(one, name, re.IGNORECASE))
    column, stations = next(names, ""), dict[tuple[tuple[str, str], ...], int]()
    listed = by_heading(header, rows, path)
    for line, values in listed:
        if any(letter.isdigit() for letter in "".join(values.values())) or values.get(column, "").isalpha():
            stations.setdefault(tuple(values.items()), line)
    nodes: dict[object, Attributes] = {
        f"on line {line}": dict(values) | {"label": (column and dict(values).get(column)) or f"bs{place}"}
        for place, (values, line) in enumerate(stations.items())
    }
    repeats = (
        [f"Left out {len(listed) - len(nodes):,} rows that are repeated or give no station."]
        if len(listed) > len(nodes)
        else []
    )
    return Graph(nodes, [], is_station_list=True, notes=repeats)
