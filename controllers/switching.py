"""The two layouts of the switches. Steering decides where a fetch should go, and a layout says by which rules."""

from collections.abc import Collection, Iterable, Iterator
from typing import Protocol

from edgebed.controllers.fabric import Fabric, Switch
from edgebed.controllers.rules import (
    FORWARD_TABLE,
    STEER_TABLE,
    Add,
    Change,
    Clear,
    Follow,
    Match,
    Output,
    Pass,
    Redirect,
    Rewrite,
    Rule,
)
from edgebed.experiment.addresses import OBJECTS, host_ips, mac_of
from edgebed.experiment.messages import Reroute
from edgebed.topologies.network import Host, Topology

BRIDGE = Switch(1)

_TRACKED, _ANY = 10, 0  # priorities, below those of steering


class SwitchLayout(Protocol):
    """An arrangement of switches, and the rules by which it carries out the steering's decisions."""

    topology: Topology
    switches: Collection[Switch]
    switch_of: dict[Host, Switch]  # the switch that steers each cache's misses, if it has one

    def base_rules(self, steered_caches: Iterable[Host] = ()) -> Iterator[Change]:
        """Yields changes that clear every switch, and install all rules but those that steer these caches."""

    def lead_to(self, address: str, port: int) -> Redirect | Rewrite:
        """Returns the action that leads a new connection to this server."""

    def reroute(self, former: Topology, network: Topology) -> Iterator[Change]:
        """Yields the changes that move packets from the paths of `former` to those of `network`."""

    def site_of(self, rule: Rule) -> Host:
        """Returns the node at which a rule takes effect. With `control_delay` the rule must travel there."""


class SwitchPerJunction:
    """The real clock's layout. Every packet passes the switches, which track each steered connection."""

    def __init__(self, fabric: Fabric) -> None:
        self.topology = fabric.topology
        self.switches: Collection[Switch] = fabric.switches
        self.switch_of = _switches_of_caches(fabric)
        self._fabric = fabric
        self._ips = host_ips(fabric.topology)

    def base_rules(self, steered_caches: Iterable[Host] = ()) -> Iterator[Change]:
        """Yields rules that lead packets to each host's own address. Nothing floods, so loops do no harm."""
        for switch in self.switches:
            yield Clear(switch)
            yield Add(Rule(switch, STEER_TABLE, _ANY, Match(), Pass()))
            for host in self._fabric.receivers:
                yield self._forward(switch, host, self.topology)
        steering = {cache: self.switch_of[cache] for cache in steered_caches}
        for switch in dict.fromkeys(steering.values()):
            yield Add(Rule(switch, STEER_TABLE, _TRACKED, Match(destination=str(OBJECTS)), Follow()))
        for cache, switch in steering.items():
            yield Add(Rule(switch, STEER_TABLE, _TRACKED, Match(destination=self._ips[cache]), Follow()))

    def lead_to(self, address: str, port: int) -> Redirect:
        return Redirect(address, port)

    def reroute(self, former: Topology, network: Topology) -> Iterator[Change]:
        for switch in self.switches:
            for host in self._fabric.rerouted_hosts(switch, former, network):
                yield self._forward(switch, host, network)

    def site_of(self, rule: Rule) -> Host:
        return self._fabric.switches[rule.switch]

    def _forward(self, switch: Switch, host: Host, network: Topology) -> Add:
        receiver = self._fabric.receivers[host]
        output = Output(self._fabric.port_towards(switch, receiver, network), mac_of(self._ips[receiver]))
        return Add(Rule(switch, FORWARD_TABLE, _ANY, Match(destination=self._ips[host]), output))


class OneBridge:
    """The virtual clock's layout. One bridge sees each steered SYN as it leaves its cache, and the links forward.

    With `reroutes_apart`, each node gets its own order to reroute, so that the orders can arrive at different times.
    """

    def __init__(self, fabric: Fabric, reroutes_apart: bool = False) -> None:
        self.topology = fabric.topology
        self.switches: Collection[Switch] = [BRIDGE] if fabric.switches else []
        self.switch_of = dict.fromkeys(_switches_of_caches(fabric), BRIDGE)
        self._fabric = fabric
        self._reroutes_apart = reroutes_apart
        self._host_at = {ip: host for host, ip in host_ips(fabric.topology).items()}

    def base_rules(self, steered_caches: Iterable[Host] = ()) -> Iterator[Change]:
        return map(Clear, self.switches)

    def lead_to(self, address: str, port: int) -> Rewrite:
        return Rewrite(address, port)

    def reroute(self, former: Topology, network: Topology) -> Iterator[Change]:
        phase = self.topology.states.index(network)
        if not self._reroutes_apart:
            yield Reroute(None, phase)
            return
        for switch, node in self._fabric.switches.items():
            if any(self._fabric.rerouted_hosts(switch, former, network)):
                yield Reroute(node, phase)

    def site_of(self, rule: Rule) -> Host:
        assert rule.match.source
        return self._host_at[rule.match.source]


def _switches_of_caches(fabric: Fabric) -> dict[Host, Switch]:
    devices = {cache: fabric.entry[cache].device for cache in fabric.topology.caches if cache in fabric.entry}
    return {cache: device for cache, device in devices.items() if isinstance(device, Switch)}
