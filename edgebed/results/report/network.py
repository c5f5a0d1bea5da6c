"""The network of a result folder, with each scheme's load on its links."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import networkx as nx

from edgebed.results.report import wording
from edgebed.results.report.layout import WIDTH, NodePositions, arrange
from edgebed.results.report.table import Table
from edgebed.results.schema import LinkLoad, NetworkSummary, Summary

_MOST_NODES, _MOST_LINKS = 600, 700
_FEW_NODES, _MOST_ROWS_WITH_FIGURES, _MOST_USERS_AROUND = 45, 12, 12
_LETTER, _LINE, _LONGEST_NAME = 6.4, 12, 14


@dataclass(frozen=True)
class DrawnLink:
    """One link in the picture of the network, with its load."""

    path: str
    width: float
    middle: tuple[float, float]
    load: str
    about: str


@dataclass(frozen=True)
class Picture:
    """All that the template needs to draw the network."""

    layout: NodePositions
    kinds: dict[str, str]
    names: dict[str, str]  # as they are written, for the nodes that have room
    node_radius: float
    links: str  # all of them, as one SVG path
    loads: dict[str, list[DrawnLink]]  # by scheme
    shows_figures: bool
    heaviest: float
    left_out: str
    table: Table  # the loads of the links that are coloured
    width: int = WIDTH


def picture(summary: Summary) -> Picture | None:
    loads = {run.scheme: run.link_bytes for run in summary.runs if run.link_bytes is not None}
    every = [load for scheme_loads in loads.values() for load in scheme_loads]
    graph = _graph(summary.network)
    if not loads or not graph.number_of_edges():
        return None
    left_out = list(_thin_out(graph, every))
    layout = arrange(graph)
    carried = {scheme: _carried(graph, scheme_loads) for scheme, scheme_loads in loads.items()}
    if any(len(scheme_loads) > _MOST_LINKS for scheme_loads in carried.values()):
        left_out.append(f"Only each scheme's {_MOST_LINKS} busiest links are coloured.")
    heaviest = max((sum(both) for scheme_loads in carried.values() for both in scheme_loads.values()), default=0)
    # In a large network most links carry little of the heaviest's load, and the root keeps them apart.
    widest, power = (10, 1.0) if graph.number_of_edges() <= _FEW_NODES else (7, 0.5)
    return Picture(
        layout=layout,
        kinds=dict(graph.nodes(data="kind")),
        names=_names(graph, layout),
        node_radius=7 if len(graph) <= _FEW_NODES else 4.5 if len(graph) < _MOST_NODES else 2.5,
        links="".join(_path(layout, *ends) for ends in islice(graph.edges, 10 * _MOST_LINKS)),
        loads={
            scheme: [
                _wire(
                    graph,
                    layout,
                    ends,
                    scheme_loads[ends],
                    max(0.6, widest * (sum(scheme_loads[ends]) / heaviest) ** power),
                )
                for ends in sorted(scheme_loads, key=lambda ends: sum(scheme_loads[ends]))[-_MOST_LINKS:]
            ]
            for scheme, scheme_loads in carried.items()
        },
        shows_figures=layout.is_tree and sum(degree == 1 for _, degree in graph.degree) <= _MOST_ROWS_WITH_FIGURES,
        heaviest=heaviest,
        left_out=" ".join(left_out),
        table=_table(graph, carried),
    )


def _table(graph: nx.Graph, carried: Mapping[str, Mapping[tuple[str, str], tuple[float, float]]]) -> Table:
    """Lists each scheme's bytes in each direction of the busiest links."""
    busiest: Counter[tuple[str, str]] = Counter()
    for by_link in carried.values():
        busiest.update({ends: int(sum(sent)) for ends, sent in by_link.items()})
    rows = []
    for (a, b), _ in busiest.most_common(_MOST_LINKS):
        link = graph.edges[a, b]["link"]
        rate = wording.rate(link.rate_bit_s)
        if link.uplink_rate_bit_s:
            rate += f", uplink {wording.rate(link.uplink_rate_bit_s)}"
        sent = (" / ".join(map(wording.size, by_link.get((a, b), (0, 0)))) for by_link in carried.values())
        rows.append([f"{a} – {b}", wording.number(link.rtt_ms), rate, *sent])
    return Table.of_rows(["link", "round trip (ms)", "rate", *(f"{scheme}: there / back" for scheme in carried)], rows)


