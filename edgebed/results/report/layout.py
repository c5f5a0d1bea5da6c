"""Where each node of a network is drawn."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import networkx as nx
import numpy as np

WIDTH = 520

Places = dict[str, tuple[float, float]]

_SIDE, _TOP = 34, 22
_ROW, _LEAST_HEIGHT, _MOST_HEIGHT = 42, 130, 480
_MOST_FOR_SPRINGS = 150
_LEAST_GAP, _MOST_SPOKES = 14, 12


class NodePositions(NamedTuple):
    """The place of each node in the picture, and the picture's height."""

    places: Places
    height: float
    is_tree: bool = False


def arrange(graph: nx.Graph) -> NodePositions:
    """Chooses where to draw each node. Each node has a `kind`, and a `position` that may be None."""
    known = {name: (at[0], -at[1]) for name, at in graph.nodes(data="position") if at}
    on_map = _fitted(_around(graph, known)) if len(set(known.values())) > 1 else None
    # Users may crowd together. Stations that do, as on a map of the world, would hide their links.
    sites = [name for name in known if graph.nodes[name]["kind"] != "user"]
    if on_map and (len(graph) > _MOST_FOR_SPRINGS or _are_apart([on_map.places[name] for name in sites])):
        return on_map
    if nx.is_forest(graph):
        return _as_tree(graph)
    # An origin that is linked to most nodes would fold the others around itself.
    sites = [name for name in graph if graph.nodes[name]["kind"] != "user" or graph.degree[name] > 1]
    hubs = [name for name in sites if graph.nodes[name]["kind"] == "origin" and graph.degree[name] > len(sites) / 2]
    inner, rest = graph.copy(), graph.copy()
    inner.remove_nodes_from(set(graph) - set(sites))
    rest.remove_nodes_from((set(graph) - set(sites)) | set(hubs))
    inner = rest if len(rest) > 2 and nx.is_connected(rest) else inner
    if len(inner) <= _MOST_FOR_SPRINGS and nx.is_connected(inner):
        positions = nx.kamada_kawai_layout(inner)
    else:
        positions = nx.circular_layout(inner)
    return _fitted(_around(graph, {name: (x, y) for name, (x, y) in positions.items()}))


def _are_apart(points: Sequence[tuple[float, float]]) -> bool:
    return all(math.dist(a, b) >= _LEAST_GAP for a, b in combinations(points, 2))


def _as_tree(graph: nx.Graph) -> NodePositions:
    """Lays a tree out from the origin on the left to the users on the right, with a row for each leaf."""
    depths: dict[str, int] = {}
    rows: dict[str, float] = {}
    leaves = 0
    for root in sorted(graph, key=lambda name: graph.nodes[name]["kind"] != "origin"):
        if root not in depths:
            depths |= nx.single_source_shortest_path_length(graph, root)
            for name in nx.dfs_postorder_nodes(graph, root):
                below = [rows[other] for other in graph[name] if depths[other] > depths[name]]
                rows[name] = (min(below) + max(below)) / 2 if below else leaves
                leaves += not below
    height = float(np.clip(leaves * _ROW + 2 * _TOP, _LEAST_HEIGHT, _MOST_HEIGHT))
    across, down = (WIDTH - 2 * _SIDE) / max(1, *depths.values()), (height - 2 * _TOP) / leaves
    places = {name: (_SIDE + depths[name] * across, _TOP + (rows[name] + 0.5) * down) for name in graph}
    return NodePositions(places, height, is_tree=True)


def _around(graph: nx.Graph, fixed: Places) -> Places:
    """Puts the other nodes by their neighbours."""
    places = {name: complex(*place) for name, place in fixed.items()}
    centre = sum(places.values()) / len(places)
    radius = max(abs(place - centre) for place in places.values()) or 1
    step = radius * min(0.25, 0.8 / math.sqrt(len(places)))
    children = dict.fromkeys(graph, 0)
    for name in [name for layer in nx.bfs_layers(graph, list(fixed)) for name in layer if name not in fixed]:
        near = [other for other in graph[name] if other in places]
        places[name] = sum(places[other] for other in near) / len(near)
        if graph.nodes[name]["kind"] == "origin" and len(near) == 1 and graph.degree[near[0]] > _MOST_SPOKES:
            places[name] = centre - 1.15 * radius  # outside, as there is no room beside its neighbour
        elif len(near) == 1:  # outwards, and fanned out from its siblings
            outwards = np.angle(places[name] - centre) + 1.3 * children[near[0]]
            places[name] += step * np.exp(1j * outwards) * (0.7 if graph.nodes[name]["kind"] == "user" else 1.6)
            children[near[0]] += 1
        elif graph.nodes[name]["kind"] == "origin" and any(abs(places[name] - places[site]) < step for site in fixed):
            places[name] = centre - 1.15 * radius  # between its neighbours it would cover a station
    return {name: (places.get(name, centre).real, places.get(name, centre).imag) for name in graph}


def _fitted(places: Places) -> NodePositions:
    points = np.array(list(places.values()))
    span = np.maximum(np.ptp(points, axis=0), 1e-9)
    scale = min((WIDTH - 2 * _SIDE) / span[0], (_MOST_HEIGHT - 2 * _TOP) / span[1])
    height = max(_LEAST_HEIGHT, span[1] * scale + 2 * _TOP)
    points = (points - points.min(axis=0) - span / 2) * scale + (WIDTH / 2, height / 2)
    return NodePositions(dict(zip(places, map(tuple, points.tolist()), strict=True)), float(height))
