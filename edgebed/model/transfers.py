"""How the timed model moves a body from one host to the next, and the ideal way to do so."""

from collections import defaultdict
from collections.abc import Callable, Hashable
from functools import partial
from heapq import heappush
from math import inf
from typing import Any, NamedTuple, Protocol

from edgebed.experiment.bearer import Bearer
from edgebed.experiment.build import Experiment
from edgebed.experiment.caching.hops import Hop, Hops
from edgebed.experiment.wire import SEGMENT_BYTES
from edgebed.model.agenda import Agenda
from edgebed.model.connections import Congestion, ConnectionPool
from edgebed.model.lanes import Lane
from edgebed.model.radio_links import RadioLink, RadioLinks
from edgebed.schemes.base import ObjectId, Request, Source
from edgebed.schemes.user import User
from edgebed.topologies.network import Host, Topology
from edgebed.workloads.content import Copy


class InternedPath:
    """The hops of an answer so far. Equal lists of hops share one object, so their route is computed once."""

    __slots__ = ("hops", "longer", "routes")

    def __init__(self, hops: Hops = ()) -> None:
        self.hops = hops
        self.longer: dict[Hop, InternedPath] = {}
        self.routes: dict[Leg, int] = {}  # the route's number in the record, for each users' leg

    def through(self, hop: Hop) -> "InternedPath":
        path = self.longer[hop] = InternedPath((hop, *self.hops))
        return path


class Fill(NamedTuple):
    """A prefetch. It is the cause of a fetch, where there is no user's request."""

    index: Host  # type: ignore[assignment]  # the cache whose fill it is
    obj: ObjectId
    size: int
    now: float
    portion: None = None

    @property
    def asked_bytes(self) -> int:
        return self.size


class Asker(Protocol):
    """The cache or the users that made a request.

    A cache is told of the first and the last byte when each comes. Users are told as soon as the times are known.
    """

    def first_byte(self, fetch: "LegRequest") -> None: ...
    def last_byte(self, fetch: "LegRequest") -> None: ...


class Leg:
    """The path from an asker to a server and back."""

    __slots__ = (
        "arrive",
        "asker",
        "first_byte",
        "host",
        "is_radio",
        "is_users",
        "ms_per_byte",
        "needs_connect",
        "one_way_ms",
        "pool",
        "role",
        "server",
        "tcp",
        "topology",
    )

    def __init__(
        self, topology: Topology, node: Host, asker: Asker, source: Source, server: Any, is_users: bool
    ) -> None:
        self.topology, self.asker = topology, asker
        self.host, self.role = source
        self.server = server  # None is the origin
        self.arrive, self.first_byte = server and server.arrive, asker.first_byte  # bound once, for speed
        self.is_users, self.is_radio = is_users, is_users and bool(topology.radio)
        self.one_way_ms = topology.rtt_ms(node, self.host) / 2
        self.ms_per_byte = topology.transfer_ms_per_byte(self.host, node)
        self.pool: ConnectionPool | None = None  # set if its connections are persistent, and that can change a time
        self.needs_connect = False  # whether a request must go through `IdealTransfers.connect`
        self.tcp: Any = None


class LegRequest:
    """A request on one leg. It has no `__init__`, which would take a tenth of the model's time."""

    __slots__ = (
        "asked_ms",
        "body",
        "cause",
        "congestion",
        "copy",
        "first_ms",
        "has_body",
        "hop",
        "key",
        "lane",
        "last_ms",
        "leg",
        "path",
        "pool",
        "waiting",
    )

    leg: Leg
    cause: Request | Fill
    asked_ms: float
    # Only `connect` sets these:
    pool: ConnectionPool | None  # the pool that its connection goes back to
    congestion: Congestion | None  # the state of the connection that it reuses
    lane: Lane  # on a radio leg with TCP, its user's bearer
    # The server sets these:
    hop: Hop  # the hop that the server adds to the path
    path: InternedPath
    first_ms: float
    last_ms: float  # infinite until it is known
    body: Any  # the transfer that brings it, where that has more to tell than these two times
    copy: Copy
    has_body: bool
    # Only a cache's fetch has these:
    key: Hashable
    waiting: "list[LegRequest] | None"  # the requests that wait for its first byte


