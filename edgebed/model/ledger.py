"""Adds up the bytes that the model moves."""

from collections import Counter

import numpy as np

from edgebed.experiment.caching.hops import Hops
from edgebed.experiment.caching.timers import BytesByHop, link_loads
from edgebed.experiment.record import Record, Traffic
from edgebed.topologies.network import Host, Topology
from edgebed.workloads.base import Workload, chunks


class Ledger:
    """Counts the bytes that the model moves between each pair of hosts."""

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self.fill_bytes: Counter[tuple[Host, Hops, int]] = Counter()  # by who asked, the answer's hops, and window
        self.counts = Traffic()  # the counts of messages
        # Set if paths change, since the routes then do not show the links.
        self.counted_link_bytes: BytesByHop | None = None

    def traffic(self, record: Record, workload: Workload) -> Traffic:
        traffic = self.counts
        legs: BytesByHop = Counter()
        for chunk in chunks(len(record.route)):
            _, routes, sizes = record.flows(np.arange(chunk.start, chunk.stop), workload.measured_sizes(chunk))
            sizes = np.bincount(np.maximum(0, routes), sizes)
            for number in np.flatnonzero(sizes).tolist():
                legs.update(dict.fromkeys(record.routes[number].legs, int(sizes[number])))
        for (asker, hops, window), size in self.fill_bytes.items():
            traffic.add_fill(size, asker, hops, self._topology, window)
        for (sender, receiver, _), size in traffic.fill_legs.items():
            legs[sender, receiver] += size
        traffic.link_bytes = self.counted_link_bytes or link_loads(self._topology, legs)
        return traffic
