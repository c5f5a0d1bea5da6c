"""The bytes on each class of link, in all and over time, and the links that are overloaded."""

from collections.abc import Iterable
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from edgebed.experiment.build import Experiment
from edgebed.experiment.link_use import LinkUse, class_of, link_classes_of
from edgebed.experiment.record import Record, Traffic
from edgebed.results.savings import knows_uncached_paths
from edgebed.results.schema import LinkClass, Overload
from edgebed.results.served import ServedRequests, saving
from edgebed.scenarios.settings.schema import Scenario
from edgebed.topologies.network import Host, Topology
from edgebed.workloads.base import Workload
from edgebed.workloads.windows import MOST_WINDOWS, Windows

_Floats = NDArray[np.float64]


class LinkMeter:
    """Adds up the bytes on each class of link from the requests' routes.

    The rates come from the engine's count of bytes as they crossed. Where an engine keeps no such count, a body is
    spread evenly between its first byte and its last, and rates that the links could not have carried are left out.
    """

    def __init__(self, experiment: Experiment, record: Record, windows: Windows) -> None:
        self._experiment, self._record, (self._start_s, self._window_s) = experiment, record, windows
        topology = experiment.topology
        self._classes = link_classes_of(topology)
        self._on_leg = cache(self._count_links)
        self._crossings = np.array([self._crossed(route.legs) for route in record.routes], np.float64).T
        self._by_window = np.zeros((len(self._classes), 1))

    def add(self, served: ServedRequests, sizes: _Floats) -> None:
        if not len(served):
            return
        workload = self._experiment.workload
        served, sizes = served.by_slice(sizes)
        due_s = workload.times[workload.measured][served.rows] - self._start_s
        begin, end = (
            np.minimum((due_s + delay_ms / 1000) / self._window_s, 2 * MOST_WINDOWS)
            for delay_ms in (served.first_byte_ms, served.complete_ms)
        )
        first, last = begin.astype(np.intp), end.astype(np.intp)
        offset, stop = first.min(), last.max() + 1
        if stop > (known := self._by_window.shape[1]):
            self._by_window = np.pad(self._by_window, ((0, 0), (0, stop - known)))
        long, places = np.flatnonzero(last > first), first - offset
        for by_window, crossings in zip(self._by_window, self._crossings, strict=True):
            moved = sizes * crossings[served.route]
            by_window[offset:stop] += _spread(moved[long], begin[long] - offset, end[long] - offset, stop - offset)
            moved[long] = 0
            by_window[offset:stop] += np.bincount(places, moved, stop - offset)

    def figures(self, bytes_by_cell: _Floats) -> dict[str, LinkClass]:
        """Returns the load on each class of link.

        Prefetches are collected when a scheme ends, so a stopped one has none.
        """
        topology, traffic = self._experiment.topology, self._record.traffic
        scale = 1 / self._experiment.workload.sampled
        if traffic is None:
            return {name: LinkClass() for name in self._classes}
        uncached, by_window = np.zeros(len(self._classes)), self._by_window.copy()
        for cell in np.flatnonzero(bytes_by_cell).tolist():
            first = topology.first_caches[cell]
            uncached += bytes_by_cell[cell] * self._crossed(
                [(topology.origin, first), (first, topology.cells[cell].users)]
            )
        for (sender, receiver, window), size in traffic.fill_legs.items():
            by_window[:, min(window, by_window.shape[1] - 1)] += size * self._on_leg(sender, receiver)
        knows_uncached = knows_uncached_paths(self._experiment.scenario, topology)
        link_use = self._record.link_use
        crossed = self._as_counted(link_use) if link_use else by_window
        # Events divert packets and break transfers off, and the requests' routes tell of neither.
        totals = (crossed if topology.phases else by_window).sum(axis=1).round()
        rates = 8 * scale / self._window_s * crossed
        peaks, p95s = rates.max(axis=1), np.percentile(rates, 95, axis=1, method="inverted_cdf")
        has_rates = bool(link_use) or bool((peaks.round() <= self._capacities(traffic)).all())
        return {
            name: LinkClass(
                bytes=round(scale * totals[place]),
                saving=saving(totals[place], uncached[place]) if knows_uncached else None,
                peak_bit_s=round(peaks[place]) if has_rates else None,
                p95_bit_s=round(p95s[place]) if has_rates else None,
            )
            for place, name in enumerate(self._classes)
        }

    def counted_origin_bytes(self) -> float | None:
        """Returns the bytes that left the origin in a run where a cache fails, as no row shows its abandoned fetches.

        It is None if the engine keeps no count, or if transfers between caches pass over the origin's links.
        """
        topology, link_use, traffic = self._experiment.topology, self._record.link_use, self._record.traffic
        if not (topology.ever_dead and link_use and traffic):
            return None
        paths = (state.path(*leg) for leg in self._legs(traffic) for state in topology.states)
        if any(topology.origin in path[1:-1] for path in paths):
            return None
        return float(self._as_counted(link_use)[self._classes.index("to_origin")].sum())

    def _legs(self, traffic: Traffic) -> set[tuple[Host, Host]]:
        """Returns each sender and receiver between which a body moved."""
        legs = {leg for route in self._record.routes for leg in route.legs}
        legs.update((sender, receiver) for sender, receiver, _ in traffic.fill_legs)
        return legs

    def _as_counted(self, link_use: LinkUse) -> _Floats:
        """Returns the engine's count as [class, window]."""
        counters = [link_use.by_class[name] for name in self._classes]
        windows = min(2 * MOST_WINDOWS, max(counter.window_count for counter in counters))
        return np.array([counter.by_window(windows) for counter in counters])

    def _capacities(self, traffic: Traffic) -> _Floats:
        """Returns the bit/s of each class, over the directions of its links in which bodies crossed."""
        topology = self._experiment.topology
        capacities = np.zeros(len(self._classes))
        for sender, receiver in {ends for leg in self._legs(traffic) for ends in pairwise(topology.path(*leg))}:
            if link := topology.link(sender, receiver):
                place = self._classes.index(class_of(topology, sender, receiver))
                capacities[place] += topology.rate(link, sender) or np.inf
        return capacities

    def _crossed(self, legs: Iterable[tuple[Host, Host]]) -> _Floats:
        return sum((self._on_leg(*leg) for leg in legs), np.zeros(len(self._classes)))

    def _count_links(self, sender: Host, receiver: Host) -> _Floats:
        topology = self._experiment.topology
        crossed = [class_of(topology, link.a, link.b) for link in topology.links_on(receiver, sender)]
        return np.array([crossed.count(name) for name in self._classes], np.float64)


