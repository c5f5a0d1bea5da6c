"""Writes and parses edgebed's HTTP headers.

A request's *tag* is the value of its Edgebed-Request header, and describes the user's request to each cache. A
response's *hops* are in its Cache-Status header, and say what each cache on the path did.
"""

import re
from collections.abc import Mapping
from functools import lru_cache
from math import inf
from urllib.parse import quote, unquote

from edgebed.common.ranges import Caching, Portion
from edgebed.experiment.caching.hops import PURGED, STALE, Hop, Hops, Lookup
from edgebed.experiment.capture_notes import scheme_code
from edgebed.schemes.base import ObjectId, Request
from edgebed.schemes.user import User
from edgebed.topologies.network import Host
from edgebed.workloads.content import AGELESS, Copy, aged

REQUEST_HEADER = "Edgebed-Request"
# Room for the longest name of a trace, with every character escaped.
MAX_LINE = 32768

LATER_SLICE = "; later="

_PREFIX = "/objects/"
_TARGET = re.compile(rf"(?i:http://[^/?]*)?{_PREFIX}([^?]*)")  # a proxy's client puts the host in front
_TAG = re.compile(rf"\r\n{REQUEST_HEADER}: ([^\r]*)".encode())
_REFUSED = "detail=refused-by-"
_WAITED = "; collapsed=?0"  # RFC 9211: the request was collapsed with another, and could not use its response
_GROUP = "; group=1"
_PARAMETERS = {
    Lookup.HIT: "hit",
    Lookup.FETCH: "fwd=uri-miss",
    Lookup.JOIN: "fwd=uri-miss; collapsed",
    Lookup.REFUSE: "detail=not-held",
}
# The Cache-Status parameters for each (lookup, why the cached copy was unusable, whether the fetch got a 304).
_STATUSES = {(lookup, "", False): text for lookup, text in _PARAMETERS.items()} | {
    (Lookup.HIT, STALE, False): "hit; detail=stale",
    (Lookup.FETCH, "", True): "fwd=uri-miss; fwd-status=304",
    (Lookup.FETCH, STALE, False): "fwd=stale",
    (Lookup.FETCH, STALE, True): "fwd=stale; fwd-status=304",
    (Lookup.FETCH, PURGED, False): "fwd=miss",
}
_MEANINGS = {text: meaning for meaning, text in _STATUSES.items()}
_NOW = re.compile(r"; now=([0-9]{1,20}(?:\.[0-9]+)?(?:e[-+][0-9]{1,2})?)$")
_VERSION = re.compile(r'-v([0-9]{1,9})"$')
_SECONDS = re.compile(r"([a-z-]+)=([0-9]+)")
_BORN = "Edgebed-Born"  # `Age` has only whole seconds


def path_for(name: str) -> str:
    # HTTP libraries would resolve a bare "." or "..".
    return _PREFIX + (quote(name, safe="") if name.strip(".") else "%2E" * len(name))


def name_in(target: str) -> str | None:
    match = _TARGET.match(target)
    return unquote(match[1]) if match else None


def request_tag(label: str, request: Request) -> str:
    """Returns the tag that goes with a request through every cache, and identifies it in a capture."""
    caching = request.portion.caching if request.portion else Caching.NORMAL
    rule = "" if caching is Caching.NORMAL else f"caching={caching.name.lower()}; "
    condition = "conditional=1; " if request.is_conditional else ""
    return (
        f"scheme={scheme_code(label)}; index={request.index}; client={quote(request.client, safe='')}; "
        f"{condition}{rule}{_user_field(request.user)}"
        f"cell={request.cell}; now={request.now!r}"
    )


def _user_field(user: User | None) -> str:
    if user is None:
        return ""
    covering, holding = (",".join(map(str, cells)) for cells in (user.covering, user.holding))
    # These have a fixed width. Their last digit differs between processors, and a tag's length takes time on a link.
    position, velocity, rate = (f"{number:+.16e}" for number in (user.position, user.velocity, user.rate))
    return f"user={user.number}/{position}/{velocity}/{covering}/{holding}/{user.share}/{rate}; "


def _user_in(field: str) -> User:
    number, position, velocity, covering_text, holding_text, share, rate = field.split("/")
    covering = tuple(map(int, covering_text.split(",")))
    holding = tuple(map(int, holding_text.split(","))) if holding_text else ()
    motion = complex(position), complex(velocity)
    return User(int(number), *motion, covering[0], covering, holding, float(share), float(rate))


