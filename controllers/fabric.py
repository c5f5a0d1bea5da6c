"""The switches and wires that carry a topology.

A node where paths meet gets a switch, and the node's own host is attached to that switch by a wire with no delay. Any
other host is attached to its neighbour's switch, by the link between them.
"""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from edgebed.topologies.network import Host, Link, Topology


class Switch(NamedTuple):
    """An OpenFlow switch, known by its datapath id."""

    dpid: int


class End(NamedTuple):
    """One end of a wire: a port of a host or of a switch."""

    device: Host | Switch
    port: int


class Wire(NamedTuple):
    """A cable between two ports, with the topology's link that it carries, if any."""

    a: End
    b: End
    link: Link | None  # None between a node's host and its own switch


class Fabric:
    """The switches, ports and wires that carry a topology, and the port that leads to each host."""

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self.wires: list[Wire] = []
        self.entry: dict[Host, End] = {}  # the switch port to which each host is attached, if it has one
        self._ports_used: Counter[Host | Switch] = Counter()
        self._port_to_neighbour: dict[tuple[Switch, Host], int] = {}
        switched = [link for link in topology.links if not link.direct]
        degree = Counter(host for link in switched for host in (link.a, link.b))
        junctions = [host for host in degree if degree[host] > 1]
        junctions += [link.a for link in switched if degree[link.a] == degree[link.b] == 1]
        self.switches = {Switch(dpid): host for dpid, host in enumerate(junctions, 1)}
        switch_at = {host: switch for switch, host in self.switches.items()}
        for switch, host in self.switches.items():
            self._add_wire((host, switch), (host, host), None)
        for link in topology.links:
            a, b = (host if link.direct else switch_at.get(host, host) for host in (link.a, link.b))
            self._add_wire((a, b), (link.a, link.b), link)
        # While a station's cache is dead, its host forwards its users' packets.
        self.bypassing = [c for c in topology.cells if c.station in topology.ever_dead and c.station in self.entry]
        # For each destination, the host to which the switches hand its packets. That is usually the destination itself.
        self.receivers = {host: host for host in self.entry} | {cell.users: cell.station for cell in self.bypassing}

    def port_towards(self, switch: Switch, host: Host, network: Topology | None = None) -> int:
        """Returns the port by which a switch reaches a host. `network` is the topology as events have left it."""
        path = (network or self.topology).path(self.switches[switch], host)
        return self._port_to_neighbour[switch, path[min(1, len(path) - 1)]]

    def rerouted_hosts(self, switch: Switch, former: Topology, network: Topology) -> Iterator[Host]:
        """Yields the hosts that this switch reaches by another port than it did in the former network."""
        for host, receiver in self.receivers.items():
            if self.port_towards(switch, receiver, network) != self.port_towards(switch, receiver, former):
                yield host

    def _add_wire(
        self, devices: tuple[Host | Switch, Host | Switch], nodes: tuple[Host, Host], link: Link | None
    ) -> None:
        self._ports_used.update(devices)
        a, b = (End(device, self._ports_used[device]) for device in devices)
        self.wires.append(Wire(a, b, link))
        for near, far, neighbour in ((a, b, nodes[1]), (b, a, nodes[0])):
            if isinstance(near.device, Switch):
                self._port_to_neighbour[near.device, neighbour] = near.port
                if not isinstance(far.device, Switch):
                    self.entry[far.device] = near
