"""The timed model's cache, where requests can be conditional, and where copies expire and change."""

from collections.abc import Hashable

from edgebed.experiment.caching.hops import FETCH, HIT, JOIN, Hop
from edgebed.model.network import TimedNetwork
from edgebed.model.timed_cache import TimedCache
from edgebed.model.transfers import Fill, InternedPath, LegRequest
from edgebed.schemes.base import ObjectId, Request
from edgebed.topologies.network import Host
from edgebed.workloads.content import AGELESS

_ANY_VERSION = -1


class ConditionalCache(TimedCache):
    """A timed cache that also handles conditional requests, expiry and revalidation."""

    def __init__(self, network: TimedNetwork, node: Host) -> None:
        super().__init__(network, node)
        self._content = network.experiment.content
        self._transfers = self
        self._asks_about: dict[Hashable, int | None] = {}  # the version in each fetch's If-None-Match
        self._turned_away: dict[Hashable, list[LegRequest]] = {}  # the requests for which each fetch's copy is too old

    def arrive(self, asking: LegRequest, has_waited: bool = False) -> None:
        cause, state = asking.cause, self.state
        obj, condition = cause.obj, condition_of(asking)
        may_pass = condition is not None or cause.portion is not None
        is_passed_on = may_pass and state.passes_as_asked(obj, asking.leg.role, cause.index, cause.asked_bytes)
        key = state.fetch_key(obj, cause.index)
        held, flaw = state.copy_of(obj), state.flaw(obj, cause.now)
        request = cause if type(cause) is Request and not has_waited else None  # the scheme is told of it once
        lookup = state.arrive(obj, asking.leg.role, cause.index, request, cause.now)
        if lookup is HIT:
            assert held
            asking.copy, asking.path = held, self._hit
            if flaw or has_waited:
                asking.path = InternedPath((Hop(self._node, HIT, None, flaw, waited=has_waited),))
            self.send(asking, self._agenda.now_ms, None)
        elif lookup is FETCH:
            asking.hop = Hop(self._node, FETCH, None, flaw, waited=has_waited)
            self._asks_about[key] = condition if is_passed_on else held.version if held else None
            self._fetch(cause, key, self._only_leg or self._leg_for(obj), [asking])
        elif lookup is JOIN and not has_waited and self.fetches[key].waiting is None:
            if not self._turns_away(asking, self.fetches[key]):
                self._join_or_refuse(asking, lookup)
        else:
            self._join_or_refuse(asking, lookup, has_waited)

    def first_byte(self, fetch: LegRequest) -> None:
        fetch.waiting = [
            asking
            for asking in fetch.waiting or ()
            if asking.hop.lookup is FETCH or asking.hop.waited or not self._turns_away(asking, fetch)
        ]
        if not fetch.has_body:
            for asking in fetch.waiting:
                asking.hop = asking.hop._replace(got_304=asking.hop.lookup is FETCH)
        del self._asks_about[fetch.key]
        super().first_byte(fetch)

    def last_byte(self, fetch: LegRequest) -> None:
        super().last_byte(fetch)
        # The latest request leads the next fetch, since a copy that is fresh for it is fresh for them all.
        for asking in sorted(self._turned_away.pop(fetch.key, ()), key=lambda asking: -asking.cause.now):
            self.arrive(asking, has_waited=True)

    def _turns_away(self, asking: LegRequest, fetch: LegRequest) -> bool:
        """Sets a joined request aside if the fetch's copy is too old for it, and says whether it did."""
        if self.state.may_reuse(asking.cause.obj, fetch.copy, asking.cause.now):
            return False
        self._turned_away.setdefault(fetch.key, []).append(asking)
        return True

    def fill(self, obj: ObjectId, now: float) -> None:
        held = self.state.copy_of(obj)
        self._asks_about[obj] = held.version if held else None
        super().fill(obj, now)

    def stored(self, obj: ObjectId) -> None:
        self._rules.stored(self._node, obj, (self.state.copy_of(obj) or AGELESS).expires)

    def send(self, incoming: LegRequest, start_ms: float, feed: LegRequest | None) -> None:
        """Sends this cache's answer to a fetch, or the origin's answer to this cache."""
        self._choose_copy(incoming, feed)
        self._network.transfers.send(incoming, start_ms, feed if feed and feed.has_body and incoming.has_body else None)

    def _choose_copy(self, incoming: LegRequest, feed: LegRequest | None) -> None:
        """Sets the answer's version, and returns whether it needs a body. A hit has its version already."""
        if feed:
            incoming.copy = feed.copy
        elif incoming.leg.server is None:
            incoming.copy = self._content.copy(incoming.cause.obj, incoming.cause.now) if self._content else AGELESS
        incoming.has_body = condition_of(incoming) not in (_ANY_VERSION, incoming.copy.version)


def condition_of(incoming: LegRequest) -> int | None:
    asker = incoming.leg.asker
    if isinstance(asker, ConditionalCache):
        return asker._asks_about[incoming.key]
    return _ANY_VERSION if not isinstance(incoming.cause, Fill) and incoming.cause.is_conditional else None
