"""Reads the networks that are written line by line: Mini-NDN's files, edge lists, and lists of stations."""

import ast
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import networkx as nx

from edgebed.common.errors import BadInput, brief
from edgebed.common.tables.languages import in_english
from edgebed.common.tables.rows import HEADER_WITHIN, Row
from edgebed.common.tables.small import SmallTable
from edgebed.common.tables.values import is_number, is_unknown
from edgebed.topologies.file.attributes import axis_of, has_meaning, has_position
from edgebed.topologies.file.graphs import MOST_LINKS, Attributes, Edge, Graph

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
_STATION = "site|station|bs|node|enb|enodeb|gnb|cell|tower"
_STATION_NAMES = ("label", rf"({_STATION})?[ _]?id", rf"(({_STATION})[ _]?)?name", f"{_STATION}|eci|e?cgi")
_REPETITA = ["label", "src", "dest", "weight", "bw", "delay"]
_WITH_DICTIONARY = re.compile(r"\s*([^\s{]+?)[\s,;]+([^\s{]+?)[\s,;]+(\{.*\})\s*")
_STARTS_AS_NUMBER = re.compile(r"[-+]?\.?\d")
_FORMATS = (
    "Give GraphML, GML, node-link JSON, a Mini-NDN file, a list of links under a header such as "
    "source,target,delay_ms, or a list of stations under one such as id,latitude,longitude"
)


def read_table(lines: Sequence[str], path: Path) -> Graph:
    if sum(map(bool, lines)) > 2 * MOST_LINKS:
        raise BadInput(f"{path}: has {len(lines):,} lines. Give a network with at most {MOST_LINKS:,} links.")
    if any(map(_WITH_DICTIONARY.fullmatch, lines[:HEADER_WITHIN])):
        return _edge_list(_with_dictionaries(lines, path))
    table = SmallTable(lines, path, _rate_header)
    header = table.header
    for row in [*table.rows, header] if header else table.rows:
        if len(row.cells) > 2 and _ARROW.fullmatch(row.cells[1]):
            del row.cells[1]
    if _is_a_matrix([row.cells for row in table.rows]):
        raise BadInput(f"{path}: is a matrix. List its links, one on each line under source,target,delay_ms.")
    ends = _ends_among(header.cells) if header else None
    if header and not ends:
        return _station_list(table, header)
    if header and ends and not _is_a_link(header, table.rows):
        graph = _edge_list(_edges(table, header, ends))
        # REPETITA's units are µs and kbit/s.
        graph.has_usual_units = [heading.lower() for heading in header.cells] != _REPETITA
        return graph
    graph = _bare_edge_list(table)
    _refuse_a_table_of_nodes(graph, table.rows, path)
    return graph


def _rate_header(cells: list[str]) -> int:
    """Rates a row as a header. A file may list its nodes above its links, and then the links count."""
    return 3 if _ends_among(cells) else 2 if has_position(cells) else 0


def _ends_among(headings: Sequence[str]) -> tuple[str, str] | None:
    source, target = (next(filter(end.fullmatch, headings), None) for end in (_SOURCE, _TARGET))
    return (source, target) if source and target and not any(map(_STARTS_AS_NUMBER.match, headings)) else None


def _is_a_link(header: Row, rows: Sequence[Row]) -> bool:
    """Returns whether the header is really a link.

    A first row such as "node1 node2" is a link if one of its nodes comes again.
    """
    others = {cell for row in rows if row.cells != header.cells for cell in row.cells}
    return len(header.cells) == 2 and not others.isdisjoint(header.cells)


def _is_a_matrix(rows: Sequence[Sequence[str]]) -> bool:
    """Returns whether the rows are a matrix.

    A matrix names its rows as its columns, or it is square with zeros on its diagonal.
    """
    if len(rows) < 3:
        return False
    is_square = all(len(row) == len(rows) for row in rows)
    has_names = list(rows[0][1:]) == [row[0] for row in rows[1:]] and all(is_number(row[-1]) for row in rows[1:])
    return (has_names and not is_number(rows[0][-1])) or (
        is_square and all(not row[at].strip("0.") for at, row in enumerate(rows))
    )


def _edges(table: SmallTable, header: Row, ends: tuple[str, str]) -> list[Edge]:
    records = table.records(header)
    for heading in header.cells:
        if has_meaning(heading):
            table.make_numbers_plain(records, heading)
        elif heading not in ends:
            with suppress(BadInput):  # an ambiguous number in an unused column is no error
                table.make_numbers_plain(records, heading)
    edges = []
    for line, values in records:
        source, target = (values.pop(end, "") for end in ends)
        if not (source and target):
            raise BadInput(f"{table.path}, line {line}: does not name two nodes. Mend it, or start it with #.")
        edges.append(Edge(source, target, values, line))
    return edges


def _edge_list(edges: list[Edge]) -> Graph:
    """Makes a graph of a list of links.

    A link that is listed from each of its ends is one link. A node has the first of its spellings.
    """
    spellings: dict[str, object] = {}

    def spelt(end: object) -> object:
        name = unicodedata.normalize("NFKC", str(end))
        return spellings.setdefault(name.casefold().rstrip(".") if len(name) > 2 else name, end)

    edges = [edge._replace(source=spelt(edge.source), target=spelt(edge.target)) for edge in edges]
    return Graph({end: {} for edge in edges for end in edge[:2]}, edges, is_directed=True)


