"""One cache's decisions while requests overlap, with no I/O. The cache daemon and the timed model both drive it."""

from collections import Counter, OrderedDict, deque
from collections.abc import Callable, Hashable, Iterable, Set
from functools import partial
from typing import Any, NamedTuple, Protocol

from edgebed.experiment.caching.hops import Hops, Lookup, path_of, reached
from edgebed.experiment.delivery import Delivery
from edgebed.schemes.base import Actions, Drop, Keep, ObjectId, Part, Request, Role, World
from edgebed.schemes.store import Store, no_such_cache
from edgebed.topologies.network import Host

_BLOCK = 256
# A message and its request arrive within one fetch of each other, so a million requests back is long enough.
_BLOCKS_KEPT = 4096


class _Seen:
    """The requests that have reached a cache, at a bit for each, so that memory stays flat."""

    def __init__(self) -> None:
        self._blocks: OrderedDict[int, int] = OrderedDict()

    def add(self, index: int) -> None:
        block, bit = divmod(index, _BLOCK)
        self._blocks[block] = self._blocks.get(block, 0) | 1 << bit
        if len(self._blocks) > _BLOCKS_KEPT:
            self._blocks.popitem(last=False)

    def __contains__(self, index: int) -> bool:
        block, bit = divmod(index, _BLOCK)
        return bool(self._blocks.get(block, 0) >> bit & 1)


class Message(NamedTuple):
    """A scheme's message. It travels outside the links, so it could overtake the request that caused it.

    The addressee therefore handles it only once request `after` has arrived there, or has been served elsewhere.
    """

    sender: Host
    to: Host
    body: Any
    now: float
    after: int | None

    def delivery(self, sender: str) -> Delivery:
        return Delivery(self.to, via=self.to)


class Release(NamedTuple):
    """Request `after` was served without reaching the addressee."""

    to: Host
    after: int

    def delivery(self, sender: str) -> Delivery:
        return Delivery(self.to, via=self.to)


class Effects(Protocol):
    def post(self, mail: Message | Release) -> None: ...
    def stored(self, obj: ObjectId) -> None: ...
    def evicted(self, obj: ObjectId) -> None: ...
    def fill(self, obj: ObjectId) -> None: ...


