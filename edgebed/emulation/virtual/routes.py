"""Forwarding on the virtual clock: which leg takes a frame from a node towards its destination."""

from itertools import pairwise

from edgebed.emulation.links.queues import LinkChain, Queues
from edgebed.experiment.messages import Reroute
from edgebed.experiment.plan import Plan
from edgebed.topologies.network import Host, Topology


class Routes:
    """Finds and caches the next leg from each node to each destination.

    A leg reaches as far as the links only delay, so a long path costs no more than a short one.

    Where events change links, or each link has a capture, a leg is a single link.
    """

    def __init__(self, plan: Plan, queues: Queues) -> None:
        self._topology = topology = plan.topology
        self._queues = queues
        self._link_by_link = bool(plan.capture_dir) or any(state.links != topology.links for state in topology.states)
        self._networks = dict.fromkeys(topology.nodes, topology)  # by node: the state of the network that it knows
        self._legs: dict[Host, dict[Host, LinkChain]] = {node: {} for node in topology.nodes}  # by node and destination
        caches = set(topology.caches)
        self._stations = {cell.users: cell.station for cell in topology.cells if cell.users not in caches}

    def leg(self, node: Host, destination: Host) -> LinkChain:
        leg = self._legs[node].get(destination)
        if leg is None:
            self._legs[node][destination] = leg = self._new_leg(node, destination)
        return leg

    def reroute(self, order: Reroute) -> None:
        network = self._topology.states[order.phase]
        for node in [order.node] if order.node else self._topology.nodes:
            self._networks[node] = network
            self._legs[node].clear()

    def rtt_ms(self, start: Host, end: Host) -> float:
        """Returns the round trip between any two hosts of the undisturbed network."""
        return sum(self._link_rtt_ms(*ends) for ends in pairwise(self._path(self._topology, start, end)))

    def _new_leg(self, node: Host, destination: Host) -> LinkChain:
        path = self._path(self._networks[node], node, destination)
        length = 2
        while not self._link_by_link and length < len(path) and self._only_delays(path[length - 1], path[length]):
            length += 1
        return self._queues.new_leg(path[:length])

    def _path(self, network: Topology, start: Host, end: Host) -> list[Host]:
        """Returns the path between two hosts.

        Users reach all but their station through that station, as they do when its cache is dead.
        """
        first, last = self._stations.get(start, start), self._stations.get(end, end)
        before = [start] if first != start else []
        after = [end] if last != end else []
        return [*before, *network.path(first, last), *after]

    def _only_delays(self, a: Host, b: Host) -> bool:
        link = self._topology.link(a, b)
        assert link
        return link.only_delays

    def _link_rtt_ms(self, a: Host, b: Host) -> float:
        link = self._topology.link(a, b)
        assert link
        return link.rtt_ms
