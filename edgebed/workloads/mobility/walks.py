"""Users' random walks from cell to neighbouring cell."""

from collections.abc import Sequence

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgebed.common.errors import BadKey
from edgebed.common.seeds import stream
from edgebed.topologies.network import Topology

_KEY = "workload.mobility"
_MOST_MOVES = 10_000_000


class Walks:
    """The users' random walks.

    Each user starts at home, stays for an exponential time, and then moves to a neighbour chosen uniformly.
    """

    def __init__(
        self, homes: NDArray[np.int32], neighbours: Sequence[Sequence[int]], dwell_s: float, until_s: float, seed: int
    ) -> None:
        self.user_count = len(homes)
        if (expected := self.user_count * until_s / dwell_s) > _MOST_MOVES:
            raise BadKey(
                f"{_KEY}.dwell", f"makes over {_MOST_MOVES:,} moves in this run. Raise it, or have fewer users."
            )
        # All users' moves are one Poisson process, drawn so that a longer run begins with the same ones.
        count = round(expected + 10 * expected**0.5 + 30)
        self._times = stream(seed, "moves").exponential(dwell_s / self.user_count, count).cumsum()
        movers = stream(seed, "movers").integers(self.user_count, size=count)
        at, reached = homes.tolist(), []
        for user, draw in zip(movers.data, stream(seed, "directions").random(count).data, strict=True):
            choices = neighbours[at[user]]
            at[user] = choices[int(draw * len(choices))]
            reached.append(at[user])
        # A user's stays lie together, in order. Each is known by the number of all moves up to its start.
        self._stride = count + 1
        keys = np.append(np.arange(self.user_count) * self._stride, movers * self._stride + np.arange(1, count + 1))
        order = np.argsort(keys)
        self._keys, self._cells = keys[order], np.append(homes, reached).astype(np.int32)[order]

    def cells_at(self, users: ArrayLike, times: ArrayLike, others: ArrayLike) -> NDArray[np.int32]:
        """Returns each user's cell at its time. One who came later, as in a flash crowd, has its cell in `others`."""
        keys = np.asarray(users, np.int64) * self._stride + self._times.searchsorted(np.asarray(times), "right")
        return np.where(
            np.less(users, self.user_count), self._cells[self._keys.searchsorted(keys, "right") - 1], others
        )


def neighbouring_cells(topology: Topology, pairs: Sequence[Sequence[int]] | None) -> list[list[int]]:
    """Returns each cell's neighbours: by the given pairs, or by the links between stations, or else on a ring."""
    count = len(topology.cells)
    graph = nx.empty_graph(count)
    if pairs is None:
        cell_of = {cell.station: number for number, cell in enumerate(topology.cells)}
        links = (link for link in topology.links if link.a in cell_of and link.b in cell_of)
        graph.add_edges_from((cell_of[link.a], cell_of[link.b]) for link in links)
        graph = graph if nx.is_connected(graph) else nx.cycle_graph(count)
    for a, b in pairs or ():
        if a == b or max(a, b) >= count:
            raise BadKey(f"{_KEY}.neighbours", f"has [{a}, {b}]. Pair two different cells, from 0 to {count - 1}.")
        graph.add_edge(a, b)
    return [sorted(graph[cell]) or [cell] for cell in range(count)]
