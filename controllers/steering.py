"""Decides where each miss is steered, and turns that decision into changes of the switches' rules.

A cache that misses connects to the object's own address. Its switch redirects that connection to the host that the
scheme names, and the connection stays there when the rule changes. A cache with no switch, such as a phone's,
is told the host instead. So is every cache if connections are persistent, since a rule steers only a new connection.
"""

from collections.abc import Iterable, Mapping, Set
from math import inf

from edgebed.controllers.rules import STEER_TABLE, Add, Change, Match, Remove, Rule, SetUpstream
from edgebed.controllers.switching import SwitchLayout
from edgebed.experiment.addresses import OBJECTS, address_of, host_ips, object_ip
from edgebed.experiment.caching.routing import NOBODY, Expiries, Routing
from edgebed.schemes.base import ObjectId, Role, Scheme, Source
from edgebed.topologies.network import Host, Topology

_PER_OBJECT, _DEFAULT = 30, 20  # priorities


class Steering:
    """Keeps the rules that lead each cache's misses where the scheme wants them.

    Without `per_object`, every miss follows its cache's default rule. Without `rewrites`, no switch redirects, and the
    caches are told where to fetch. With `on_demand`, a rule changes only when `prepare` asks for it, so a new copy does
    not cost a rule at every cache.
    """

    def __init__(
        self,
        layout: SwitchLayout,
        scheme: Scheme,
        per_object: bool = True,
        rewrites: bool = True,
        on_demand: bool = False,
    ) -> None:
        self._layout = layout
        self._topology = topology = layout.topology
        self._scheme = scheme
        self._per_object = per_object
        self._on_demand = on_demand
        self._ips = host_ips(topology)
        self._switch_of = layout.switch_of if rewrites else {}
        self._detours: dict[tuple[Host, ObjectId], Source] = {}  # the target of each per-object rule
        self._network = topology  # the topology as the events so far have changed it
        self._origin = Source(topology.origin, Role.RELAY)
        self._barred: dict[Host, Set[Host]] = {}  # for each cache, the hosts that are dead or cut off from it
        self._steered: set[ObjectId] = set()

    def start(
        self, holders: Mapping[ObjectId, Set[Host]], in_use: Iterable[ObjectId], expiries: Expiries | None = None
    ) -> list[Change]:
        """Returns the rules for the start of a run, given which caches hold each object."""
        self._routing = Routing(self._scheme, holders, self._per_object, expiries)
        for node in self._routing.reachable:
            self._routing.checked(node, self._scheme.upstream(node))
        self._kept_up_to_date = [node for node in self._topology.caches if self._follows_each_change(node)]
        changes = list(self._layout.base_rules(self._switch_of))
        for node in self._switch_of:
            changes.append(Add(self._redirect(node, str(OBJECTS), _DEFAULT, self._scheme.upstream(node))))
        return changes + [change for obj in in_use for change in self.refresh(obj)]

    def alter(self, network: Topology) -> list[Change]:
        """Routes packets along this network's paths, and steers fetches away from the caches that they cannot reach."""
        former, self._network = self._network, network
        changes = list(self._layout.reroute(former, network)) if former.links != network.links else []
        defaults, formerly_barred = {node: self._default(node) for node in self._switch_of}, self._barred
        self._barred = self._out_of_reach(network)
        for node, default in defaults.items():
            if self._default(node) != default:
                changes.append(Add(self._redirect(node, str(OBJECTS), _DEFAULT, self._default(node))))
        for holders in self._routing.holders.values():
            holders -= network.dead
        if self._barred == formerly_barred:
            return changes
        stale = self._steered
        if self._switch_of and all(hosts <= self._barred.get(node, set()) for node, hosts in formerly_barred.items()):
            # No host has become reachable again, so only rules to unreachable hosts change. That is much quicker.
            stale = {obj for (node, obj), source in self._detours.items() if self._usable(node, source) != source}
        return changes + [change for obj in sorted(stale) for change in self.refresh(obj)]

    def holders(self, obj: ObjectId) -> Set[Host]:
        return self._routing.holders.get(obj, NOBODY)

    def expire(self, now: float) -> list[Change]:
        return [change for obj in dict.fromkeys(self._routing.expire(now)) for change in self.refresh(obj)]

    def stored(self, node: Host, obj: ObjectId, expires: float = inf) -> list[Change]:
        """Records that a cache has stored a copy, and returns the changes that follow."""
        self._routing.add(node, obj, expires)
        return self.refresh(obj)

    def evicted(self, node: Host, obj: ObjectId) -> list[Change]:
        """Records that a cache has evicted its copy, and returns the changes that follow."""
        self._routing.holders[obj].discard(node)  # a cache that failed may never have reported the copy
        return self.refresh(obj)

    def refresh(self, obj: ObjectId) -> list[Change]:
        """Brings one object's rules up to date. A holder gets its rule too, as an eviction may make it miss."""
        if not self._kept_up_to_date:  # as when rules are written on demand, by `prepare`
            return []
        self._steered.add(obj)
        changes = (self._update(node, obj) for node in self._kept_up_to_date)
        return [change for change in changes if change]

    def prepare(self, node: Host, obj: ObjectId) -> list[Change]:
        """Updates the one rule that this cache's fetch of the object is about to match."""
        if not (self._on_demand and self._per_object and node in self._routing.steered):
            return []
        change = self._update(node, obj)
        return [change] if change else []

    def _follows_each_change(self, node: Host) -> bool:
        if not self._per_object or self._on_demand:
            return False
        # A cache with no switch has no default rule, so only its directions can lead it around a dead upstream.
        return node in self._routing.steered or (node not in self._switch_of and bool(self._topology.phases))

    def _update(self, node: Host, obj: ObjectId) -> Change | None:
        """Returns the change that brings one cache's rule for an object up to date, if any.

        A fetch that goes to the default upstream needs no rule of its own.
        """
        default = self._default(node)
        current = self._detours.get((node, obj), default)
        unreachable = self._barred.get(node, NOBODY)
        wanted = self._usable(node, self._routing.source(node, obj, unreachable))  # this asks the scheme's `locate`
        if wanted == current:
            return None

        is_detour = wanted != default
        if is_detour:
            self._detours[node, obj] = wanted
        else:
            del self._detours[node, obj]

        if node not in self._switch_of:  # no switch can redirect this cache, so it is told where to fetch
            return SetUpstream(node, obj, wanted if is_detour else None)
        rule = self._redirect(node, object_ip(obj), _PER_OBJECT, wanted)
        return Add(rule) if is_detour else Remove(rule)

    def _out_of_reach(self, network: Topology) -> dict[Host, Set[Host]]:
        if not any(link.is_down for link in network.links):
            return dict.fromkeys(self._routing.reachable, network.dead) if network.dead else {}
        barred = {
            node: network.dead | {host for host in hosts if network.is_cut(node, host)}
            for node, hosts in self._routing.reachable.items()
        }
        return {node: hosts for node, hosts in barred.items() if hosts}

    def _usable(self, node: Host, source: Source) -> Source:
        """Returns the source, or the origin if the node cannot reach it.

        The origin stands in, because any other relay could form a forwarding loop.
        """
        return self._origin if source[0] in self._barred.get(node, ()) else source

    def _default(self, node: Host) -> Source:
        """Returns where a cache's default rule leads.

        A cache with no switch keeps its own default, and is directed for each object.
        """
        upstream = self._scheme.upstream(node)
        return self._usable(node, upstream) if node in self._switch_of else upstream

    def _redirect(self, node: Host, destination: str, priority: int, source: Source) -> Rule:
        address = address_of(source, self._ips, self._topology.origin)
        match = Match(self._ips[node], destination, opens_connection=True)
        return Rule(self._switch_of[node], STEER_TABLE, priority, match, self._layout.lead_to(*address))
