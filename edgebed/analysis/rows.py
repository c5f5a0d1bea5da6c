"""The requests that packets show, as rows like those of requests.csv."""

import csv
from collections.abc import Iterator, Set
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, TextIO

from edgebed.analysis.captures import files_in, read_captures
from edgebed.analysis.legs import SERVED, legs_of, origin_of
from edgebed.analysis.routes import ObservedRoute, across_links, on_one_link
from edgebed.common.printable import printable
from edgebed.experiment.capture_notes import HostNote, LinkNote
from edgebed.nodes.headers import name_in
from edgebed.results.columns import as_text
from edgebed.topologies.network import Host, Kind

_AS_CAPTURED = LinkNote(rtt_ms=0, dilation=1, size_scale=1)


@lru_cache(4096)
def _text(name: str) -> str:
    """Keeps a name from the packets from acting on a terminal or a spreadsheet."""
    return as_text(printable(name))


class CapturedRow(NamedTuple):
    """A row of requests.csv, as rebuilt from packets. None stands for what the packets do not tell."""

    scheme: str
    index_: int | None  # a tuple has a method of that name
    time_s: float
    client: str
    cell: int | None
    object: str
    served_by: Host
    tier: str
    joined: int | None
    bytes: int | None
    expected_ms: float | None
    first_byte_ms: float | None
    complete_ms: float | None
    status: str
    path: str
    method: str
    host: str
    vlan: str


def scales_of(route: ObservedRoute) -> LinkNote:
    return route.first.seen.interface.note or _AS_CAPTURED


def ms_into(route: ObservedRoute, time: float) -> float:
    """Returns how long after the request this time is, in the scenario's milliseconds."""
    return (time - route.first.seen.sent) * 1000 / scales_of(route).dilation


class Rebuilt:
    """The requests of a capture, rebuilt from its packets."""

    def __init__(self, source: Path) -> None:
        captured = read_captures(files_in(source))
        self.packets, self.left_out, self.warnings = captured.packets, captured.left_out, captured.warnings
        self.hosts = {host.name: host for host in captured.hosts.values()}
        self.origin = origin_of(captured)
        self.is_one_link = not source.is_dir() and len({seen.interface for seen in captured.exchanges}) < 2
        self.legs = legs_of(captured)
        self.users_by_cell = {host.home.cell: host for host in self.hosts.values() if host.home}
        self._first_now: dict[str, float] = {}
        for scheme, request in (leg.tag for leg in self.legs):
            if request:
                self._first_now[scheme] = min(request.now, self._first_now.get(scheme, request.now))

    def routes(self) -> Iterator[ObservedRoute]:
        """Returns the routes in the order that they began."""
        return (on_one_link if self.is_one_link else across_links)(self.legs, self.origin)

    def fetches_of(self, hosts: Set[Host]) -> Iterator[ObservedRoute]:
        """Returns whatever these hosts were sent, for a user or as a prefetch."""
        return on_one_link((leg for leg in self.legs if leg.asker in hosts and leg.seen.status in SERVED), self.origin)

    def row(self, route: ObservedRoute) -> CapturedRow:
        first, answer, scales = route.first, route.answered.seen, scales_of(route)
        scheme, request = first.tag
        users = self.users_by_cell.get(request.cell) if request else None
        if request:
            time_s = request.now - self._first_now[scheme]
        else:
            time_s = (first.seen.sent - self.legs[0].seen.sent) / scales.dilation
        is_answered = answer.began is not None
        # Where the header was cut off, the last host may have had the bytes from another.
        server = route.path[-1] if is_answered and (route.joined is not None or not scheme) else ""
        return CapturedRow(
            scheme=scheme,
            index_=request.index if request else None,
            time_s=time_s,
            client=request.client if request else first.asker,
            cell=users.home.cell_in_results if users and users.home else request.cell if request else None,
            object=name_in(answer.target) or answer.target,
            served_by=server,
            tier=self._tier(server, users) if scheme and answer.status in SERVED else "",
            joined=int(route.joined) if scheme and route.joined is not None else None,
            bytes=None if answer.size is None else round(answer.size / scales.size_scale),
            expected_ms=self._expected_ms(route, users),
            first_byte_ms=None if answer.began is None else ms_into(route, answer.began),
            complete_ms=ms_into(route, answer.ended) if answer.is_whole and answer.ended is not None else None,
            status=_status(route),
            path=" ".join([first.asker, *(host or "?" for host in route.path)]),
            method=first.seen.method,
            host=first.seen.host,
            vlan=" ".join(map(str, first.seen.network)),
        )

    def write(self, file: TextIO) -> int:
        """Writes the rows as CSV, and returns their number."""
        writer, count = csv.writer(file), 0
        writer.writerow(name.removesuffix("_") for name in CapturedRow._fields)
        for route in self.routes():
            row, count = self.row(route), count + 1
            asked = (_text(row.scheme), row.index_, f"{row.time_s:.6f}", _text(row.client), row.cell, _text(row.object))
            times = [
                None if ms is None else f"{ms:.3f}" for ms in (row.expected_ms, row.first_byte_ms, row.complete_ms)
            ]
            served = (_text(row.served_by), row.tier, row.joined, row.bytes)
            writer.writerow(
                (*asked, *served, *times, row.status, *map(_text, (row.path, row.method, row.host)), row.vlan)
            )
        return count

    def _tier(self, server: Host, users: HostNote | None) -> str:
        if server == self.origin:
            return "origin"
        if server not in self.hosts or not (users and users.home):
            return ""
        if server == users.home.station:
            return "edge"
        return {Kind.USER: "d2d", Kind.CORE: self.hosts[server].tier}.get(self.hosts[server].kind, "peer")

    @staticmethod
    def _expected_ms(route: ObservedRoute, users: HostNote | None) -> float | None:
        """Returns the sum of the round trips, if the whole path from the user was captured."""
        rtts = [leg.rtt_ms for fetch in route.fetches for leg in fetch]
        is_known = users and route.first.asker == users.name and not route.beyond and route.joined is not None
        return float(sum(filter(None, rtts))) if is_known and None not in rtts else None


def _status(route: ObservedRoute) -> str:
    answer = route.answered.seen
    if answer.began is None:
        return "no answer"
    if answer.status != 200 and not (answer.status in SERVED and answer.tag):
        return f"HTTP {answer.status or 'status cut off'}"
    return "ok" if answer.is_whole else "short body"
