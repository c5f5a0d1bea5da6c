"""The virtual clock's network: one TAP device for each Mininet host, and one bridge with a single port."""

import os
import select
import socket

from edgebed.common.linux import open_tap, remove_qdisc
from edgebed.controllers.fabric import Fabric
from edgebed.controllers.switching import BRIDGE
from edgebed.emulation.links.frames import DESTINATION, MAX_FRAME
from edgebed.emulation.network import tcp_settings
from edgebed.emulation.network.hosts import DEVICE_QUEUE, Hosts
from edgebed.emulation.network.mininet_parts import PlainInterface
from edgebed.experiment.addresses import GATEWAY_IP, GATEWAY_MAC
from edgebed.experiment.plan import Plan
from edgebed.topologies.network import Host, Kind

_DEVICE = "eth1"
# The kernel takes memory for each place in a device's queue, so a large network's many hosts get shorter queues.
_ALL_QUEUES, _LEAST_QUEUE = 2_000_000, 1000
_MOST_QUEUE = 32_767  # new kernels refuse more
_ROOM_FOR_SEGMENTS = 10  # a server's queue is so much longer where it takes single segments
_QUIET_MS = 2


class TapNetwork(Hosts):
    """The virtual clock's hosts, each with a TAP device.

    Nothing joins the TAP devices. A frame gets from one to another only if the link engine carries it.

    They have no qdisc. The default one differs between machines, and `fq` and `fq_codel` read the real time.

    Where links do more than delay, the rows depend on how segments are grouped into GSO packets. Linux 6.10 changed
    that, and any kernel may read the real time to decide whether a small packet should wait to grow. So hosts send
    single segments there, and the link engine groups them.
    """

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan, tcp_settings.sysctls(plan, uses_gso=True))
        self.sends_single_segments = plan.packets_matter
        self.switched_hosts = frozenset(Fabric(plan.topology).entry)
        self.taps = {host: self._add_tap(host) for host in self.hosts}
        self.bridge_port = self._add_bridge() if self.switched_hosts else None
        self._configure_devices()

    def end_connections(self) -> None:
        """Passes on, with no delay, the frames with which hosts close the connections of a process that has ended."""
        tap_at = {socket.inet_aton(self._plan.ips[host]): tap for host, tap in self.taps.items()}
        with select.epoll() as epoll:
            for tap in self.taps.values():
                epoll.register(tap, select.EPOLLIN)
            while ready := epoll.poll(_QUIET_MS / 1000):
                for tap, _ in ready:
                    frame = os.read(tap, MAX_FRAME)
                    if frame[DESTINATION] in tap_at:
                        os.write(tap_at[frame[DESTINATION]], frame)

    def _add_tap(self, host: Host) -> int:
        """Creates a host's TAP device.

        Every device has the gateway's MAC address, so that it accepts a frame just as another has sent it.
        """
        namespace = self.hosts[host]
        with namespace.visited():
            tap = open_tap(_DEVICE)
            remove_qdisc(_DEVICE)
        PlainInterface(_DEVICE, node=self._nodes[host], moveIntfFn=lambda *_: None)
        if self.sends_single_segments:
            self._setup[namespace].append(f"link set {_DEVICE} gso_max_segs 1")
        self._setup[namespace] += [
            f"link set {_DEVICE} address {GATEWAY_MAC} txqueuelen {self._queue_length(host)} up",
            f"address add {self._plan.ips[host]}/32 dev {_DEVICE}",
            f"neighbour add {GATEWAY_IP} lladdr {GATEWAY_MAC} dev {_DEVICE} nud permanent",
            f"route add default via {GATEWAY_IP} onlink dev {_DEVICE} {self._route_options}",
        ]
        return tap

    def _queue_length(self, host: Host) -> int:
        """Returns a length of queue that holds all frames that the host sends in one moment."""
        node = self._plan.topology.nodes[host]
        if node.kind in (Kind.ORIGIN, Kind.CORE):
            length = DEVICE_QUEUE + len(self.hosts)  # the origin may purge every cache at once
        else:
            length = max(_LEAST_QUEUE, min(DEVICE_QUEUE, _ALL_QUEUES // len(self.hosts)))
        if self.sends_single_segments and (node.cache_group or node.kind is Kind.ORIGIN):
            return min(_MOST_QUEUE, length * _ROOM_FOR_SEGMENTS)
        return length

    def _add_bridge(self) -> int:
        name = f"s{BRIDGE.dpid}-eth1"
        port = open_tap(name)
        remove_qdisc(name)
        PlainInterface(name, node=self._add_switch(BRIDGE, "user"), port=1)
        self._setup[self._root].append(f"link set {name} up")
        return port