def _graph(network: NetworkSummary) -> nx.Graph:
    graph = nx.Graph()
    graph.add_nodes_from((node.name, {"kind": node.kind, "position": node.position}) for node in network.nodes)
    graph.add_edges_from(
        (link.a, link.b, {"link": link}) for link in network.links if link.a in graph and link.b in graph
    )
    return graph


def _thin_out(graph: nx.Graph, loads: Sequence[LinkLoad]) -> Iterator[str]:
    """Removes what would crowd the picture, and says so."""
    users = [name for name, node in graph.nodes.items() if node["kind"] == "user" and not node["position"]]
    users = [name for name in users if graph.degree[name] == 1]
    if _MOST_USERS_AROUND < len(users) < len(graph) and (len(graph) > _MOST_NODES or not nx.is_forest(graph)):
        graph.remove_nodes_from(users)
        yield "The users of each station are not drawn."
    if len(graph) > _MOST_NODES:
        yield f"Of {len(graph):,} nodes, the {_MOST_NODES} busiest are drawn."
        passed: Counter[str] = Counter()
        for load in loads:
            passed.update({load.sender: int(load.bytes), load.receiver: int(load.bytes)})
        graph.remove_nodes_from(sorted(graph, key=lambda name: -passed[name])[_MOST_NODES:])


def _carried(graph: nx.Graph, loads: Sequence[LinkLoad]) -> dict[tuple[str, str], tuple[float, float]]:
    """Returns the bytes each way, for the links that carried any."""
    sent = {(load.sender, load.receiver): load.bytes for load in loads}
    both = {(a, b): (sent.get((a, b), 0), sent.get((b, a), 0)) for a, b in graph.edges}
    return {ends: amounts for ends, amounts in both.items() if any(amounts)}


def _names(graph: nx.Graph, layout: NodePositions) -> dict[str, str]:
    """Chooses the names to draw: the best-linked nodes first, each if its name covers no other's."""
    kinds = dict(graph.nodes(data="kind"))
    unnamed = {"user"} if len(graph) > _FEW_NODES or not layout.is_tree else set()
    if sum(kind == "station" for kind in kinds.values()) > (_FEW_NODES / 2 if layout.is_tree else 2 * _FEW_NODES):
        unnamed.add("station")
    names: dict[str, str] = {}
    for name in sorted(graph, key=lambda name: (kinds[name] != "origin", -graph.degree[name])):
        text = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
        x, y = layout.places[name]
        if kinds[name] not in unnamed and all(
            abs(y - layout.places[other][1]) > _LINE or abs(x - layout.places[other][0]) > _LETTER * len(text + its) / 2
            for other, its in names.items()
        ):
            names[name] = text
    return names


def _path(layout: NodePositions, a: str, b: str) -> str:
    (x, y), (far_x, far_y) = sorted((layout.places[a], layout.places[b]))
    if not layout.is_tree:
        return f"M{x:.0f} {y:.0f}L{far_x:.0f} {far_y:.0f}"
    bend = (far_x - x) / 4  # it ends level, which leaves room for its figure
    return f"M{x:.0f} {y:.1f}c{bend:.0f} 0 {bend:.0f} {far_y - y:.1f} {2 * bend:.0f} {far_y - y:.1f}H{far_x:.0f}"


def _wire(
    graph: nx.Graph, layout: NodePositions, ends: tuple[str, str], sent: tuple[float, float], width: float
) -> DrawnLink:
    (a, b), link = ends, graph.edges[ends]["link"]
    about = [f"{a} to {b}: {wording.size(sent[0])}", f"{b} to {a}: {wording.size(sent[1])}"]
    about += [f"{link.rtt_ms:g} ms round trip"] if link.rtt_ms is not None else []
    about += [wording.rate(link.rate_bit_s)] if link.rate_bit_s else []
    about += [f"uplink {wording.rate(link.uplink_rate_bit_s)}"] if link.uplink_rate_bit_s else []
    (x, _), (far_x, far_y) = sorted((layout.places[a], layout.places[b]))
    middle = (x + 0.62 * (far_x - x), far_y)
    return DrawnLink(_path(layout, a, b), width, middle, wording.size(sum(sent)), "\n".join(about))
