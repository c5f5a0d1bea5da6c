"""The timed model's cache, where an event can kill it and bring it back."""

from collections.abc import Callable
from functools import partial
from math import inf

from edgebed.experiment.caching.hops import FETCH, Hop
from edgebed.experiment.caching.mailbox import Message, Release
from edgebed.model.conditional import condition_of
from edgebed.model.network import TimedNetwork
from edgebed.model.ranges import RangeCache
from edgebed.model.timed_cache import TimedCache
from edgebed.model.transfers import InternedPath, LegRequest
from edgebed.schemes.base import Loads
from edgebed.topologies.network import Host
from edgebed.workloads.content import Purge


class _Forwarded:
    """The key of a fetch that the cache's state knows nothing of. Only its host carries the bytes."""


class FailingCache(RangeCache):
    """A timed cache that events can kill and bring back.

    While it is dead it turns requests back, and its host forwards its own users' second tries to the origin.

    A body that has begun goes on to its end, where the emulation would resume it from the origin.
    """

    def __init__(self, network: TimedNetwork, node: Host) -> None:
        super().__init__(network, node)
        self._is_dead = False
        self._postponed: list[Callable[[], None]] = []  # messages and timer ticks that wait for its return

    def fail(self) -> None:
        self._is_dead = True
        self._postponed = [partial(self.receive, message) for message in self.state.give_up()]
        self._network.rules.failed(self._node)
        self._network.transfers.close_connections(self._node)
        for key, fetch in list(self.fetches.items()):
            if not isinstance(key, _Forwarded):
                self._abandon(fetch)

    def come_back(self, now: float) -> None:
        self.hand_in_counts()
        self._network.deployment.stores[self._node].has_bytes = False
        self._is_dead, self.state = False, self._new_state()
        self._network.rules.came_back(self._node)
        self.state.come_back(now)
        for action in self._postponed:
            action()

    def arrive(self, asking: LegRequest, has_waited: bool = False) -> None:
        if self._is_dead:
            self._turn_back(asking)
        else:
            super().arrive(asking, has_waited)

    def receive(self, mail: Message | Release) -> None:
        if not self._is_dead:
            super().receive(mail)
        elif isinstance(mail, Message):  # the request that caused it will never arrive here
            self._postponed.append(partial(self.receive, mail._replace(after=None)))

    def tick(self, now: float, loads: Loads) -> None:
        if self._is_dead:
            self._postponed.append(partial(self.tick, now, loads))
        else:
            super().tick(now, loads)

    def purge(self, purge: Purge) -> None:
        if not self._is_dead:
            super().purge(purge)

    def first_byte(self, fetch: LegRequest) -> None:
        if not isinstance(fetch.key, _Forwarded):
            super().first_byte(fetch)
            return
        del self._asks_about[fetch.key]
        waiting, fetch.waiting = fetch.waiting, None
        for asking in waiting or ():
            asking.path = InternedPath((asking.hop._replace(got_304=not fetch.has_body), *fetch.path.hops))
            self.send(asking, self._agenda.now_ms, fetch)
        if fetch.last_ms < inf:
            self._agenda.at(fetch.last_ms, self.last_byte, fetch)

    def last_byte(self, fetch: LegRequest) -> None:
        if not isinstance(fetch.key, _Forwarded):
            super().last_byte(fetch)
            return
        del self.fetches[fetch.key]
        for answer in self._paused.pop(fetch.key, ()):
            self._look_up_next_slice(answer)

    def _abandon(self, fetch: LegRequest) -> None:
        """Turns back the requests that wait for the fetch, and makes the cache's state forget it."""
        key, fetch.key = fetch.key, _Forwarded()
        self._refusals.pop(key, None)
        for by_key in (self.fetches, self._asks_about, self._paused):
            if key in by_key:
                by_key[fetch.key] = by_key.pop(key)  # type: ignore[assignment]
        for asking in [*(fetch.waiting or ()), *self._turned_away.pop(key, ())]:
            self._turn_back(asking)
        if fetch.waiting:
            fetch.waiting = []

    def _turn_back(self, asking: LegRequest) -> None:
        """Resets the asker's connection, so that it tries the origin."""
        leg, now_ms = asking.leg, self._agenda.now_ms
        if isinstance(leg.asker, TimedCache):
            self._agenda.at(now_ms + leg.one_way_ms, leg.asker.refused, asking)
        else:
            self._agenda.at(now_ms + 2 * leg.one_way_ms, self._forward, asking)

    def _forward(self, asking: LegRequest) -> None:
        key = _Forwarded()
        asking.hop = Hop(self._node, FETCH, refused_by=self._node)
        self._asks_about[key] = condition_of(asking)
        TimedCache._fetch(self, asking.cause, key, self._leg_to_origin(), [asking])  # a range stays a range
