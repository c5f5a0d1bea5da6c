"""Who asked whom. A leg is one HTTP request between two hosts, with every link that it was seen on."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from ipaddress import ip_address
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple
from urllib.parse import unquote

from edgebed.analysis.captures import Captured
from edgebed.analysis.http import Exchange
from edgebed.experiment.addresses import OBJECTS, mac_of
from edgebed.experiment.caching.hops import Hops
from edgebed.nodes.headers import hops_in, request_in
from edgebed.schemes.base import Request
from edgebed.topologies.network import Host, Kind

# For a file that does not name its hosts. The origin alone never names itself in a header.
UNNAMED_ORIGIN = "origin"
SERVED = (200, 206, 304)


class Tag(NamedTuple):
    """The scheme and the user's request that a leg was sent for."""

    scheme: str
    request: Request | None  # None for a prefetch, and for a request that edgebed did not send


@dataclass(slots=True, eq=False)
class CapturedLeg:
    """One HTTP request between two hosts, as the packets show it."""

    seen: Exchange  # the exchange on the link next to the asker
    asker: Host
    answerer: Host  # empty if the packets do not tell
    rtt_ms: float | None  # the configured round trip of its links

    @property
    def tag(self) -> Tag:
        scheme, _, _ = self.seen.tag.partition(";")
        if scheme.startswith("scheme="):
            with suppress(ValueError):
                code, note = unquote(scheme.removeprefix("scheme=")), self.seen.interface.note
                return Tag(note.label_for(code) if note else code, request_in(self.seen.tag, 0, 0))
        return Tag("", None)

    @property
    def claim(self) -> Hops | None:
        return _claim_of(self.seen)


def origin_of(captured: Captured) -> Host:
    return next((host.name for host in captured.hosts.values() if host.kind is Kind.ORIGIN), UNNAMED_ORIGIN)


def legs_of(captured: Captured) -> list[CapturedLeg]:
    """Returns the legs in the order that they were sent."""
    names = {ip: host.name for ip, host in captured.hosts.items()}
    sightings = list(_sightings(captured.exchanges))
    for seen in () if names else sightings:  # a cache's answer names it
        claim = _claim_of(seen[0])
        if seen[0].tag and (claim or (claim == () and seen[0].status in SERVED)) and (ip := _answerer_ip(seen)):
            names.setdefault(ip, claim[0].host if claim else UNNAMED_ORIGIN)
    legs = []
    while sightings:
        seen = sightings.pop()
        asker, answerer = _text(seen[0].asker), _answerer_ip(seen)
        notes = [exchange.interface.note for exchange in seen]
        is_known = all(note and not note.rtt_varies for note in notes)
        rtt_ms = sum(note.rtt_ms for note in notes if note) if is_known else None
        legs.append(CapturedLeg(seen[0], names.get(asker, asker), names.get(answerer, answerer), rtt_ms))
    return sorted(legs, key=attrgetter("seen.sent", "seen.number"))


def _sightings(exchanges: Iterable[Exchange]) -> Iterator[list[Exchange]]:
    """Yields the sightings of each request on several links, earliest first.

    A switch rewrites only the server's address.
    """
    same, when = attrgetter("seq", "port", "asker", "target"), attrgetter("sent")
    for _, group in groupby(sorted(exchanges, key=same), same):
        seen: list[Exchange] = []
        for exchange in sorted(group, key=when):
            if seen and any(exchange.interface is other.interface for other in seen):
                yield seen
                seen = []
            seen.append(exchange)
        yield seen


def _answerer_ip(seen: list[Exchange]) -> str:
    """Returns the address of the host that answered.

    Up to its switch, a steered fetch has the object's address. But the answer keeps its sender's MAC address.
    """
    for exchange in seen:
        if not (exchange.tag and _is_an_objects(exchange.address)):
            return _text(exchange.address)
    return _owner_of(seen[0].answerer_mac)


def _claim_of(exchange: Exchange) -> Hops | None:
    """Returns the hops that the response's header gives, or None if it was cut off or only another program wrote it."""
    if not exchange.cache_status:
        return None if exchange.cache_status is None else ()
    hops = hops_in({"cache-status": exchange.cache_status})
    # Any CDN writes "fwd=stale" and "fwd=miss".
    return hops if hops and (exchange.tag or not any(hop.flaw for hop in hops)) else None


@lru_cache(4096)
def _text(address: bytes) -> str:
    return str(ip_address(address))


@lru_cache(4096)
def _is_an_objects(address: bytes) -> bool:
    return ip_address(address) in OBJECTS


@lru_cache(4096)
def _owner_of(mac: bytes) -> str:
    return _text(mac[2:]) if len(mac) == 6 and mac_of(_text(mac[2:])) == mac.hex(":") else ""
