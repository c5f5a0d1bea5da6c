"""The real clock's network: a switch wherever paths meet, and a pair of devices for each link."""

from collections import defaultdict
from functools import cached_property
from itertools import pairwise

from edgebed.common.linux import Namespace, set_sysctls
from edgebed.controllers.fabric import End, Fabric, Switch, Wire
from edgebed.emulation.links.backend import Backend
from edgebed.emulation.links.kernel import Exit
from edgebed.emulation.links.real_clock import TapPair
from edgebed.emulation.network import tcp_settings
from edgebed.emulation.network.hosts import DEVICE_QUEUE, IP_BATCH, Hosts
from edgebed.emulation.network.mininet_parts import SandboxNet, TapLink, VethLink
from edgebed.emulation.network.packet_order import keep_order
from edgebed.emulation.sandbox.commands import run_in_each
from edgebed.experiment.addresses import GATEWAY_IP, GATEWAY_MAC, mac_of
from edgebed.experiment.plan import Plan
from edgebed.topologies.network import Host


class Network(Hosts):
    """The real clock's Mininet network: its hosts, its switches and the devices of its links."""

    def __init__(self, plan: Plan, backend: Backend) -> None:
        # netem would take a GSO packet for one segment. Any host's GSO packet may come to a shaped link.
        self._single_packets = backend == "kernel" and not all(link.shape.plain for link in plan.topology.links)
        super().__init__(plan, tcp_settings.sysctls(plan, uses_gso=not self._single_packets))
        self._backend = backend
        self._fabric = Fabric(plan.topology)
        self._veth_setup: list[str] = []
        self._devices: defaultdict[Namespace, list[str]] = defaultdict(list)
        self._interfaces: dict[tuple[Host, Host], str] = {}  # by the two hosts of a direct link, the near one first
        self.switched_hosts = frozenset(self._fabric.entry)
        self.tap_pairs: list[TapPair] = []  # used by userspace links
        self.exits: list[Exit] = []  # used by kernel links
        for switch in self._fabric.switches:
            self._add_switch(switch, "kernel" if backend == "kernel" else "user")
        for wire in self._fabric.wires:
            self._add_wire(wire)
        self._add_relay_routes()
        run_in_each(IP_BATCH, {self._root: self._veth_setup})
        self._configure_devices()
        if backend == "kernel":
            keep_order(self._devices)

    @cached_property
    def mininet(self) -> SandboxNet:
        """Returns the network for typing commands, after it has given each node a shell."""
        for node in self._mininet.values():
            node.open_shell()
        return self._mininet

    def _add_wire(self, wire: Wire) -> None:
        a, b = self._nodes[wire.a.device], self._nodes[wire.b.device]
        link, is_kernel = wire.link, self._backend == "kernel"
        kind = TapLink if link and not is_kernel else VethLink
        names = {"intfName1": _interface_name(wire.a), "intfName2": _interface_name(wire.b)}
        made = self._mininet.addLink(a, b, wire.a.port, wire.b.port, cls=kind, **names)
        if link and not is_kernel:
            self.tap_pairs.append(TapPair(link, *made.taps))
        else:
            self._veth_setup.append(made.line)
        for interface, near, far in ((made.intf1, wire.a, wire.b), (made.intf2, wire.b, wire.a)):
            namespace = interface.node.params["namespace"]
            self._setup[namespace] += self._interface_setup(interface.name, near, far)
            self._devices[namespace].append(interface.name)
            if link and is_kernel:
                ends = (link.a, link.b) if near is wire.a else (link.b, link.a)
                self.exits.append(Exit(namespace, interface.name, link, ends))

    def _add_relay_routes(self) -> None:
        """Makes the hosts on a path forward packets, where no switch does."""
        topology, ips, relays = self._plan.topology, self._plan.ips, set()
        unswitched = (cache for cache in topology.caches if cache not in self.switched_hosts)
        fetches = {(cache, server) for cache in unswitched for server in topology.reachable(cache)}
        next_hosts: dict[tuple[Host, Host], Host] = {}
        for start, end in fetches | {fetch[::-1] for fetch in fetches}:
            path = topology.path(start, end)
            relays.update(path[1:-1])
            next_hosts |= {(host, end): onward for host, onward in pairwise(path[:-1])}
        for (host, end), onward in next_hosts.items():
            next_hop = f"via {ips[onward]} dev {self._interfaces[host, onward]} onlink"
            self._setup[self.hosts[host]].append(f"route replace {ips[end]} {next_hop} {self._route_options}")
        for relay in relays:
            with self.hosts[relay].visited():
                set_sysctls({"ipv4/ip_forward": 1})

    def _interface_setup(self, name: str, near: End, far: End) -> list[str]:
        """Returns the `ip` commands for one interface. Neighbours are static, so no first packet waits for ARP."""
        up = f"link set {name} txqueuelen {DEVICE_QUEUE} {'gso_max_segs 1 ' if self._single_packets else ''}up"
        if isinstance(near.device, Switch):
            return [up]
        ip = self._plan.ips[near.device]
        if isinstance(far.device, Switch):
            neighbour, mac, route = GATEWAY_IP, GATEWAY_MAC, f"default via {GATEWAY_IP} onlink"
        else:
            neighbour = route = self._plan.ips[far.device]
            mac = mac_of(neighbour)
            self._interfaces[near.device, far.device] = name
        return [
            f"link set {name} address {mac_of(ip)}",
            up,
            f"address add {ip}/32 dev {name}",
            f"neighbour add {neighbour} lladdr {mac} dev {name} nud permanent",
            f"route add {route} dev {name} {self._route_options}",
        ]


def _interface_name(end: End) -> str:
    """Returns the name of a wire's device. Mininet would put the host's name in it, which may be too long."""
    return f"s{end.device.dpid}-eth{end.port}" if isinstance(end.device, Switch) else f"eth{end.port}"
