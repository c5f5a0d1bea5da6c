"""Where the controller's rules lead a miss in the timed model, and when they learn of a change."""

from collections.abc import Callable, Set
from functools import partial
from math import inf

from edgebed.experiment.caching.routing import NOBODY, Routing
from edgebed.experiment.deployment import Deployment
from edgebed.model.agenda import Agenda
from edgebed.schemes.base import RELAY, ObjectId, Source
from edgebed.topologies.network import Host


class Rules:
    """Rules that follow each change at once."""

    def __init__(self, deployment: Deployment, steering: bool) -> None:
        self.routing = Routing.for_model(deployment, steering)
        self._origin = Source(deployment.scheme.world.topology.origin, RELAY)
        self._dead: Set[Host] = NOBODY

    def source(self, at: Host, obj: ObjectId) -> Source:
        source = self.routing.source(at, obj, self._dead)
        return self._origin if source[0] in self._dead else source

    def stored(self, node: Host, obj: ObjectId, expires: float = inf) -> None:
        self.routing.add(node, obj, expires)

    def evicted(self, node: Host, obj: ObjectId) -> None:
        self.routing.holders[obj].discard(node)

    def expire(self, now: float) -> None:
        self.routing.expire(now)

    def failed(self, node: Host) -> None:
        self._dead = self._dead | {node}
        for holders in self.routing.holders.values():
            holders.discard(node)

    def came_back(self, node: Host) -> None:
        self._dead = self._dead - {node}


class DelayedRules:
    """Rules under `control_delay`: news travels to the controller, and its rules travel on to each cache's switch.

    Caches that are equally far from the controller find the same rules, so they share one `Rules`.
    """

    def __init__(
        self,
        deployment: Deployment,
        steering: bool,
        agenda: Agenda,
        site: Host,
        news_arrival_ms: Callable[[Host], float],
    ) -> None:
        topology = deployment.scheme.world.topology
        delays_ms = {cache: topology.rtt_ms(site, cache) / 2 for cache in topology.caches}
        self._by_delay = {delay_ms: Rules(deployment, steering) for delay_ms in sorted(set(delays_ms.values()))}
        self._by_cache = {cache: self._by_delay[delay_ms] for cache, delay_ms in delays_ms.items()}
        self._agenda, self._news_arrival_ms = agenda, news_arrival_ms
        self.routing = self._by_delay[min(self._by_delay)].routing

    def source(self, at: Host, obj: ObjectId) -> Source:
        return self._by_cache[at].source(at, obj)

    def stored(self, node: Host, obj: ObjectId, expires: float = inf) -> None:
        self._spread(self._news_arrival_ms(node), partial(Rules.stored, node=node, obj=obj, expires=expires))

    def evicted(self, node: Host, obj: ObjectId) -> None:
        self._spread(self._news_arrival_ms(node), partial(Rules.evicted, node=node, obj=obj))

    def expire(self, now: float) -> None:
        self._spread(self._agenda.now_ms, partial(Rules.expire, now=now))

    def failed(self, node: Host) -> None:
        self._spread(self._news_arrival_ms(node), partial(Rules.failed, node=node))

    def came_back(self, node: Host) -> None:
        self._spread(self._news_arrival_ms(node), partial(Rules.came_back, node=node))

    def _spread(self, known_at_ms: float, change: Callable[[Rules], None]) -> None:
        for delay_ms, rules in self._by_delay.items():
            self._agenda.at(known_at_ms + delay_ms, change, rules)
