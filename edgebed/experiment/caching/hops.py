"""A response's hops, which are the caches that it came through, and the route that follows from them."""

from collections.abc import Iterable, Iterator
from enum import Enum
from itertools import pairwise, takewhile
from typing import NamedTuple

from edgebed.topologies.network import Cell, Host, Kind, Link, Topology

TIERS = ("self", "d2d", "edge", "core", "peer", "origin")
NO_ANSWER = "dead-server"  # stands for a host that ended a fetch with no response. No real host's name has a dash
STALE, PURGED = "stale", "purged"


class Lookup(Enum):
    """The outcome of looking a request up in a cache."""

    HIT = "hit"
    FETCH = "fetch"
    JOIN = "join"  # waits for a fetch that is under way
    REFUSE = "refuse"  # was asked as a peer, and lacks the bytes

    __hash__ = object.__hash__  # Enum's own hash is written in Python, and is slow


HIT, FETCH, JOIN, REFUSE = Lookup  # aliases for hot code, since looking up an enum's member is slow


class Hop(NamedTuple):
    """One cache on a response's path, and what it did with the request."""

    host: Host
    lookup: Lookup
    # The peer that a stale rule led to, before the origin was asked. The host itself, if the user found it dead.
    refused_by: Host | None = None
    flaw: str = ""  # what was wrong with this cache's copy, if anything: STALE or PURGED
    got_304: bool = False
    gave_304: bool = False  # set only on the first hop. Other hops gave a 304 if the hop before has `got_304`
    waited: bool = False  # the request first joined a fetch here, whose copy was too old for it


# The hops from the user towards the origin. The last one is a hit, unless the origin served.
Hops = tuple[Hop, ...]


def served_by(hops: Hops, origin: Host) -> Host:
    return hops[-1].host if hops and hops[-1].lookup is Lookup.HIT else origin


def path_of(hops: Hops, origin: Host) -> tuple[Host, ...]:
    """Returns the hosts that the bytes came through, ending with the one that held them."""
    return (*(hop.host for hop in hops if hop.lookup is not Lookup.HIT), served_by(hops, origin))


def is_joined(hops: Hops) -> bool:
    return any(hop.lookup is Lookup.JOIN for hop in hops)


def reached(hops: Hops) -> Iterator[Host]:
    """Returns the caches that saw this very request. Caches beyond a collapsed hop saw another request."""
    for hop in hops:
        yield hop.host
        if hop.lookup is Lookup.JOIN:
            return


def own_transfers(start: Host, hops: Hops, origin: Host) -> list[tuple[Host, Host]]:
    """Returns the (asker, answerer) pairs between which this request made bytes move."""
    hosts = tuple(reached(hops)) if is_joined(hops) else path_of(hops, origin)
    is_bare = (bool(hops) and hops[0].gave_304, *(hop.got_304 for hop in hops))
    return [leg for leg, bare in zip(pairwise((start, *hosts)), is_bare, strict=False) if not bare]


def misled(hops: Hops) -> int:
    """Counts the fetches for this very request that a rule led to a cache which lacked the object, or had failed."""
    return sum(hop.refused_by not in (None, hop.host) for hop in takewhile(lambda hop: hop.lookup is FETCH, hops))


def without_body(hops: Hops) -> Hops:
    """Returns the hops of an answer that came as a 304."""
    return (hops[0]._replace(gave_304=True), *hops[1:]) if hops else hops


class Route(NamedTuple):
    """The facts that follow from a request's cell and hops: who served it, and how far away that is."""

    served_by: Host
    tier: str
    joined: bool
    expected_ms: float
    shaped: bool  # crossed a link with a rate, jitter or loss, or a radio link, or met an event
    distance_ms: float = 0.0  # the round trips beyond the user's first cache
    link_count: int = 0  # the number of links in those round trips
    group: str = ""  # the cache group of the user's station
    misled: int = 0
    longest_fetch_ms: float = 0.0  # the longest of the round trips beyond the first cache
    ms_per_byte: float = 0.0  # the time that a byte takes on the route's slowest link
    met_event: bool = False
    legs: tuple[tuple[Host, Host], ...] = ()  # each (sender, receiver) pair that moved the object's bytes
    has_origin_bytes: bool = False  # the origin is one of those senders
    has_body: bool = True  # false if the user got a 304
    revalidations: int = 0  # the conditional fetches that it waited for
    purged: bool = False  # it missed at a cache whose copy had been purged
    was_revalidated: bool = False  # its bytes are those of an expired copy
    waited: bool = False  # it first waited for a fetch whose copy was too old for it
    was_refused: bool = False  # a peer lacked the object, or a cache was dead
    cell: int = 0
    hops: Hops = ()