class CacheState:
    """Every FETCH and every `Effects.fill` must be followed by `finished`."""

    def __init__(self, world: World, store: Store, part: Part, effects: Effects) -> None:
        self._world = world
        self._store = store
        self._part = part
        self._effects = effects
        self._complete = set(store.kept if store.has_bytes else ())
        self._fetching: set[Hashable] = set()
        self._is_cache = world.capacities[store.node].limit > 0
        self._told_about: dict[int, set[Host]] = {}  # by forwarded request: who got a message that waits for it
        self._seen = _Seen()
        self._waiting: dict[Host, deque[Message]] = {}
        self._deferred: list[tuple[Callable[[], Actions], float, int | None]] | None = None  # while the timer works
        self._moved: Counter[tuple[Host, Host]] = Counter()

    @property
    def complete(self) -> Set[ObjectId]:
        return self._complete

    def fetch_key(self, obj: ObjectId, asker: Hashable) -> Hashable:
        """Misses with one key share a fetch. A node with no room is no cache, and passes each one on.

        `asker` is a request's index, or stands for the cache whose fill this is.
        """
        return obj if self._is_cache else (obj, asker)

    def look_up(self, obj: ObjectId, role: Role, asker: Hashable = None) -> Lookup:
        """Decide how to serve, without telling the scheme. That is all that another cache's fill gets."""
        if obj in self._complete:
            return Lookup.HIT
        if role is Role.PEER:
            return Lookup.REFUSE
        if (key := self.fetch_key(obj, asker)) in self._fetching:
            return Lookup.JOIN
        self._fetching.add(key)
        return Lookup.FETCH

    def arrive(self, request: Request, role: Role) -> Lookup:
        """A user's request. The scheme may evict the object at once, so take its bytes beforehand."""
        lookup = self.look_up(request.obj, role, request.index)
        if lookup is Lookup.FETCH:
            self._told_about[request.index] = set()
        if lookup is not Lookup.REFUSE:
            topology, node = self._world.topology, self._store.node
            if topology.first_caches[request.cell] == node:
                self._moved[node, topology.cells[request.cell].users] += request.size
            ask = partial(self._part.on_request, request, lookup is Lookup.HIT, role)
            self._decide(ask, request.now, request.index)
            self._note_seen(request.index)
        return lookup

    def answered(self, request: Request, hops: Hops | None) -> None:
        """The fetch for a user's request got its first byte through `hops`, or failed (None)."""
        for host in sorted(self._told_about.pop(request.index, set()).difference(reached(hops or ()))):
            self._effects.post(Release(host, request.index))
        if hops is not None:
            path = path_of(hops, self._world.topology.origin)
            self._decide(partial(self._part.on_response, request, path), request.now)

    def finished(self, obj: ObjectId, hops: Hops | None, asker: Hashable = None) -> None:
        """The fetch got its last byte through `hops`, or failed (None)."""
        self._fetching.remove(self.fetch_key(obj, asker))
        if hops is None:
            return
        self._moved[hops[0].host if hops else self._world.topology.origin, self._store.node] += self._world.sizes[obj]
        if obj in self._store.kept:
            self._complete.add(obj)
            self._effects.stored(obj)

    def take_moved(self) -> Counter[tuple[Host, Host]]:
        """The bytes that this cache has fetched or given to its users since the last call, by sender and receiver."""
        moved, self._moved = self._moved, Counter()
        return moved

    def begin_timer(self) -> None:
        """The part is busy with its timer. The cache serves on, and the part is told of those requests afterwards."""
        self._deferred = []

    def end_timer(self, actions: Actions, now: float) -> None:
        deferred, self._deferred = self._deferred, None
        self._apply(actions, now)
        for decision in deferred or ():
            self._decide(*decision)

    def receive(self, mail: Message | Release) -> None:
        if isinstance(mail, Release):
            self._note_seen(mail.after)
        else:
            self._waiting.setdefault(mail.sender, deque()).append(mail)
            self._deliver_waiting([mail.sender])

    def give_up(self) -> list[Message]:
        """The cache is failing, so nobody may wait for its requests. Gives the messages that are still waiting."""
        for index, hosts in self._told_about.items():
            for host in sorted(hosts):
                self._effects.post(Release(host, index))
        return [message._replace(after=None) for messages in self._waiting.values() for message in messages]

    def _note_seen(self, index: int) -> None:
        self._seen.add(index)
        self._deliver_waiting(list(self._waiting))

    def _deliver_waiting(self, senders: Iterable[Host]) -> None:
        for sender in senders:
            messages = self._waiting[sender]
            while messages and (messages[0].after is None or messages[0].after in self._seen):
                message = messages.popleft()
                ask = partial(self._part.on_message, sender, message.body, message.now)
                self._decide(ask, message.now, message.after)
            if not messages:
                del self._waiting[sender]

    def _decide(self, ask: Callable[[], Actions], now: float, cause: int | None = None) -> None:
        if self._deferred is None:
            self._apply(ask(), now, cause)
        else:
            self._deferred.append((ask, now, cause))

    def _apply(self, actions: Actions, now: float, cause: int | None = None) -> None:
        for action in actions:
            if isinstance(action, Keep):
                self._store.keep(action.obj)
            elif isinstance(action, Drop):
                self._store.drop(action.obj)
                if action.obj in self._complete:
                    self._complete.remove(action.obj)
                    self._effects.evicted(action.obj)
            else:
                self._send(action.node, action.message, now, cause)
        for obj in (action.obj for action in actions if isinstance(action, Keep)):
            if obj in self._store.kept and self.look_up(obj, Role.RELAY) is Lookup.FETCH:
                self._effects.fill(obj)

    def _send(self, to: Host, message: Any, now: float, cause: int | None) -> None:
        if to not in self._world.capacities:
            raise no_such_cache(to)
        if cause in self._told_about:
            self._told_about[cause].add(to)
        else:
            cause = None
        self._effects.post(Message(self._store.node, to, message, now, cause))
