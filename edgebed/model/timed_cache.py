"""The timed model's caches."""

from collections import deque
from collections.abc import Hashable
from functools import cached_property
from heapq import heappush
from math import inf

from edgebed.experiment.build import Experiment
from edgebed.experiment.caching.expiry import state_for
from edgebed.experiment.caching.hops import FETCH, HIT, JOIN, Hop, Lookup, misled, without_body
from edgebed.experiment.caching.mailbox import Message, Release
from edgebed.experiment.caching.routing import Routing
from edgebed.experiment.controller_part import answers_to, controller_site
from edgebed.experiment.deployment import Deployment
from edgebed.model.agenda import Agenda
from edgebed.model.ledger import Ledger
from edgebed.model.transfers import Fill, IdealTransfers, Leg, Sender, Trail, Trip
from edgebed.schemes.base import CONTROLLER, RELAY, ObjectId, Request, Source
from edgebed.topologies.network import Host
from edgebed.workloads.content import AGELESS
from edgebed.workloads.windows import Windows


class TimedNetwork:
    """What the caches and the users share."""

    transfers: IdealTransfers

    def __init__(self, experiment: Experiment, deployment: Deployment) -> None:
        self.experiment, self.deployment = experiment, deployment
        self.ledger, self.windows = Ledger(experiment.topology), Windows.of(experiment.workload)
        steering = experiment.scenario.run.steering
        self.routing = Routing(deployment.scheme, deployment.holders(), steering, deployment.expiries())
        self.agenda = Agenda()
        self.caches: dict[Host, TimedCache] = {}
        self._mail: deque[Message | Release] = deque()

    def post(self, mail: Message | Release) -> None:
        if isinstance(mail, Message):
            self.ledger.counts.scheme_messages += 1
            if mail.to == CONTROLLER or mail.sender == CONTROLLER:
                ends = (self._site if end == CONTROLLER else end for end in (mail.sender, mail.to))
                one_way_ms = self.experiment.topology.rtt_ms(*ends) / 2
                self.agenda.at(self.agenda.now_ms + one_way_ms, self._arrive, mail)
                return
        if not self._mail:
            self.agenda.at(self.agenda.now_ms, self._deliver, self._mail)
        self._mail.append(mail)

    @cached_property
    def _site(self) -> Host:
        return controller_site(self.experiment.topology)

    def _arrive(self, message: Message) -> None:
        if message.to != CONTROLLER:
            self.caches[message.to].state.receive(message)
        elif self.deployment.controller:
            for answer in answers_to(message, self.deployment.controller):
                self.post(answer)

    def _deliver(self, mail: deque[Message | Release]) -> None:
        caches = self.caches
        while mail:
            caches[mail[0].to].state.receive(mail[0])
            mail.popleft()