class Sender(Protocol):
    """Anything that can send an answer."""

    def send(self, fetch: LegRequest, start_ms: float, feed: LegRequest | None, /) -> None: ...


class Stream(Protocol):
    """An answer whose server gets its bytes piece by piece."""

    def add(self, size: int, feed: LegRequest | None = None, skip: int = 0) -> None:
        """Sends `size` more bytes. They come with `feed`, after its first `skip`, unless the server holds them.

        The feed of the piece before must have ended.
        """


class IdealTransfers:
    """Moves bodies with no TCP and no queues. A body leaves at the rate of its leg's slowest link."""

    def __init__(self, experiment: Experiment, agenda: Agenda) -> None:
        self._topology = experiment.topology
        self._agenda = agenda
        self._run = experiment.scenario.run
        # At sequential pace no time passes for a user while it downloads.
        are_moving = self._topology.radio and self._run.pace == "timed" and experiment.radio_users.have_tracks
        self._moving_users = experiment.radio_users if are_moving else None
        self._pools: defaultdict[tuple[Host, Source], ConnectionPool] = defaultdict(ConnectionPool)  # by both ends
        self._radio_links = RadioLinks()

    def leg(self, node: Host, asker: Asker, source: Source, server: object, is_users: bool = False) -> Leg:
        leg = Leg(self._topology, node, asker, source, server, is_users)
        if not self._run.fast_open:
            self._track_connections(node, leg)
        return leg

    def change_to(self, topology: Topology) -> None:
        """Takes the network as an event has changed it. Legs that are made from now on follow it."""
        self._topology = topology

    def close_connections(self, host: Host) -> None:
        for (client, server), pool in self._pools.items():
            if host in (client, server[0]):
                pool.close_all()
        self._radio_links.close_connections(host)

    def connect(self, fetch: LegRequest) -> float:
        """Takes or opens a connection for the request, and returns how long it waits for the handshake."""
        leg = fetch.leg
        fetch.pool = pool = self._radio_link(fetch).pool if leg.is_radio else leg.pool
        fetch.congestion = pool.take(fetch.asked_ms) if pool else None
        return self._handshake_ms(leg) if fetch.congestion is None and not self._run.fast_open else 0.0

    def release(self, fetch: LegRequest, idle_from_ms: float) -> None:
        """Frees the connection of a request whose answer left the window as it was."""
        if fetch.leg.needs_connect and fetch.pool:
            fetch.pool.give_back(idle_from_ms, fetch.congestion or (self._run.initial_window * SEGMENT_BYTES, inf))

    def send(self, fetch: LegRequest, start_ms: float, feed: LegRequest | None) -> None:
        """Sends an answer. `feed` is the server's own fetch, unless it holds the bytes."""
        leg = fetch.leg
        portion = fetch.cause.portion  # it starts at the object's first byte
        size = portion.size if portion else fetch.cause.size
        if not fetch.has_body:
            last_ms = start_ms
        elif leg.is_radio:
            last_ms = self.sent_at_ms(fetch, start_ms, size)
        else:  # a call would slow every wired request down
            last_ms = start_ms + size * leg.ms_per_byte
        if feed is not None and feed.last_ms > last_ms:
            last_ms = max(last_ms, _arrival_ms(feed, size)) if portion else feed.last_ms
        fetch.first_ms = first_ms = start_ms + leg.one_way_ms
        fetch.last_ms = last_ms + leg.one_way_ms
        if leg.needs_connect:
            self.release(fetch, fetch.last_ms)
        if leg.is_users:
            leg.asker.last_byte(fetch)
        else:
            heappush(self._agenda.heap, (first_ms, next(self._agenda.order), leg.first_byte, fetch))

    def stream(self, fetch: LegRequest, start_ms: float) -> Stream:
        """Sends the head of an answer to a request with a portion. Its body follows as the stream is given it."""
        fetch.body = stream = _IdealStream(self, self._agenda, fetch, start_ms)
        return stream

    def sent_at_ms(self, fetch: LegRequest, start_ms: float, size: int) -> float:
        """Returns when these bytes of an answer have left its server, if they begin to at `start_ms`."""
        if not fetch.leg.is_radio:
            return start_ms + size * fetch.leg.ms_per_byte
        if bearer := self._moving_bearer(fetch):
            return 1000 * bearer.sent_at(start_ms / 1000, 8 * size)
        return start_ms + size * (8000 / user_of(fetch).rate)

    def _track_connections(self, node: Host, leg: Leg) -> None:
        is_persistent = leg.is_users or self._run.connections == "kept"
        if is_persistent and not leg.is_radio:  # a radio user has a pool of its own
            leg.pool = self._pools[node, Source(leg.host, leg.role)]
        leg.needs_connect = is_persistent or not self._run.fast_open

    def _handshake_ms(self, leg: Leg) -> float:
        return 2 * leg.one_way_ms

    def _radio_link(self, fetch: LegRequest) -> RadioLink:
        return self._radio_links.between(user_of(fetch).number, fetch.leg.host, fetch.asked_ms)

    def _moving_bearer(self, fetch: LegRequest) -> Bearer | None:
        assert isinstance(fetch.cause, Request)
        return self._moving_users.bearer(fetch.cause) if self._moving_users else None


