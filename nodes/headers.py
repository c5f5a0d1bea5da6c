"""How requests and hops are written in HTTP."""

from collections.abc import Mapping
from functools import lru_cache
from urllib.parse import quote, unquote

from edgebed.experiment.caching.hops import Hop, Hops, Lookup
from edgebed.schemes.base import ObjectId, Request
from edgebed.topologies.network import Host

REQUEST_HEADER = "Edgebed-Request"
# Room for the longest name of a trace, with every character escaped.
MAX_LINE = 32768

_PREFIX = "/objects/"
_REFUSED = "detail=refused-by-"
_PARAMETERS = {
    Lookup.HIT: "hit",
    Lookup.FETCH: "fwd=uri-miss",
    Lookup.JOIN: "fwd=uri-miss; collapsed",
    Lookup.REFUSE: "detail=not-held",
}


def path_for(name: str) -> str:
    # HTTP libraries would resolve a bare "." or "..".
    return _PREFIX + (quote(name, safe="") if name.strip(".") else "%2E" * len(name))


def name_in(raw_path: str) -> str | None:
    path = raw_path.partition("?")[0]
    return unquote(path.removeprefix(_PREFIX)) if path.startswith(_PREFIX) else None


def request_tag(label: str, request: Request) -> str:
    """It goes with the request through every cache, and identifies it in a capture."""
    return (
        f"scheme={quote(label, safe=':')}; index={request.index}; client={quote(request.client, safe='')}; "
        f"cell={request.cell}; now={request.now!r}"
    )


def fill_tag(label: str, node: Host) -> str:
    return f"scheme={quote(label, safe=':')}; fill={node}"


def request_in(tag: str, obj: ObjectId, size: int) -> Request | None:
    """The user's request that a tag describes, or None for a fill. Raises ValueError if it is malformed."""
    fields = dict(field.split("=") for field in tag.split("; ") if field)
    if "index" not in fields:
        return None
    try:
        return Request(
            int(fields["index"]), float(fields["now"]), unquote(fields["client"]), int(fields["cell"]), obj, size
        )
    except KeyError as missing:
        raise ValueError(f"lacks {missing}") from None


@lru_cache(4096)
def hops_headers(hops: Hops) -> dict[str, str]:
    """Both headers list the cache nearest to the origin first (RFC 9211 and RFC 9110)."""
    return {
        "Cache-Status": ", ".join(map(_status_of, reversed(hops))),
        "Via": ", ".join(f"1.1 {hop.host}" for hop in reversed(hops)),
    }


def hops_in(lower_case_headers: Mapping[str, str]) -> Hops:
    return _hops_in(lower_case_headers.get("cache-status", ""))


@lru_cache(4096)
def _hops_in(cache_status: str) -> Hops:
    return tuple(_hop_in(member) for member in reversed(cache_status.split(", ")) if member)


def _status_of(hop: Hop) -> str:
    return f"{hop.host}; {_PARAMETERS[hop.lookup]}" + (f"; {_REFUSED}{hop.refused_by}" if hop.refused_by else "")


def _hop_in(member: str) -> Hop:
    status, _, refused_by = member.partition(f"; {_REFUSED}")
    host, _, parameters = status.partition("; ")
    return Hop(host, next(lookup for lookup, text in _PARAMETERS.items() if text == parameters), refused_by or None)