class TimedCache:
    """What the cache daemon does, with an agenda in place of sockets."""

    def __init__(self, network: TimedNetwork, node: Host) -> None:
        deployment, routing = network.deployment, network.routing
        self.state = state_for(deployment, node, self, bool(routing.steered or network.experiment.topology.radio))
        self.fetches: dict[Hashable, Trip] = {}
        self._network, self._node, self._agenda = network, node, network.agenda
        self._transfers: Sender = network.transfers
        self._ledger, self._sizes = network.ledger, deployment.scheme.world.sizes
        self._holders = routing.holders
        self._legs: dict[Source, Leg] = {}
        self._only_leg: Leg | None = None  # if all its misses go to one server
        self._refusals: dict[Hashable, tuple[Host, float]] = {}  # by fetch: the peer that it asked in vain, and when
        self._hit, self._from_origin, self._fetched = Trail((Hop(node, HIT),)), Trail(), Hop(node, FETCH)

    def arrive(self, asking: Trip) -> None:
        cause, state = asking.cause, self.state
        obj = cause.obj
        lookup = state.arrive(obj, asking.leg.role, cause.index, cause if type(cause) is Request else None)
        if lookup is FETCH:
            asking.hop = self._fetched
            key: Hashable = obj if state.joins_misses else (obj, cause.index)
            self._fetch(cause, key, self._only_leg or self._leg_for(obj), [asking])
        elif lookup is HIT:
            asking.trail = self._hit
            self._transfers.send(asking, self._agenda.now_ms, None)
        else:
            self._join_or_refuse(asking, lookup)

    def _join_or_refuse(self, asking: Trip, lookup: Lookup, has_waited: bool = False) -> None:
        if lookup is JOIN:
            fetch = self.fetches[key := self.state.fetch_key(asking.cause.obj, asking.cause.index)]
            refused_by = self._refusals[key][0] if key in self._refusals else None
            asking.hop = Hop(self._node, JOIN, refused_by, waited=has_waited)
            if fetch.waiting is None:
                asking.trail = fetch.trail.longer.get(asking.hop) or fetch.trail.through(asking.hop)
                self._transfers.send(asking, self._agenda.now_ms, fetch)
            else:
                fetch.waiting.append(asking)
        else:
            assert isinstance(asking.leg.asker, TimedCache), "a relay never refuses"
            self._agenda.at(self._agenda.now_ms + asking.leg.one_way_ms, asking.leg.asker._refused, asking)

    def first_byte(self, fetch: Trip) -> None:
        cause, trail, now_ms = fetch.cause, fetch.trail, self._agenda.now_ms
        waiting, fetch.waiting = fetch.waiting, None
        if type(cause) is Request:
            if self.state.needs_answers:
                self.state.answered(cause, trail.hops, fetch.copy)
        elif isinstance(cause, Fill) and cause.index == self._node and (fetch.has_body or trail.hops):
            hops = trail.hops if fetch.has_body else without_body(trail.hops)
            self._ledger.counts.misled_fills += misled(hops)
            self._ledger.fill_bytes[self._node, hops, self._network.windows.at(cause.now)] += cause.size
        for asking in waiting or ():
            asking.trail = trail.longer.get(asking.hop) or trail.through(asking.hop)
            self._transfers.send(asking, now_ms, fetch)
        if fetch.last_ms <= now_ms:
            self.last_byte(fetch)
        elif fetch.last_ms < inf:
            self._agenda.at(fetch.last_ms, self.last_byte, fetch)

    def last_byte(self, fetch: Trip) -> None:
        if self.state.hears_fetches and type(fetch.cause) is Request:
            began_ms = self._refusals[fetch.key][1] if fetch.key in self._refusals else fetch.asked_ms
            times = (round(at_ms - began_ms, 6) for at_ms in (fetch.first_ms, fetch.last_ms))
            self.state.fetched(fetch.cause, fetch.trail.hops, *times)
        del self.fetches[key := fetch.key]
        if self._refusals:
            self._refusals.pop(key, None)
        self.state.finished(fetch.cause.obj, fetch.trail.hops, key, fetch.copy, fetch.has_body)

    def post(self, mail: Message | Release) -> None:
        self._network.post(mail)

    def stored(self, obj: ObjectId) -> None:
        self._holders[obj].add(self._node)

    def evicted(self, obj: ObjectId) -> None:
        self._holders[obj].remove(self._node)

    def fill(self, obj: ObjectId, now: float) -> None:
        self._fetch(Fill(self._node, obj, self._sizes[obj], now), obj, self._leg_for(obj), [])

    def _fetch(self, cause: Request | Fill, key: Hashable, leg: Leg, waiting: list[Trip]) -> None:
        self.fetches[key] = fetch = Trip()
        fetch.leg, fetch.cause, fetch.key = leg, cause, key
        fetch.waiting, fetch.copy, fetch.has_body = waiting, AGELESS, True
        agenda = self._agenda
        fetch.asked_ms = now_ms = agenda.now_ms
        if leg.server is None:
            fetch.trail = self._from_origin
            self._transfers.send(fetch, now_ms + leg.one_way_ms, None)
        else:
            heappush(agenda.heap, (now_ms + leg.one_way_ms, next(agenda.order), leg.arrive, fetch))

    def _refused(self, fetch: Trip) -> None:
        self._refusals[fetch.key], waiting = (fetch.leg.host, fetch.asked_ms), fetch.waiting or []
        self._ledger.counts.misled_fills += isinstance(fetch.cause, Fill) and fetch.cause.index == self._node
        for asking in waiting:
            asking.hop = asking.hop._replace(refused_by=fetch.leg.host)
        self._fetch(
            fetch.cause, fetch.key, self._leg_to(Source(self._network.experiment.topology.origin, RELAY)), waiting
        )

    def _leg_for(self, obj: ObjectId) -> Leg:
        routing = self._network.routing
        leg = self._leg_to(routing.source(self._node, obj))
        if self._node not in routing.steered:
            self._only_leg = leg
        return leg

    def _leg_to(self, source: Source) -> Leg:
        if not (leg := self._legs.get(source)):
            server = self._network.caches.get(source[0])
            leg = self._legs[source] = self._network.transfers.leg(self._node, self, source, server)
        return leg