def _bare_edge_list(table: SmallTable) -> Graph:
    """Reads two nodes and perhaps a delay, as Rocketfuel has them, or a header that gives the ends other names."""
    rows, path = _without_counts(table.rows), table.path
    widths = Counter(len(row.cells) for row in rows)
    width = max(widths, key=lambda width: (widths[width], width), default=0)
    wide = [row for row in rows if len(row.cells) == width]
    has_numbers = [any(map(_STARTS_AS_NUMBER.match, row.cells[2:])) for row in wide]
    if width < 2 or (width > 2 and not any(has_numbers)):
        raise BadInput(f"{path}: is no network that edgebed knows. {_FORMATS}.")
    first = wide[has_numbers.index(True)] if width > 2 else wide[0]
    seconds = [row.cells[1] for row in wide[1:] or wide]
    if all(map(is_number, seconds)) and any(_has_fraction(row.cells[1]) for row in wide):
        raise BadInput(f"{path}, line {first.line}: its second column holds fractions, and no nodes. {_FORMATS}.")
    above = [row for row in rows if row.line < first.line]
    if above and len(above[-1].cells) == width > 2:
        header = above[-1]
        has_ids = width > 3 and _LINK_ID.fullmatch(header.cells[0])
        source, target = header.cells[1:3] if has_ids else header.cells[:2]
        return _edge_list(_edges(table, header, (source, target)))
    if width > 3:
        raise BadInput(f"{path}, line {first.line}: has {width} columns, and no header names them. {_FORMATS}.")
    # Rocketfuel's routing weights have the same form as its latencies.
    third = "weight" if "weight" in path.name.lower() else "delay"
    # A link may lack its delay. A title names none of the nodes.
    nodes = {end for row in wide for end in row.cells[:2]}
    start = next((row for row in above if len(row.cells) > 1 and nodes.intersection(row.cells[:2])), first)
    header = Row(start.line - 1, start.line - 1, ["source", "target", third])
    graph = _edge_list(_edges(table, header, ("source", "target")))
    if start is not rows[0]:
        graph.notes.append(f"Left out what stands above line {start.line}, as a title.")
    return graph


def _without_counts(rows: list[Row]) -> list[Row]:
    """Drops a first row that gives the numbers of nodes and links."""
    nodes = {end for row in rows[1:] for end in row.cells[:2]}
    return rows[1:] if len(rows) > 2 and rows[0].cells == [str(len(nodes)), str(len(rows) - 1)] else rows


def _has_fraction(text: str) -> bool:
    return is_number(text) and not text.isdecimal()


def _refuse_a_table_of_nodes(graph: Graph, rows: Sequence[Row], path: Path) -> None:
    """Refuses a table of nodes that was read as links.

    No header said that the first two columns are ends, so they may be a node and its place or its kind.
    """
    counts = [int(cell) for cell in rows[0].cells if re.fullmatch("[0-9]{1,9}", cell)]
    counts_both = len(counts) == len(rows[0].cells) == 2 < len(rows[-1].cells) and sum(counts) == len(rows) - 1
    if counts_both or _lists_nodes_above_links(graph.edges):
        raise BadInput(
            f"{path}: seems to list its nodes above its links, as Inet's files do. Keep only the links, "
            "under a header such as source,target,delay_ms or source,target,length_km."
        )
    links = [edge[:2] for edge in graph.edges]
    sources, targets = ({link[side] for link in links} for side in (0, 1))
    if len(links) > 2 and sources.isdisjoint(targets) and not nx.is_connected(nx.Graph(links)):
        raise BadInput(f"{path}: names no node in both of its first two columns, so they are no links. {_FORMATS}.")


def _lists_nodes_above_links(edges: Sequence[Edge]) -> bool:
    """Returns whether the rows list nodes, and then links.

    Such rows first name each node once, beside a value that is no node. The rest join only those nodes.
    """
    nodes = set()
    for edge in edges:
        if edge.source in nodes:
            break
        nodes.add(edge.source)
    listed, links = edges[: len(nodes)], edges[len(nodes) :]
    values = [edge.target for edge in listed if edge.target not in nodes]
    return (
        len(values) > len(nodes) / 2 > 1
        and len(links) >= len(nodes) - 1
        and all(nodes.issuperset(link[:2]) for link in links)
    )


def _with_dictionaries(lines: Sequence[str], path: Path) -> list[Edge]:
    """Reads links as networkx writes them: a b {'delay': 3}"""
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


def _station_list(table: SmallTable, header: Row) -> Graph:
    """Makes a graph of a list of stations.

    A station's label is the first of its names. A trace's cells may go by any of them.
    """
    naming = [name for form in _STATION_NAMES for name in header.cells if re.fullmatch(form, in_english(name), re.I)]
    records = table.records(header)
    axes = {heading: axis for heading in header.cells if (axis := axis_of(heading))}
    for heading, axis in axes.items():
        table.make_numbers_plain(records, heading, has_thousands=axis.unit != "degrees")
    nodes: dict[object, Attributes] = {}
    names_at: dict[tuple[str, ...], list[str]] = {}  # by a station's label and position
    for line, values in records:
        names = [values[heading] for heading in naming if not is_unknown(values[heading])]
        if not (re.search(r"\d", "".join(values.values())) or (names and names[0].isalpha())):
            continue
        # An operator's list has a row for each sector of a site.
        station = (names[0], *(values[heading] for heading in axes)) if names else tuple(values.values())
        if station not in names_at:
            other_names = names_at[station] = []
            label = names[0] if names else f"bs{len(nodes)}"
            nodes[f"on line {line}"] = {**values, "label": label, "other names": other_names}
        names_at[station] += names[1:]
    graph = Graph(nodes, [], is_station_list=True)
    if len(records) > len(nodes):
        graph.notes.append(f"Left out {len(records) - len(nodes):,} rows that repeat a station or give none.")
    return graph
