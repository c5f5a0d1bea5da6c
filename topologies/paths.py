"""Shortest paths that are the same in both directions.

No two paths weigh the same, so each pair of hosts has one. Its reverse is then the path back, and its tail is the path
from the next node on, which is what forwarding by destination needs.
"""

from collections.abc import Iterable, Iterator
from hashlib import blake2b
from heapq import heappop, heappush
from itertools import islice
from typing import NamedTuple

import networkx as nx

# A link's weight has four fields, each wide enough for its sum along any path. From the lowest: a draw that breaks
# ties, 1 to count links, the round trip in whole nanoseconds, and the penalty.
_DRAW_BYTES = 8
_COUNT_AT, _NANOSECONDS_AT, _PENALTY_AT = 84, 104, 224

_LEAST_SEARCH = 32  # hosts
_SEARCH_GROWTH = 4


def weight(a: str, b: str, rtt_ms: float, penalty: int) -> int:
    """Returns a link's weight in the search for paths.

    The least penalty wins, then the least round trip, then fewer links. A hash of the hosts' names breaks any tie that
    remains.
    """
    draw = int.from_bytes(blake2b(" ".join(sorted((a, b))).encode(), digest_size=_DRAW_BYTES).digest(), "big")
    return (penalty << _PENALTY_AT) + (round(rtt_ms * 1e6) << _NANOSECONDS_AT) + (1 << _COUNT_AT) + draw


def _rtt_ms(path_weight: int) -> float:
    return float(path_weight % (1 << _PENALTY_AT) >> _NANOSECONDS_AT) / 1e6


class _PathsToRoot(NamedTuple):
    """The paths to one root from the hosts that are nearest to it."""

    root: str
    onward: dict[str, str]  # the next host on the way to the root
    weights: dict[str, int]

    def path_from(self, host: str) -> list[str]:
        path = [host]
        while host != self.root:
            host = self.onward[host]
            path.append(host)
        return path


class Paths:
    """Finds paths when they are asked for.

    A search goes only a little farther than its question needs. In a large network most fetches go to a cache nearby,
    and a whole search from every host would take time and memory by the square of the hosts.
    """

    def __init__(self, links: Iterable[tuple[str, str, int]], hosts: Iterable[str] = ()) -> None:
        """Takes the links, each with its weight."""
        self.graph = nx.empty_graph(hosts)
        self.graph.add_weighted_edges_from(links)
        self._neighbours = {
            host: [(neighbour, link["weight"]) for neighbour, link in links.items()]
            for host, links in self.graph.adjacency()
        }
        self._components = {
            host: number for number, hosts in enumerate(nx.connected_components(self.graph)) for host in hosts
        }
        self._trees: dict[str, _PathsToRoot] = {}
        # In a tree one search serves all pairs.
        self._only_tree: _PathsToRoot | None = None
        if self.graph and nx.is_tree(self.graph):
            self._only_tree = self._search(next(iter(self.graph)), len(self.graph))

    def joins(self, start: str, end: str) -> bool:
        return self._components[start] == self._components[end]

    def path(self, start: str, end: str) -> list[str]:
        if self._only_tree:
            up, down = self._only_tree.path_from(start), self._only_tree.path_from(end)
            shared = len(set(up).intersection(down))
            return up[: len(up) - shared + 1] + down[: len(down) - shared][::-1]
        tree = self._tree_between(start, end)
        return tree.path_from(start) if tree.root == end else tree.path_from(end)[::-1]

    def rtt_ms(self, start: str, end: str) -> float:
        """Returns the path's round trip. The links must have been weighed by `weight`."""
        if self._only_tree:
            weights = self._only_tree.weights
            shared = min(weights[host] for host in self.path(start, end))
            return _rtt_ms(weights[start] + weights[end] - 2 * shared)
        tree = self._tree_between(start, end)
        return _rtt_ms(tree.weights[start if tree.root == end else end])

    def hosts_within(self, root: str, rtt_ms: float) -> Iterator[str]:
        """Yields the hosts in the order of their paths' weights, until a path has a longer round trip than this."""
        for host, _, path_weight in self._nearest_first(root):
            if _rtt_ms(path_weight) > rtt_ms:
                return
            yield host

    def _tree_between(self, start: str, end: str) -> _PathsToRoot:
        """Returns a tree that has one of these hosts as its root, and reaches the other."""
        for root, other in ((start, end), (end, start)):
            tree = self._trees.get(root)
            if tree and other in tree.weights:
                return tree
        if not self.joins(start, end):
            raise KeyError(f"no path joins {start} and {end}")
        root, other = (start, end) if start in self._trees and end not in self._trees else (end, start)
        tree = self._trees.get(root) or self._search(root, _LEAST_SEARCH)
        while other not in tree.weights:
            tree = self._search(root, _SEARCH_GROWTH * len(tree.weights))
        # A tree is replaced and never changed, as a scheme's timer may read it from another thread.
        self._trees[root] = tree
        return tree

    def _search(self, root: str, host_count: int) -> _PathsToRoot:
        tree = _PathsToRoot(root, {}, {})
        for host, onward, path_weight in islice(self._nearest_first(root), host_count):
            tree.onward[host] = onward
            tree.weights[host] = path_weight
        return tree

    def _nearest_first(self, root: str) -> Iterator[tuple[str, str, int]]:
        """Runs Dijkstra's search. Yields each host, the next host on its way to the root, and that path's weight."""
        reached = set()
        heap = [(0, root, root)]
        while heap:
            path_weight, host, onward = heappop(heap)
            if host in reached:
                continue
            reached.add(host)
            yield host, onward, path_weight
            for neighbour, link_weight in self._neighbours[host]:
                if neighbour not in reached:
                    heappush(heap, (path_weight + link_weight, neighbour, host))
