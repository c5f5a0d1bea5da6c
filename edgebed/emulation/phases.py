"""Tracks which phase of the network a run is in, with no I/O. Times are on the run's clock."""

from bisect import bisect_right
from collections import Counter
from functools import cache, cached_property
from math import inf

from edgebed.common.clocks.base import DIGITS
from edgebed.experiment.caching.hops import NO_ANSWER, Hops, Route, links_crossed, route
from edgebed.experiment.controller_part import controller_site
from edgebed.experiment.messages import Measurement, Reacted
from edgebed.experiment.plan import Plan
from edgebed.experiment.record import Record
from edgebed.topologies.network import Host, Kind, Topology


class PhaseTracker:
    """Follows a run through the phases of its network. Phase 0 is the undisturbed network."""

    def __init__(self, plan: Plan, start: float) -> None:
        self.networks = plan.topology.states
        self.starts = [-inf, *(plan.time_after(start, phase.start_s) for phase in plan.topology.phases)]
        self._plan = plan
        self._reactions: Counter[int] = Counter()
        self._settled_at: dict[int, float] = {}  # by phase: when the switches had all its rules
        self._one_way_s = cache(lambda phase, a, b: plan.wall_seconds(self.networks[phase].rtt_ms(a, b)) / 2)
        self._is_cut = cache(lambda phase, a, b: self.networks[phase].is_cut(a, b))

    @cached_property
    def site(self) -> Host:
        return controller_site(self.networks[0])

    def arrival(self, sender: Host, receiver: Host, now: float, is_delayed: bool = False) -> float:
        """Returns when a control message arrives. Where no path is up, it leaves once one is."""
        if not (is_delayed or self._plan.run.control_delay):
            return now
        for phase in range(self._phase_at(now), len(self.networks)):
            if not self._is_cut(phase, sender, receiver):
                return round(max(now, self.starts[phase]) + self._one_way_s(phase, sender, receiver), DIGITS)
        return inf

    def news_arrival(self, phase: int, now: float) -> float:
        """Returns when the controller knows of all that this phase changes. It learns of a link from the nearer end."""
        if not self._plan.run.control_delay:
            return now
        before, after = self.networks[phase - 1 : phase + 1]
        places: list[tuple[Host, ...]] = [(cache,) for cache in before.dead ^ after.dead]
        places += [(old.a, old.b) for old, new in zip(before.links, after.links, strict=True) if old != new]
        # Users' hosts have no way to the controller, so the station tells it of their link.
        reporters = ([end for end in ends if after.nodes[end].kind is not Kind.USER] for ends in places)
        delays = (min((self._one_way_s(phase, end, self.site) for end in ends), default=0.0) for ends in reporters)
        return round(now + max(delays, default=0.0), DIGITS)

    def note_reaction(self, reacted: Reacted, now: float) -> None:
        self._reactions[reacted.phase] += 1
        if self._reactions[reacted.phase] == reacted.parts:
            self._settled_at[reacted.phase] = now

    @property
    def slowest_reaction_s(self) -> float | None:
        return max((at - self.starts[phase] for phase, at in self._settled_at.items()), default=None)

    def stamped(self, row: Measurement, now: float) -> Measurement:
        """Returns the row with the phases that its request met.

        Until a phase has settled, a request may still meet the rules and daemons of the one before.
        """
        first = when_due = self._phase_at(row.due)
        while first and self._settled_at.get(first, inf) > row.due:
            first -= 1
        return row._replace(phases=(first, when_due, self._phase_at(now if row.failure else row.first_byte)))

    def _phase_at(self, now: float) -> int:
        return bisect_right(self.starts, now) - 1


class PhaseCorrector:
    """Corrects a request's record for the phases that it met."""

    def __init__(self, topology: Topology, record: Record) -> None:
        self._networks = topology.states
        self._record = record
        self._numbers: dict[tuple[int, Hops, tuple[int, int, int]], int] = {}

    def note(self, row: Measurement, cell: int) -> None:
        first, when_due, last = row.phases
        if not last:
            return
        record, met = self._record, self._networks[first : last + 1]
        if row.failure:
            if any(_loses_requests(network, cell) for network in met):
                record.failed_by_events.add(row.number)
            return
        key = (cell, row.hops, row.phases)
        if key not in self._numbers:
            self._numbers[key] = len(record.routes)
            record.routes.append(_route(self._networks[when_due], met, cell, row.hops))
        record.route[row.number] = self._numbers[key]


def _loses_requests(network: Topology, cell: int) -> bool:
    """Returns whether the cell's users have no path to the origin."""
    home = network.cells[cell]
    return network.is_cut(home.users, home.station) or network.is_cut(home.station, network.origin)


def _route(when_due: Topology, met: list[Topology], cell: int, hops: Hops) -> Route:
    """Returns a request's route.

    The path's delay says nothing about a request that met a change on it, a link that was down, or a failing server.
    """
    dead = {cache for network in met for cache in network.dead}
    is_silence = any(hop.refused_by == NO_ANSWER or (hop.refused_by == hop.host and len(met) > 1) for hop in hops)
    if len(dead) == 1:  # the asker cannot tell whom its switch had led it to
        hops = tuple(hop._replace(refused_by=min(dead)) if hop.refused_by == NO_ANSWER else hop for hop in hops)
    links = links_crossed(when_due, cell, hops)
    is_upset = (
        any(link.is_down for link in links)
        or any(links_crossed(network, cell, hops) != links for network in met)
        or (is_silence and (bool(dead) or any(link.is_down for network in met for link in network.links)))
    )
    taken = route(when_due, cell, hops)
    return taken._replace(shaped=taken.shaped or is_upset, met_event=is_upset)
