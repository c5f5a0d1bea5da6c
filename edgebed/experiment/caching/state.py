"""One cache's decisions while requests overlap, with no I/O. The cache daemon and the timed model both drive it."""

from collections import Counter
from collections.abc import Callable, Hashable, Set
from enum import Enum
from functools import partial
from typing import Protocol

from edgebed.common.ranges import Caching
from edgebed.experiment.caching.hops import FETCH, HIT, JOIN, REFUSE, Hops, Lookup, path_of
from edgebed.experiment.caching.mailbox import Inbox, Message, Outbox, Release
from edgebed.experiment.caching.victims import Victims
from edgebed.experiment.delivery import CLIENT
from edgebed.experiment.deployment import Deployment
from edgebed.experiment.record import Traffic
from edgebed.schemes.base import CONTROLLER, PEER, RELAY, Actions, Drop, Fetch, ObjectId, Request, Role, Send
from edgebed.schemes.plugins.wrapping import overrides, unwrapped
from edgebed.schemes.store import no_such_cache
from edgebed.topologies.network import Host
from edgebed.workloads.content import AGELESS, Copy, Purge


class Handling(Enum):
    """The ways in which a cache can handle a request for a range, or one that may not be cached."""

    LOOK_UP = "look up"  # as with any other request
    SLICE = "slice"  # it looks up each slice in turn
    PASS_ON = "pass on"  # it forwards the request unchanged, and does not tell the scheme. A peer refuses it


class Effects(Protocol):
    """The input and output that an engine does for a cache."""

    def post(self, mail: Message | Release) -> None: ...
    def stored(self, obj: ObjectId) -> None: ...
    def evicted(self, obj: ObjectId) -> None: ...
    def fill(self, obj: ObjectId, now: float) -> None: ...


