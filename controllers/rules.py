"""Flow rules as plain data. `app` turns them into OpenFlow 1.3."""

from dataclasses import dataclass

from edgebed.controllers.fabric import Switch
from edgebed.experiment.messages import Reroute
from edgebed.schemes.base import ObjectId, Source
from edgebed.topologies.network import Host

STEER_TABLE = 0
FORWARD_TABLE = 1


@dataclass(frozen=True)
class Match:
    """The IPv4 packets that a rule applies to. An address may be a network, such as 10.128.0.0/9."""

    source: str | None = None
    destination: str | None = None
    opens_connection: bool = False  # only a TCP SYN


@dataclass(frozen=True)
class Redirect:
    """An action that tracks a connection, leads it to a server and goes on to forwarding."""

    address: str
    port: int


@dataclass(frozen=True)
class Rewrite:
    """An action that puts a server's address and port in, and sends the packet back by the port that it came from."""

    address: str
    port: int


@dataclass(frozen=True)
class Follow:
    """An action that rewrites the packet as its tracked connection demands, and goes on to forwarding."""


@dataclass(frozen=True)
class Pass:
    """An action that goes straight on to forwarding."""


@dataclass(frozen=True)
class Output:
    """An action that sends a packet out of a port, to the MAC address of its next receiver."""

    port: int
    receiver_mac: str


@dataclass(frozen=True)
class Rule:
    """One entry of a switch's flow table."""

    switch: Switch
    table: int
    priority: int
    match: Match
    action: Redirect | Rewrite | Follow | Pass | Output


@dataclass(frozen=True)
class Add:
    """A change that installs a rule. It replaces any rule with the same table, priority and match."""

    rule: Rule


@dataclass(frozen=True)
class Remove:
    """A change that deletes a rule."""

    rule: Rule


@dataclass(frozen=True)
class Clear:
    """A change that deletes all rules of a switch."""

    switch: Switch


@dataclass(frozen=True)
class SetUpstream:
    """A change that tells a cache with no switch where to fetch an object. None means its default upstream."""

    node: Host
    obj: ObjectId
    source: Source | None


FlowChange = Add | Remove | Clear
Change = FlowChange | SetUpstream | Reroute
