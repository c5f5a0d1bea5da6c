"""Corrects a request's record for the phases of the network that it met."""

from edgebed.control import Row
from edgebed.record import Record
from edgebed.topologies.network import Topology
from edgebed.trail import NO_ANSWER, Journey, Trail, journey, links_crossed


class Aftermath:
    def __init__(self, topology: Topology, record: Record) -> None:
        self._networks = topology.states
        self._record = record
        self._numbers: dict[tuple[int, Trail, tuple[int, int, int]], int] = {}

    def note(self, row: Row, cell: int) -> None:
        first, when_due, last = row.phases
        if not last:
            return
        record, met = self._record, self._networks[first : last + 1]
        if row.failure:
            if any(_loses_requests(network, cell) for network in met):
                record.failed_by_events.add(row.number)
            return
        if (key := (cell, row.trail, row.phases)) not in self._numbers:
            self._numbers[key] = len(record.journeys)
            record.journeys.append(_journey(self._networks[when_due], met, cell, row.trail))
        record.journey[row.number] = self._numbers[key]


def _loses_requests(network: Topology, cell: int) -> bool:
    """The cell's users have no way to the origin."""
    home = network.cells[cell]
    return network.is_cut(home.users, home.station) or network.is_cut(home.station, network.origin)


def _journey(when_due: Topology, met: list[Topology], cell: int, trail: Trail) -> Journey:
    """The path is no yardstick for a request that met a change on it, a link that was down, or a failing server."""
    dead = {cache for network in met for cache in network.dead}
    is_silence = any(hop.refused_by == NO_ANSWER or (hop.refused_by == hop.host and len(met) > 1) for hop in trail)
    if len(dead) == 1:  # the asker cannot tell whom its switch had led it to
        trail = tuple(hop._replace(refused_by=min(dead)) if hop.refused_by == NO_ANSWER else hop for hop in trail)
    links = links_crossed(when_due, cell, trail)
    is_upset = (
        any(link.is_down for link in links)
        or any(links_crossed(network, cell, trail) != links for network in met)
        or (is_silence and (bool(dead) or any(link.is_down for network in met for link in network.links)))
    )
    found = journey(when_due, cell, trail)
    return found._replace(shaped=found.shaped or is_upset, met_event=is_upset)
