"""The timed model's caches."""

from collections.abc import Hashable
from heapq import heappush
from math import inf

from edgebed.experiment.caching.expiry import state_for
from edgebed.experiment.caching.hops import FETCH, HIT, JOIN, Hop, Lookup, misled, without_body
from edgebed.experiment.caching.mailbox import Message, Release
from edgebed.experiment.caching.state import CacheState
from edgebed.model.network import TimedNetwork
from edgebed.model.transfers import Fill, InternedPath, Leg, LegRequest, Sender
from edgebed.schemes.base import RELAY, Loads, ObjectId, Request, Source
from edgebed.topologies.network import Host
from edgebed.workloads.content import AGELESS, Purge


class TimedCache:
    """A cache of the timed model. It does what the cache daemon does, with an agenda in place of sockets."""

    def __init__(self, network: TimedNetwork, node: Host) -> None:
        self._network, self._node, self._agenda, self._rules = network, node, network.agenda, network.rules
        self.state = self._new_state()
        self.fetches: dict[Hashable, LegRequest] = {}
        self._transfers: Sender = network.transfers
        self._ledger, self._sizes = network.ledger, network.deployment.scheme.world.sizes
        self._has_one_upstream = node not in network.rules.routing.steered and not network.topology.ever_dead
        self._legs: dict[Source, Leg] = {}
        self._only_leg: Leg | None = None  # set if all its misses go to one server
        self._refusals: dict[Hashable, tuple[Host, float]] = {}  # the peer that refused each fetch, and when
        self._hit, self._from_origin, self._fetched = InternedPath((Hop(node, HIT),)), InternedPath(), Hop(node, FETCH)

    def arrive(self, asking: LegRequest) -> None:
        cause, state = asking.cause, self.state
        obj = cause.obj
        is_passed_on = cause.portion and state.passes_as_asked(obj, asking.leg.role, cause.index, cause.portion.size)
        lookup = state.arrive(obj, asking.leg.role, cause.index, cause if type(cause) is Request else None)
        if lookup is FETCH:
            asking.hop = self._fetched
            key: Hashable = obj if state.joins_misses and not is_passed_on else (obj, cause.index)
            self._fetch(cause, key, self._only_leg or self._leg_for(obj), [asking])
        elif lookup is HIT:
            asking.path = self._hit
            self._transfers.send(asking, self._agenda.now_ms, None)
        else:
            self._join_or_refuse(asking, lookup)

    def _join_or_refuse(self, asking: LegRequest, lookup: Lookup, has_waited: bool = False) -> None:
        if lookup is JOIN:
            fetch = self.fetches[key := self.state.fetch_key(asking.cause.obj, asking.cause.index)]
            refused_by = self._refusals[key][0] if key in self._refusals else None
            asking.hop = Hop(self._node, JOIN, refused_by, waited=has_waited)
            if fetch.waiting is None:
                asking.path = fetch.path.longer.get(asking.hop) or fetch.path.through(asking.hop)
                self._transfers.send(asking, self._agenda.now_ms, fetch)
            else:
                fetch.waiting.append(asking)
        else:
            assert isinstance(asking.leg.asker, TimedCache), "a relay never refuses"
            self._agenda.at(self._agenda.now_ms + asking.leg.one_way_ms, asking.leg.asker.refused, asking)

    def first_byte(self, fetch: LegRequest) -> None:
        cause, path, now_ms = fetch.cause, fetch.path, self._agenda.now_ms
        waiting, fetch.waiting = fetch.waiting, None
        if type(cause) is Request:
            if self.state.needs_answers:
                self.state.answered(cause, path.hops, fetch.copy)
        elif isinstance(cause, Fill) and cause.index == self._node and (fetch.has_body or path.hops):
            hops = path.hops if fetch.has_body else without_body(path.hops)
            self._ledger.counts.misled_fills += misled(hops)
            self._ledger.fill_bytes[self._node, hops, self._network.windows.at(cause.now)] += cause.size
        for asking in waiting or ():
            asking.path = path.longer.get(asking.hop) or path.through(asking.hop)
            self._transfers.send(asking, now_ms, fetch)
        if fetch.last_ms <= now_ms:
            self.last_byte(fetch)
        elif fetch.last_ms < inf:
            self._agenda.at(fetch.last_ms, self.last_byte, fetch)

    def last_byte(self, fetch: LegRequest) -> None:
        if self.state.wants_fetches and type(fetch.cause) is Request:
            began_ms = self._refusals[fetch.key][1] if fetch.key in self._refusals else fetch.asked_ms
            times = (round(at_ms - began_ms, 6) for at_ms in (fetch.first_ms, fetch.last_ms))
            self.state.fetched(fetch.cause, fetch.path.hops, *times)
        del self.fetches[key := fetch.key]
        if self._refusals:
            self._refusals.pop(key, None)
        self.state.finished(fetch.cause.obj, fetch.path.hops, key, fetch.copy, fetch.has_body)

    def receive(self, mail: Message | Release) -> None:
        self.state.receive(mail)

    def tick(self, now: float, loads: Loads) -> None:
        self.state.end_timer(self._network.deployment.parts[self._node].on_timer(now, loads), now)

    def purge(self, purge: Purge) -> None:
        self.state.purge(purge)

    def forget_legs(self) -> None:
        """Forgets the legs, so that later fetches take the network as it is then."""
        self._legs, self._only_leg = {}, None

    def hand_in_counts(self) -> None:
        self._network.deployment.moved.update(self.state.take_moved())
        self._ledger.counts.add(self.state.counts())

    def post(self, mail: Message | Release) -> None:
        self._network.post(self._node, mail)

    def stored(self, obj: ObjectId) -> None:
        self._rules.stored(self._node, obj)

    def evicted(self, obj: ObjectId) -> None:
        self._rules.evicted(self._node, obj)

    def fill(self, obj: ObjectId, now: float) -> None:
        fill = Fill(self._node, obj, self._sizes[obj], now)
        if not self._network.has_control_delay:
            self._fetch(fill, obj, self._leg_for(obj), [])
            return
        # Like the daemon, it first waits for the controller to confirm the object's rule. Requests can join it already.
        self.fetches[obj] = ordered = LegRequest()
        ordered.cause, ordered.key, ordered.waiting = fill, obj, []
        self._agenda.at(self._agenda.now_ms + self._network.controller_rtt_ms(self._node), self._start_fill, ordered)

    def refused(self, fetch: LegRequest) -> None:
        """Sends a fetch to the origin, because its server lacked the object or was dead."""
        self._network.transfers.release(fetch, self._agenda.now_ms)
        self._refusals[fetch.key], waiting = (fetch.leg.host, fetch.asked_ms), fetch.waiting or []
        if isinstance(fetch.cause, Fill) and fetch.cause.index == self._node:
            self._ledger.counts.misled_fills += 1
        for asking in waiting:
            asking.hop = asking.hop._replace(refused_by=fetch.leg.host)
        self._fetch(fetch.cause, fetch.key, self._leg_to_origin(), waiting)

    def _new_state(self) -> CacheState:
        return state_for(self._network.deployment, self._node, self, self._rules.routing.needs_holders)

    def _start_fill(self, ordered: LegRequest) -> None:
        self._fetch(ordered.cause, ordered.key, self._leg_for(ordered.cause.obj), ordered.waiting or [])

    def _fetch(self, cause: Request | Fill, key: Hashable, leg: Leg, waiting: list[LegRequest]) -> None:
        if cause.portion and key == cause.obj:  # others may join this fetch, so it is for the whole object
            cause = cause.for_whole_object()
        self.fetches[key] = fetch = LegRequest()
        fetch.leg, fetch.cause, fetch.key = leg, cause, key
        fetch.waiting, fetch.copy, fetch.has_body = waiting, AGELESS, True
        agenda = self._agenda
        fetch.asked_ms = now_ms = agenda.now_ms
        arrival_ms = now_ms + leg.one_way_ms
        if leg.needs_connect:
            arrival_ms += self._network.transfers.connect(fetch)
        if leg.server is None:
            fetch.path = self._from_origin
            self._transfers.send(fetch, arrival_ms, None)
        else:
            heappush(agenda.heap, (arrival_ms, next(agenda.order), leg.arrive, fetch))

    def _leg_for(self, obj: ObjectId) -> Leg:
        leg = self._leg_to(self._rules.source(self._node, obj))
        if self._has_one_upstream:
            self._only_leg = leg
        return leg

    def _leg_to_origin(self) -> Leg:
        return self._leg_to(Source(self._network.topology.origin, RELAY))

    def _leg_to(self, source: Source) -> Leg:
        leg = self._legs.get(source)
        if not leg:
            server = self._network.caches.get(source[0])
            leg = self._legs[source] = self._network.transfers.leg(self._node, self, source, server)
        return leg