def route(topology: Topology, cell: int, hops: Hops) -> Route:
    home = topology.cells[cell]
    path = path_of(hops, topology.origin)
    links = links_crossed(topology, cell, hops)
    beyond = [link for leg in _legs_beyond(topology, hops) for link in topology.links_on(*leg)]
    own_fetches = list(takewhile(lambda hop: hop.lookup is Lookup.FETCH, hops))
    has_body = not (hops and hops[0].gave_304)
    # The body moved on the legs from the user up to the first cache that got a 304.
    below = [*takewhile(lambda hop: not hop.got_304, hops)]
    streamed = list(pairwise((home.users, *path)))[: 1 + len(below)] if has_body else []
    legs = tuple((sender, asker) for asker, sender in own_transfers(home.users, hops, topology.origin))
    return Route(
        cell=cell,
        hops=hops,
        legs=legs,
        has_body=has_body,
        waited=any(hop.waited for hop in hops),
        was_refused=any(hop.refused_by for hop in hops),
        was_revalidated=any(hop.flaw == STALE and hop.got_304 for hop in hops),
        revalidations=sum(hop.flaw == STALE for hop in own_fetches),
        purged=any(hop.flaw == PURGED for hop in own_fetches),
        has_origin_bytes=any(sender == topology.origin for sender, _ in legs),
        served_by=path[-1],
        tier=_tier(topology, home, path[-1]),
        joined=is_joined(hops),
        expected_ms=sum(link.rtt_ms for link in links),
        shaped=not all(link.only_delays for link in links),
        distance_ms=sum(link.rtt_ms for link in beyond),
        link_count=len(beyond),
        longest_fetch_ms=max((topology.rtt_ms(*leg) for leg in pairwise(path)), default=0.0),
        ms_per_byte=max((topology.transfer_ms_per_byte(sender, asker) for asker, sender in streamed), default=0.0),
        group=group_of(topology, cell),
        misled=misled(hops),
    )


def group_of(topology: Topology, cell: int) -> str:
    return topology.nodes[topology.cells[cell].station].cache_group or "none"


def links_crossed(topology: Topology, cell: int, hops: Hops) -> list[Link]:
    """Returns the links that a request crossed from its user on, with the detours to caches that refused."""
    access = (topology.cells[cell].users, path_of(hops, topology.origin)[0])
    tries = 2 if hops and hops[0].refused_by == hops[0].host else 1
    return [link for leg in [access] * tries + _legs_beyond(topology, hops) for link in topology.links_on(*leg)]


def _legs_beyond(topology: Topology, hops: Hops) -> list[tuple[Host, Host]]:
    detours = [(hop.host, hop.refused_by) for hop in hops if hop.refused_by and hop.refused_by != NO_ANSWER]
    return [*pairwise(path_of(hops, topology.origin)), *detours]


def with_named_tiers(tiers: Iterable[str]) -> list[str]:
    """Returns the usual tiers, with any tiers of the network's own inserted between the edge and the core."""
    named = dict.fromkeys(tier for tier in tiers if tier and tier not in TIERS)
    place = TIERS.index("core")
    return [*TIERS[:place], *named, *TIERS[place:]]


def _tier(topology: Topology, home: Cell, server: Host) -> str:
    kind = topology.nodes[server].kind
    if kind is Kind.ORIGIN:
        return "origin"
    if kind is Kind.USER:
        return "self" if server == home.users else "d2d"
    if server == home.station:
        return "edge"
    return topology.nodes[server].tier if kind is Kind.CORE else "peer"
