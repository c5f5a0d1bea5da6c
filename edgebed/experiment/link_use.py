"""Counts the objects' bytes on each class of link, in the windows of time in which they cross."""

from collections import defaultdict
from math import inf

import numpy as np
from numpy.typing import NDArray

from edgebed.topologies.network import Host, Kind, Topology


def class_of(topology: Topology, a: Host, b: Host) -> str:
    """Returns the class of the link between two neighbours, which follows from the tiers at its ends."""
    return _ranked_class(topology, a, b)[1]


def link_classes_of(topology: Topology) -> list[str]:
    """Returns the classes that a network has, from the users up."""
    return [name for _, name in sorted({_ranked_class(topology, link.a, link.b) for link in topology.links})]


def _ranked_class(topology: Topology, a: Host, b: Host) -> tuple[tuple[float, float], str]:
    ends = topology.nodes[a], topology.nodes[b]
    kinds = {node.kind for node in ends}
    if Kind.USER in kinds:
        return ((-2, 0), "access") if len(kinds) > 1 else ((-1, 0), "between_users")
    if Kind.ORIGIN in kinds:
        return (inf, 0), "to_origin"
    if Kind.CORE not in kinds:
        return (0, 0), "between_stations"
    tiers = ["station", *topology.core_tiers]
    lower, upper = sorted(tiers.index(node.tier) if node.kind is Kind.CORE else 0 for node in ends)
    return (lower, upper), f"within_{tiers[lower]}" if lower == upper else f"{tiers[lower]}_to_{tiers[upper]}"


class WindowedBytes:
    """The bytes that crossed some links, by window. All times are in the unit of the engine's own clock."""

    __slots__ = ("_bytes", "_rate_changes", "_start", "_window")

    def __init__(self, start: float, window: float) -> None:
        self._start, self._window = start, window
        self._bytes: defaultdict[int, float] = defaultdict(float)
        # A long transfer adds the same bytes to many whole windows, so only the start and end of that span are stored.
        self._rate_changes: defaultdict[int, float] = defaultdict(float)

    def add(self, size: float, begin: float, end: float) -> None:
        """Counts bytes that cross at an even rate from `begin` to `end`."""
        begin, end = (begin - self._start) / self._window, (end - self._start) / self._window
        first, last = int(begin), int(end)
        if first == last:
            self._bytes[first] += size
            return
        per_window = size / (end - begin)
        self._bytes[first] += per_window * (first + 1 - begin)
        self._bytes[last] += per_window * (end - last)
        self._rate_changes[first + 1] += per_window
        self._rate_changes[last] -= per_window

    @property
    def window_count(self) -> int:
        """Returns the number of windows up to the last one in which bytes crossed."""
        return max(self._bytes, default=0) + 1

    def by_window(self, count: int) -> NDArray[np.float64]:
        """Returns the bytes in each of the first `count` windows."""
        partial, changes = np.zeros((2, count))
        for column, amounts in ((partial, self._bytes), (changes, self._rate_changes)):
            for window, amount in amounts.items():
                if 0 <= window < count:
                    column[window] = amount
        return np.asarray(partial + changes.cumsum(), np.float64)


class LinkUse:
    """Holds one counter of bytes for each class of link. `start` is when the first measured request is due."""

    def __init__(self, topology: Topology, start: float, window: float) -> None:
        self.by_class = {name: WindowedBytes(start, window) for name in link_classes_of(topology)}
        self.by_ends: dict[tuple[Host, Host], WindowedBytes] = {}  # for both directions of each link
        for link in topology.links:
            counter = self.by_class[class_of(topology, link.a, link.b)]
            self.by_ends[link.a, link.b] = self.by_ends[link.b, link.a] = counter