class CacheState:
    """Decides whether a request hits, fetches or joins a fetch, tells the scheme's part, and carries out its actions.

    Every FETCH and every `Effects.fill` must be followed by `finished`. The timed model spends most of its time here,
    so this class skips whatever the scheme has no use for.
    """

    def __init__(self, deployment: Deployment, node: Host, effects: Effects, reports_copies: bool = True) -> None:
        self._copies_changed = self._revalidations = self._purges = 0
        self._world = world = deployment.scheme.world
        self._store = store = deployment.stores[node]
        self._part = part = deployment.parts[node]
        self._effects = effects
        self._reports_copies = reports_copies
        self._complete = set(store.kept if store.has_bytes else ())
        # For each fetch under way, by its key: the requests of which the part will be told when the fetch ends.
        self._fetching: dict[Hashable, list[Request]] = {}
        # The size of each fetch that may bring less than the whole object, by its key. No request can join such a
        # fetch.
        self._passing: dict[Hashable, int] = {}
        self._hidden_from_part: set[Hashable] = set()  # the keys of fetches that the part is not told of
        self.joins_misses = world.capacities[store.node].limit > 0
        # Each slice costs its round trips, so a node with no room slices only if it sends slices different ways.
        self._can_slice = self.joins_misses or deployment.scheme.steers(node)
        self._decides_on_arrival = unwrapped(part).decides_on_arrival
        self._victims = Victims(store) if deployment.requests_overlap and not self._decides_on_arrival else None
        self._outbox = Outbox(node, effects.post)
        self._inbox = Inbox(self._tell_of_message)
        self._has_mail = deployment.has_mail and not self._decides_on_arrival
        self._wants_responses = overrides(part, "on_response")
        # A user's part can be sent a `Place`.
        self._wants_messages = overrides(part, "on_message") or overrides(part, "on_handover") or deployment.is_plugin
        # If this is false, engines need not call `answered`.
        self.needs_answers = self._wants_responses or self._has_mail
        self.wants_fetches = overrides(part, "on_fetched")
        # The calls to the part that wait while its timer runs.
        self._deferred: list[tuple[Callable[[], Actions], float, int | None]] | None = None
        self._moved: Counter[tuple[Host, Host]] = Counter()
        self._has_timer = deployment.scheme.period is not None

    @property
    def complete(self) -> Set[ObjectId]:
        return self._complete

    def counts(self) -> Traffic:
        return Traffic(controller_updates=self._copies_changed, revalidations=self._revalidations, purges=self._purges)

    def copy_of(self, obj: ObjectId) -> Copy | None:
        return AGELESS if obj in self._complete else None

    def flaw(self, obj: ObjectId, now: float) -> str:
        return ""

    def may_reuse(self, obj: ObjectId, copy: Copy, now: float) -> bool:
        """Says whether a request that was made at `now`, and has joined a fetch, may use that fetch's copy."""
        return True

    def fetch_key(self, obj: ObjectId, asker: Hashable) -> Hashable:
        """Returns the key of the fetch for a miss. Misses with the same key share one fetch.

        A node with a capacity of 0 is not a cache, so each of its misses gets a key of its own. `asker` is a request's
        index, or identifies the cache whose prefetch this is.
        """
        return obj if self.joins_misses and (obj, asker) not in self._passing else (obj, asker)

    def passes_as_asked(self, obj: ObjectId, role: Role, asker: Hashable, size: int) -> bool:
        """Returns whether a miss is forwarded as it came, with its If-None-Match and its range of `size` bytes.

        That happens only if the object could never fit here, since a cache otherwise wants the whole object. Call this
        before `arrive`.
        """
        if role is PEER or self._store.weights[obj] <= self._world.capacities[self._store.node].limit:
            return False
        self._passing[obj, asker] = size
        return True

    def handling(self, request: Request, role: Role) -> Handling:
        assert request.portion
        start, size, caching = request.portion
        if caching is Caching.BYPASS:
            return Handling.PASS_ON
        if start + size > request.size:
            return Handling.SLICE if self._can_slice and role is RELAY else Handling.PASS_ON
        if caching is Caching.HIT_ONLY and (request.obj not in self._complete or self.flaw(request.obj, request.now)):
            return Handling.PASS_ON
        return Handling.LOOK_UP

    def pass_on(self, request: Request) -> Hashable:
        """Takes the place of `arrive` for a request that is passed on. Returns the key of its fetch."""
        key = request.obj, request.index
        self._passing[key] = request.asked_bytes
        self._hidden_from_part.add(key)
        if self._has_timer:
            self._count_bytes_to_user(request)
        return key

    def arrive(
        self, obj: ObjectId, role: Role, asker: Hashable, request: Request | None = None, now: float = 0.0
    ) -> Lookup:
        """Looks the object up, and returns whether the request hits, starts a fetch, joins one or is refused.

        The part is told of a user's request, but not of a prefetch. It may then evict the object.
        """
        if obj in self._complete:
            lookup = HIT
        elif role is PEER:
            return REFUSE
        else:
            key = obj if self.joins_misses and not self._passing else self.fetch_key(obj, asker)
            if key in self._fetching:
                lookup = JOIN
            else:
                lookup = FETCH
                self._fetching[key] = []
        if request is None:
            return lookup
        if lookup is JOIN:
            request = request.copy()  # in the model, other caches share this request object
            request.joined = True
        elif lookup is FETCH and self._has_mail:
            self._outbox.forwarded(request.index)
        if self._has_timer:
            self._count_bytes_to_user(request)
        if lookup is not HIT and self._decides_on_arrival:
            self._fetching[key].append(request)
        elif self._deferred is not None:
            self._decide(partial(self._part.on_request, request, lookup is HIT, role), request.now, request.index)
        elif actions := self._part.on_request(request, lookup is HIT, role):
            self._apply(actions, request.now, request.index)
        if self._wants_messages:
            self._inbox.request_arrived(request.index)
        return lookup

    def answered(self, request: Request, hops: Hops | None, copy: Copy = AGELESS) -> None:
        """Notes that the fetch for a user's request got its first byte through `hops`, or failed (None)."""
        if self._hidden_from_part and (request.obj, request.index) in self._hidden_from_part:
            return
        self._outbox.answered(request.index, hops or ())
        if self._wants_responses and hops is not None and not self._decides_on_arrival:
            self._tell_of_response(request, hops)

    def fetched(self, request: Request, hops: Hops, first_byte_ms: float, complete_ms: float) -> None:
        """Notes that the fetch for a user's request has come whole.

        It is called before `finished`, so that a `Keep` needs no prefetch.
        """
        if not self.wants_fetches or (request.obj, request.index) in self._hidden_from_part:
            return
        waiting = self._fetching[self.fetch_key(request.obj, request.index)]
        if waiting and not waiting[0].joined:
            self._tell_of_arrival([waiting.pop(0)], hops)
        fetch = Fetch(path_of(hops, self._world.topology.origin), first_byte_ms, complete_ms)
        self._decide(partial(self._part.on_fetched, request, fetch), request.now)

    def finished(
        self, obj: ObjectId, hops: Hops | None, key: Hashable, copy: Copy = AGELESS, has_body: bool = True
    ) -> None:
        """Notes that the fetch with this key got its last byte through `hops`, or failed (None)."""
        victims = self._victims
        if self._has_timer and has_body and hops is not None:
            sender = hops[0].host if hops else self._world.topology.origin
            self._moved[sender, self._store.node] += self._passing.get(key, self._world.sizes[obj])
        if self._hidden_from_part and key in self._hidden_from_part:
            self._hidden_from_part.remove(key)
            del self._passing[key]
            return
        if hops is not None:
            if self._decides_on_arrival:
                self._tell_of_arrival(self._fetching[key], hops)
            if obj in self._store.kept:
                if self._save(obj, copy):
                    self._report(obj, is_held=True)
            elif victims and obj in victims.awaited and self._save(obj, copy):
                # It was dropped while it was being fetched, and now waits to be evicted like any other victim.
                victims.add(obj)
        del self._fetching[key]
        if self._passing:
            self._passing.pop(key, None)
        if victims and victims.awaited:
            victims.fetch_ended(obj)
            self._evict_victims(victims)

    def take_moved(self) -> Counter[tuple[Host, Host]]:
        """Returns the bytes fetched or given to users since the last call, by sender and receiver."""
        moved, self._moved = self._moved, Counter()
        return moved

    def begin_timer(self) -> None:
        """Notes that the part is busy with its timer.

        The cache serves on, and the part is told of those requests afterwards.
        """
        self._deferred = []

    def end_timer(self, actions: Actions, now: float) -> None:
        deferred, self._deferred = self._deferred, None
        self._apply(actions, now)
        for decision in deferred or ():
            self._decide(*decision)

    def receive(self, mail: Message | Release) -> None:
        if self._wants_messages:
            self._inbox.receive(mail)

    def purge(self, purge: Purge) -> None:
        """Drops the copy of `purge.obj` if it was fetched before `purge.at`."""
        raise NotImplementedError

    def come_back(self, now: float) -> None:
        """Tells the part that its cache is back from a failure, with none of its bytes."""
        self._decide(partial(self._part.on_lost, sorted(self._store.kept), now), now)

    def give_up(self) -> list[Message]:
        """Releases all who wait for this cache's requests, as it is failing.

        Returns the messages that are still waiting.
        """
        self._outbox.release_all()
        return self._inbox.undelivered()

    def _count_bytes_to_user(self, request: Request) -> None:
        node, topology = self._store.node, self._world.topology
        if topology.first_caches[request.cell] == node and not request.is_conditional:
            self._moved[node, topology.cells[request.cell].users] += request.asked_bytes

    def _tell_of_arrival(self, requests: list[Request], hops: Hops) -> None:
        """Tells the part of the requests that waited, as though they had come one after another just now."""
        for request in requests:
            if self._deferred is not None:
                self._decide(partial(self._part.on_request, request, False, RELAY), request.now)
            elif actions := self._part.on_request(request, False, RELAY):
                self._apply(actions, request.now)
            if self._wants_responses:
                self._tell_of_response(request, hops)

    def _tell_of_response(self, request: Request, hops: Hops) -> None:
        path = path_of(hops, self._world.topology.origin)
        self._decide(partial(self._part.on_response, request, path), request.now)

    def _tell_of_message(self, message: Message) -> None:
        sender, _, body, now, after = message
        if sender == CLIENT:
            self._decide(partial(self._part.on_handover, body), now)
        else:
            self._decide(partial(self._part.on_message, sender, body, now), now, after)

    def _decide(self, ask: Callable[[], Actions], now: float, cause: int | None = None) -> None:
        if self._deferred is not None:
            self._deferred.append((ask, now, cause))
        elif actions := ask():
            self._apply(actions, now, cause)

    def _apply(self, actions: Actions, now: float, cause: int | None = None) -> None:
        """Carries out a part's actions.

        Evictions come before messages and prefetches, so that the controller knows of them when it steers a prefetch.
        """
        kept, dropped, sends = [], [], []
        for action in actions:
            if isinstance(action, Drop):
                self._store.drop(action.obj)
                dropped.append(action.obj)
            elif isinstance(action, Send):
                sends.append(action)
            else:
                self._store.keep(action.obj)
                kept.append(action.obj)
        if self._victims and (kept or dropped):
            self._replace_on_arrival(self._victims, kept, dropped)
        else:
            for obj in dropped:
                self._evict(obj)
        for send in sends:
            if send.node not in self._world.capacities and send.node != CONTROLLER:
                raise no_such_cache(send.node)
            self._outbox.send(send.node, send.message, now, cause)
        for obj in kept:
            if obj not in self._fetching:
                self._fill_if_lacking(obj, now)

    def _replace_on_arrival(self, victims: Victims, kept: list[ObjectId], dropped: list[ObjectId]) -> None:
        for obj in dropped:
            victims.release_room(obj)
            if kept and obj in self._complete and obj not in self._store.kept:
                victims.add(obj)
                self._report(obj, is_held=False)  # no fetch should be steered to a copy that is about to go
            else:  # the scheme wants this copy gone, and has no use for its room
                self._evict(obj)
                if not kept:
                    victims.awaited.discard(obj)
        for obj in kept:
            if obj in self._store.kept:
                if obj in victims.copies:
                    victims.discard(obj)
                    self._report(obj, is_held=True)
                elif self.copy_of(obj) is None:
                    victims.reserve_room(obj)
        self._evict_victims(victims)

    def _fill_if_lacking(self, obj: ObjectId, now: float) -> None:
        if obj in self._store.kept and self.arrive(obj, RELAY, None, None, now) is FETCH:
            self._effects.fill(obj, now)

    def _evict_victims(self, victims: Victims) -> None:
        while (victim := victims.next_to_go()) is not None:
            self._evict(victim)

    def _evict(self, obj: ObjectId) -> None:
        if not self._delete(obj):
            return
        if self._victims and obj in self._victims.copies:
            self._victims.discard(obj)
        else:
            self._report(obj, is_held=False)

    def _report(self, obj: ObjectId, is_held: bool) -> None:
        self._copies_changed += 1
        if self._reports_copies:
            (self._effects.stored if is_held else self._effects.evicted)(obj)

    def _save(self, obj: ObjectId, copy: Copy) -> bool:
        """Stores the bytes that have come, and says whether it could."""
        self._complete.add(obj)
        return True

    def _delete(self, obj: ObjectId) -> bool:
        """Deletes the bytes, and says whether they were there."""
        if obj not in self._complete:
            return False
        self._complete.remove(obj)
        return True