def later_slice_tag(tag: str) -> str:
    """Marks a cache's fetch of a slice that the first byte of the user's answer does not wait for."""
    return tag.replace("; index=", LATER_SLICE, 1)


def range_header(part: range) -> str:
    return f"bytes={part.start}-{part.stop - 1}"


def fill_tag(label: str, node: Host, now: float) -> str:
    return f"scheme={scheme_code(label)}; fill={node}; now={now!r}"


def purge_tag(cache: Host, now: float, is_group: bool) -> str:
    """Returns the tag of a PURGE.

    A group's PURGE stands for all objects that the origin purges at this time, as a CDN's surrogate key does.
    """
    return f"purge={cache}{_GROUP if is_group else ''}; now={now!r}"


def is_group_purge(tag: str) -> bool:
    return _GROUP in tag


def now_in(tag: str) -> float | None:
    """Returns when the request was made, in scenario seconds."""
    match = _NOW.search(tag)
    return float(match[1]) if match else None


def request_in(tag: str, obj: ObjectId, size: int) -> Request | None:
    """Returns the user's request that a tag describes, or None for a prefetch. Raises ValueError if it is malformed."""
    fields = dict(field.split("=") for field in tag.split("; ") if field)
    index = fields.get("index", fields.get("later"))
    if index is None:
        return None
    try:
        asked = int(index), float(fields["now"]), unquote(fields["client"]), int(fields["cell"])
        portion = Portion(0, size, Caching[fields["caching"].upper()]) if "caching" in fields else None
        user = _user_in(fields["user"]) if "user" in fields else None
        return Request(*asked, obj, size, is_conditional="conditional" in fields, portion=portion, user=user)
    except KeyError as missing:
        raise ValueError(f"lacks {missing}") from None


def request_in_head(head: bytes) -> Request | None:
    """Returns the user's request that the tag in a request's headers describes, without its object."""
    match = _TAG.search(head)
    return request_in(match[1].decode(), 0, 0) if match else None


@lru_cache(4096)
def hops_headers(hops: Hops) -> dict[str, str]:
    """Returns Cache-Status and Via, which both list the cache nearest to the origin first (RFC 9211 and RFC 9110)."""
    return {
        "Cache-Status": ", ".join(map(_status_of, reversed(hops))),
        "Via": ", ".join(f"1.1 {hop.host}" for hop in reversed(hops)),
    }


def hops_in(lower_case_headers: Mapping[str, str]) -> Hops:
    """Returns the hops in a response's Cache-Status. Entries that other programs' caches have added are skipped."""
    return _hops_in(lower_case_headers.get("cache-status", ""))


@lru_cache(4096)
def _hops_in(cache_status: str) -> Hops:
    return tuple(hop for member in reversed(cache_status.split(",")) if (hop := _hop_in(member.strip())))


def _status_of(hop: Hop) -> str:
    detour = f"; {_REFUSED}{hop.refused_by}" if hop.refused_by else ""
    waited = _WAITED if hop.waited else ""
    return f"{hop.host}; {_STATUSES[hop.lookup, hop.flaw, hop.got_304]}{waited}{detour}"


def _hop_in(member: str) -> Hop | None:
    status, _, refused_by = member.partition(f"; {_REFUSED}")
    host, _, parameters = status.removesuffix(_WAITED).partition("; ")
    if parameters not in _MEANINGS:
        return None
    lookup, flaw, got_304 = _MEANINGS[parameters]
    return Hop(host, lookup, refused_by or None, flaw, got_304, waited=status.endswith(_WAITED))


def age_headers(copy: Copy, now: float) -> dict[str, str]:
    headers = {"Age": str(max(0, int(now - copy.born))), _BORN: repr(copy.born)}
    if copy.expires < inf:
        stale_s = round(copy.usable_until - copy.expires)
        stale = f", stale-while-revalidate={stale_s}" if stale_s else ""
        headers["Cache-Control"] = f"max-age={round(copy.expires - copy.born)}{stale}"
    return headers


def copy_in(lower_case_headers: Mapping[str, str]) -> Copy:
    if (born := lower_case_headers.get(_BORN.lower())) is None:
        return AGELESS
    seconds = {name: float(text) for name, text in _SECONDS.findall(lower_case_headers.get("cache-control", ""))}
    lifetime_s, stale_s = seconds.get("max-age", inf), seconds.get("stale-while-revalidate", 0)
    return aged(version_in(lower_case_headers), float(born), lifetime_s, stale_s)


def version_in(lower_case_headers: Mapping[str, str]) -> int:
    match = _VERSION.search(lower_case_headers.get("etag", ""))
    return int(match[1]) if match else 0