def user_of(fetch: LegRequest) -> User:
    """Returns the user of a request on a radio leg."""
    assert isinstance(fetch.cause, Request) and fetch.cause.user
    return fetch.cause.user


def _arrival_ms(feed: LegRequest, count: int) -> float:
    """Returns when the first `count` bytes of a fetch have come."""
    return feed.first_ms + (feed.last_ms - feed.first_ms) * count / feed.cause.asked_bytes


class _IdealStream:
    """An answer that is sent piece by piece, at the rate of its path's slowest link."""

    def __init__(self, transfers: IdealTransfers, agenda: Agenda, fetch: LegRequest, start_ms: float) -> None:
        self._transfers, self._agenda, self._fetch = transfers, agenda, fetch
        self._unsent = fetch.cause.asked_bytes
        self._busy_until_ms = start_ms
        self._followers: list[Callable[[], None]] = []  # callbacks that pass these bytes on when they end
        fetch.first_ms, fetch.last_ms = start_ms + fetch.leg.one_way_ms, inf
        if not fetch.leg.is_users:
            agenda.at(fetch.first_ms, fetch.leg.first_byte, fetch)

    def add(self, size: int, feed: LegRequest | None = None, skip: int = 0) -> None:
        if feed and feed.last_ms == inf:
            feed.body._followers.append(partial(self.add, size, feed, skip))
            return
        ready_ms = _arrival_ms(feed, skip + size) if feed else self._agenda.now_ms
        self._busy_until_ms = max(self._transfers.sent_at_ms(self._fetch, self._busy_until_ms, size), ready_ms)
        self._unsent -= size
        if not self._unsent:
            self._end()

    def _end(self) -> None:
        fetch, leg = self._fetch, self._fetch.leg
        fetch.last_ms = self._busy_until_ms + leg.one_way_ms
        self._transfers.release(fetch, fetch.last_ms)
        for follow in self._followers:
            follow()
        if leg.is_users:
            leg.asker.last_byte(fetch)
        elif getattr(fetch, "waiting", ()) is None:  # or else `first_byte` is still to come, and sets this
            self._agenda.at(fetch.last_ms, leg.asker.last_byte, fetch)