def _spread(sizes: _Floats, begin: _Floats, end: _Floats, windows: int) -> _Floats:
    """Returns the bytes in each window, of bodies that end in a later one than they begin in. Times are in windows."""
    first, last, rates = begin.astype(np.intp), end.astype(np.intp), sizes / (end - begin)
    whole = np.cumsum(np.bincount(first + 1, rates, windows) - np.bincount(last, rates, windows))
    parts = np.bincount(first, rates * (first + 1 - begin), windows) + np.bincount(last, rates * (end - last), windows)
    return np.asarray(whole + parts, np.float64)


def overloaded_links(scenario: Scenario, topology: Topology, workload: Workload, record: Record) -> list[Overload]:
    """Returns the links that are offered more than they carry, the worst first.

    Only an open loop on a steady network can offer too much.
    """
    seconds = float(workload.times[-1] - workload.times[workload.warmup])
    if scenario.run.pace != "timed" or scenario.workload.is_closed_loop or topology.phases or not seconds:
        return []
    overloaded, largest = [], int(workload.measured_sizes().max())
    for (sender, receiver), size in (record.traffic.link_bytes if record.traffic else {}).items():
        link = topology.link(sender, receiver)
        # The last request's body comes after the time in which the requests were made.
        if link and (rate := topology.rate(link, sender)) and 8 * (size - largest) > rate * seconds:
            overloaded.append(
                Overload(sender=sender, receiver=receiver, offered_bit_s=round(8 * size / seconds), rate_bit_s=rate)
            )
    return sorted(overloaded, key=lambda link: link.rate_bit_s / link.offered_bit_s)
