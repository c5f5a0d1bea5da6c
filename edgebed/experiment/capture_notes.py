"""Writes and reads the notes that describe a run inside each link's capture, so that the file can be read on its own.

The notes are one comment on the file's interface, because editcap and mergecap keep one such comment and no more.
"""

from collections.abc import Iterable
from functools import lru_cache
from hashlib import blake2s
from typing import NamedTuple
from urllib.parse import quote, unquote

from edgebed.topologies.network import Host, Kind

_TITLE = "edgebed 1"
_MOST_BYTES = 65_000  # of a pcapng comment
_NUMBERS = ("rtt_ms", "dilation", "size_scale")


@lru_cache(4096)
def scheme_code(label: str) -> str:
    """Returns the code that names a scheme in its requests. All codes are equally long, so a label changes no delay."""
    return blake2s(label.encode(), digest_size=4).hexdigest()


class LinkNote(NamedTuple):
    """A capture's note on its link and on its run's scales."""

    rtt_ms: float
    dilation: float
    size_scale: float
    labels: tuple[str, ...] = ()  # of the run's schemes
    rtt_varies: bool = False  # an event changes the round trip during the run

    def label_for(self, code: str) -> str:
        """Returns the label that has this code, or else the code itself."""
        return next((label for label in self.labels if scheme_code(label) == code), code)


class Home(NamedTuple):
    """The cell of a users' host."""

    cell: int  # the cell's number in the Edgebed-Request header
    cell_in_results: int
    station: Host


class HostNote(NamedTuple):
    """A capture's note on one host."""

    ip: str
    name: Host
    kind: Kind
    has_cache: bool
    home: Home | None
    tier: str = "core"  # of a node above the stations


def comment_on(link: LinkNote, hosts: Iterable[HostNote]) -> bytes:
    """Returns the comment for a link's capture, with as many of the hosts as fit, from the first on."""
    numbers = " ".join(f"{key}={getattr(link, key)!r}" for key in _NUMBERS)
    schemes = ",".join(f"{scheme_code(label)}:{quote(label, safe=':')}" for label in link.labels)
    settings = f"{numbers} schemes={schemes}" + (" rtt_varies=1" if link.rtt_varies else "")
    whole = "\n".join([_TITLE, settings, *map(_line_for, hosts), ""]).encode()
    return whole[: whole.rfind(b"\n", 0, _MOST_BYTES)]


def notes_in(comment: str) -> tuple[LinkNote, list[HostNote]] | None:
    """Reads a capture's comment, or returns None for another program's.

    Raises ValueError for one of ours that is damaged.
    """
    if not comment.startswith(f"{_TITLE}\n"):
        return None
    _, line, *hosts = comment.split("\n")
    settings = dict(setting.split("=") for setting in line.split(" "))
    rtt_ms, dilation, size_scale = (float(settings.get(key, "nan")) for key in _NUMBERS)
    labels = tuple(unquote(scheme.partition(":")[2]) for scheme in settings.get("schemes", "").split(",") if scheme)
    link = LinkNote(rtt_ms, dilation, size_scale, labels, rtt_varies="rtt_varies" in settings)
    if not (0 <= link.rtt_ms < 1e18 and 1e-18 < link.dilation < 1e18 and 1e-18 < link.size_scale < 1e18):
        raise ValueError(line)
    return link, list(map(_host_in, hosts))


@lru_cache(4096)
def _line_for(host: HostNote) -> str:
    kind = host.kind.value if host.tier == "core" else f"{host.kind.value}:{host.tier}"
    fields = (host.ip, host.name, kind, "cache" if host.has_cache else "-", *(host.home or ()))
    return " ".join(map(str, fields))


@lru_cache(4096)
def _host_in(line: str) -> HostNote:
    ip, name, kind, cache, *rest = line.split(" ")
    home = None
    if rest:
        cell, cell_in_results, station = rest
        home = Home(int(cell), int(cell_in_results), station)
    kind, _, tier = kind.partition(":")
    return HostNote(ip, name, Kind(kind), cache == "cache", home, tier or "core")
