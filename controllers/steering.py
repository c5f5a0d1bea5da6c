"""Turns who holds what into flow changes.

A cache that misses connects to the object's own address. Its switch redirects that connection to the host that the
scheme names, and connection tracking keeps it there when the rule changes.
"""

from collections.abc import Iterable, Iterator, Mapping, Set

from edgebed.addresses import OBJECTS, PORTS, host_ips, mac_of, object_ip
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
    Remove,
    Rule,
)
from edgebed.schemes.base import ObjectId, Role, Scheme, Source
from edgebed.station import no_such_cache, relay_cycle
from edgebed.topologies.network import Host

_PER_OBJECT, _DEFAULT, _TRACKED, _ANY = 30, 20, 10, 0


def forwarding(fabric: Fabric) -> Iterator[Change]:
    """Empty every switch, and lead packets to each host's own address. Nothing floods, so loops do no harm."""
    ips = host_ips(fabric.topology)
    for switch in fabric.switches:
        yield Clear(switch)
        yield Add(Rule(switch, STEER_TABLE, _ANY, Match(), Pass()))
        for host in fabric.entry:
            output = Output(fabric.port_towards(switch, host), mac_of(ips[host]))
            yield Add(Rule(switch, FORWARD_TABLE, _ANY, Match(destination=ips[host]), output))


class Steering:
    def __init__(self, fabric: Fabric, scheme: Scheme, per_object: bool = True) -> None:
        self._fabric = fabric
        self._scheme = scheme
        self._per_object = per_object
        self._ips = host_ips(fabric.topology)
        self._switch_of = {
            node: end.device
            for node in fabric.topology.caches
            if (end := fabric.entry.get(node)) and isinstance(end.device, Switch)
        }
        self._servers = {*self._switch_of, fabric.topology.origin}
        self._holders: dict[ObjectId, set[Host]] = {}
        self._detours: dict[tuple[Host, ObjectId], Source] = {}  # where a per-object rule leads

    def start(self, holders: Mapping[ObjectId, Set[Host]], in_use: Iterable[ObjectId]) -> list[Change]:
        changes = list(forwarding(self._fabric))
        for switch in dict.fromkeys(self._switch_of.values()):
            changes.append(Add(Rule(switch, STEER_TABLE, _TRACKED, Match(destination=str(OBJECTS)), Follow())))
        for node, switch in self._switch_of.items():
            changes.append(Add(Rule(switch, STEER_TABLE, _TRACKED, Match(destination=self._ips[node]), Follow())))
            changes.append(Add(self._redirect(node, str(OBJECTS), _DEFAULT, self._scheme.upstream(node))))
        self._holders = {obj: set(nodes) for obj, nodes in holders.items()}
        return changes + [change for obj in {*holders, *in_use} for change in self.refresh(obj)]

    def holders(self, obj: ObjectId) -> Set[Host]:
        return self._holders.get(obj, set())

    def stored(self, node: Host, obj: ObjectId) -> list[Change]:
        self._holders.setdefault(obj, set()).add(node)
        return self.refresh(obj)

    def evicted(self, node: Host, obj: ObjectId) -> list[Change]:
        self._holders[obj].remove(node)
        return self.refresh(obj)

    def refresh(self, obj: ObjectId) -> list[Change]:
        """Bring one object's rules up to date. A fetch that goes the default way needs none."""
        if not self._per_object:
            return []
        changes: list[Change] = []
        holders = self.holders(obj)
        for node in self._switch_of:
            default = self._scheme.upstream(node)
            # A holder gets its rule too, so that the rule is there before an eviction makes it miss.
            source = self._scheme.locate(node, obj, holders - {node} if node in holders else holders)
            if source == self._detours.get((node, obj), default):
                continue
            rule = self._redirect(node, object_ip(obj), _PER_OBJECT, source)
            if source == default:
                del self._detours[node, obj]
                changes.append(Remove(rule))
            else:
                self._detours[node, obj] = source
                changes.append(Add(rule))
        return changes

    def _redirect(self, node: Host, destination: str, priority: int, source: Source) -> Rule:
        server, role = source
        if server not in self._servers:
            raise no_such_cache(server)
        if server == node:
            raise relay_cycle(node)
        port = PORTS[Role.RELAY if server == self._fabric.topology.origin else role]
        match = Match(self._ips[node], destination, opens_connection=True)
        return Rule(self._switch_of[node], STEER_TABLE, priority, match, Redirect(self._ips[server], port))
