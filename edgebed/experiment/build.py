"""A scenario made ready to run: its network and requests, and each scheme set up on them."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf

import numpy as np

from edgebed.common.cache_size import CacheSize
from edgebed.common.errors import BadKey, Unsuited
from edgebed.experiment.capacities import cache_sizes
from edgebed.experiment.deployment import Deployment
from edgebed.experiment.handovers import Handovers
from edgebed.experiment.radio_users import RadioUsers
from edgebed.experiment.requests import RequestMaker
from edgebed.experiment.warmup import with_warmup
from edgebed.scenarios.settings.compatibility import require_compatible
from edgebed.scenarios.settings.features import Setup
from edgebed.scenarios.settings.schema import Scenario, SchemeChoice
from edgebed.schemes.base import Capacity, Demand, Future, Request, Scheme, VideoLayout, World
from edgebed.schemes.capacities import with_largest
from edgebed.schemes.plugins.guard import guarded
from edgebed.schemes.plugins.part_guard import store_for
from edgebed.schemes.plugins.wrapping import overrides
from edgebed.topologies.events import NetworkEvent, schedule
from edgebed.topologies.network import Host, Topology
from edgebed.workloads.base import Places, Workload
from edgebed.workloads.content import Content, Purge, content_of
from edgebed.workloads.events import WorkloadEvent
from edgebed.workloads.mobility.moving import moved
from edgebed.workloads.numbering import renumbered
from edgebed.workloads.source import Ask
from edgebed.workloads.video.viewings import VideoWorkload, among_players, viewings_of

_NO_BOUND = "A run with events has no bound, as no fixed placement meets them."
# A progress callback. It is called with the number of requests that have ended since its last call.
Advance = Callable[[int], None]
_SURVEYED_REQUESTS = 10_000


@dataclass(frozen=True)
class Experiment:
    """A scenario that is ready to run.

    Its network and its requests are built, and it can set each scheme up on them.
    """

    scenario: Scenario
    topology: Topology
    workload: Workload
    content: Content | None = None  # the objects' versions and lifetimes, if they expire, change or are purged

    @classmethod
    def build(cls, scenario: Scenario, builder: Callable[[Topology, int], Workload] | None = None) -> "Experiment":
        """Builds the scenario's network and workload.

        `builder` replaces the workload's own `build`, for example to reuse a trace that has been read already.
        """
        topology = scenario.topology.build(scenario.seed)
        for place, choice in enumerate(scenario.schemes):
            if choice.cell_rule.association and not topology.radio:
                raise BadKey(f"schemes[{place}].association", "needs placed users. Add the table [topology.radio].")
        require_compatible(Setup(scenario, topology))
        scenario = with_warmup(scenario, topology)
        workload = (builder or scenario.workload.build)(topology, scenario.seed)
        workload = apply_events(scenario, topology, moved(workload, scenario.workload, topology, scenario.seed))
        # Objects get random ids, so that an id does not reveal a rank. With known popularity, ranks are no secret.
        if not (workload.names_are_ranks and scenario.workload.popularity == "known"):
            workload = renumbered(workload)
        content = content_of(workload, scenario.workload, scenario.events, scenario.seed)
        require_compatible(Setup(scenario, topology, workload, content))
        return cls(scenario, topology, workload, content)

    @property
    def notes(self) -> list[str]:
        return [*self.topology.notes, *self.workload.notes]

    @cached_property
    def radio_users(self) -> RadioUsers:
        return RadioUsers(self.topology, self.workload, self.scenario.seed)

    @cached_property
    def _coverage(self) -> dict[tuple[int, ...], float]:
        """Surveys which stations cover the users: in the warm-up, or in the whole run where demand is known."""
        if not (self.topology.radio and self.topology.radio.coverage_m):
            return {}
        is_known = self.scenario.workload.popularity == "known"
        seen = len(self.workload.objects) if is_known else self.workload.warmup
        places = np.arange(0, seen, 1 + seen // _SURVEYED_REQUESTS)
        counts = Counter(user.covering for user in self.radio_users.at_places(places))
        return {covering: count / len(places) for covering, count in counts.items()}

    def cache_sizes(self, choice: SchemeChoice | None = None) -> dict[Host, tuple[str, CacheSize]]:
        """Returns each cache's size as it was written, and under which key."""
        return cache_sizes(self.scenario, self.topology, choice)

    def cache_limits(self, choice: SchemeChoice | None = None) -> dict[Host, tuple[int, bool]]:
        """Returns each cache's limit, and whether it counts objects rather than bytes."""
        sizes, workload = self.cache_sizes(choice), self.workload
        has_shares = any(size.unit == "share" for _, size in sizes.values())
        catalogue_bytes = workload.catalogue_bytes if has_shares else 0  # it may take reading a whole trace
        return {
            name: (size.limit(catalogue_bytes, workload.sampled), size.unit == "objects")
            for name, (_, size) in sizes.items()
        }

    def largest_objects(self, choice: SchemeChoice) -> dict[Host, int]:
        """Returns the bytes of the largest object that a cache admits, for each cache that has such a limit."""
        by_group = self.scenario.largest_for(choice)
        groups = {name: node.cache_group for name, node in self.topology.nodes.items()}
        return {name: by_group[group] for name, group in groups.items() if group and group in by_group}

    def scheme(self, choice: SchemeChoice) -> Scheme:
        """Returns the scheme, to look at before the run. It is set up once, and `deploy` then takes it."""
        if choice.label not in self._unused_schemes:
            self._unused_schemes[choice.label] = self._set_up(choice)
        return self._unused_schemes[choice.label]

    @cached_property
    def _unused_schemes(self) -> dict[str, Scheme]:
        return {}

    @cached_property
    def _weights(self) -> tuple[list[int], list[int]]:
        """Returns each object's weight in a capacity of bytes, and its weight in a capacity of objects."""
        return self.workload.sizes.tolist(), [1] * len(self.workload.sizes)

    def _set_up(self, choice: SchemeChoice) -> Scheme:
        # A user's scheme gets copies of the lists, since it may change them.
        sizes, unit_weights = map(list, self._weights) if choice.entry.is_plugin else self._weights
        capacities = {
            node: Capacity(limit, unit_weights if counts_objects else sizes, not counts_objects)
            for node, (limit, counts_objects) in self.cache_limits(choice).items()
        }
        entry, workload = choice.entry, self.workload
        world = World(
            self.topology,
            sizes,
            with_largest(capacities, sizes, self.largest_objects(choice)),
            self.known_demand,
            self.scenario.seed,
            workload.aliases or workload.object_names,
            workload.warmup,
            workload.layers,
            Future(workload.cells, workload.objects, workload.portions and workload.lookups())
            if entry.offline
            else None,
            choice.cell_rule,
            _video_layout(workload),
            self._coverage,
        )
        try:
            if entry.is_plugin:
                return guarded(entry.make, world, choice.options, self.scenario.run.scheme_timeout / 1000)
            return entry.make(world, choice.options)
        except Unsuited as reason:
            raise BadKey(f"schemes[{self.scenario.schemes.index(choice)}]", f"{choice.name} {reason}") from None

    @cached_property
    def known_demand(self) -> Demand | None:
        return self.workload.known_demand() if self.scenario.workload.popularity == "known" else None

    def deploy(self, choice: SchemeChoice) -> Deployment:
        """Returns the scheme as it stands before the first request."""
        scheme = self._unused_schemes.pop(choice.label, None)
        # Users' schemes may share global state, such as `random`, so each of several starts afresh.
        if scheme is None or (
            choice.entry.is_plugin and sum(other.entry.is_plugin for other in self.scenario.schemes) > 1
        ):
            scheme = self._set_up(choice)
        world = scheme.world
        parts = {node: scheme.part(node) for node in self.topology.caches}
        stores = {node: store_for(part, node, world) for node, part in parts.items()}
        deployment = Deployment(
            choice.label, scheme, parts, stores, choice.entry.is_plugin, self.content is not None, scheme.controller()
        )
        deployment.requests_overlap = self.scenario.run.pace == "timed"
        if any(overrides(part, "on_handover") for part in parts.values()):
            radio_users = self.radio_users if self.topology.radio else None
            deployment.handovers = Handovers(self.topology, self.workload, radio_users)
        if world.known_demand is not None:
            deployment.place(world.known_demand, self.content, 0.0)
        return deployment

    def requests(self, places: Places) -> Iterator[Request]:
        """Returns the requests at these positions in the workload. Positions count from the warm-up's first request."""
        return self._request_maker.at(places)

    def as_asked(self, asked: Mapping[int, Ask]) -> "Experiment":
        """Returns the experiment with the times, objects and cells that a closed loop chose, in place of the plan's."""
        if not asked:
            return self
        workload = self.workload
        times, objects, cells = workload.times.copy(), workload.objects.copy(), workload.cells.copy()
        for number, now, obj, cell in asked.values():
            place = workload.warmup + number
            times[place], objects[place], cells[place] = now, obj, cell
        return replace(self, workload=replace(workload, times=times, objects=objects, cells=cells))

    @cached_property
    def _request_maker(self) -> RequestMaker:
        return RequestMaker(self.workload)

    def purges(self, span: slice) -> list[Purge]:
        """Returns the purges of the warm-up or of the measured requests.

        A purge at the same moment as a request comes before that request.
        """
        times = self.workload.times
        start = float(times[span.start]) if span.start else -inf
        end = float(times[span.stop]) if span.stop < len(times) else inf
        return [
            purge
            for purge in (self.content.purges if self.content else ())
            if start <= purge.at < end and purge.at <= times[-1]
        ]

    def measured_requests(self) -> Iterator[Request]:
        return self._request_maker.between(self.workload.warmup, len(self.workload.objects))


def _video_layout(workload: Workload) -> VideoLayout | None:
    viewings = viewings_of(workload)
    if viewings is None:
        return None
    return VideoLayout(viewings.playback.segments, len(viewings.playback.bitrates), viewings.playback.segment_s)


def apply_events(scenario: Scenario, topology: Topology, workload: Workload) -> Workload:
    """Adds the network's events to the topology as phases, and returns the workload with its own events applied."""
    if not scenario.events:
        return workload
    keyed = {f"events[{place}]": event for place, event in enumerate(scenario.events)}
    schedule(topology, {key: event for key, event in keyed.items() if isinstance(event, NetworkEvent)})
    # A scheme with known popularity is told the demand without the events.
    disturbed = replace(workload, true_demand=workload.known_demand, notes=[*workload.notes, _NO_BOUND])
    for key, event in sorted(keyed.items(), key=lambda item: item[1].at):
        if event.start_s > (last_s := disturbed.measured_times()[-1]):
            raise BadKey(
                f"{key}.at", f"is after the last request, at {last_s:,.3f} s. Lower it, or raise workload.requests."
            )
        if isinstance(event, WorkloadEvent) and isinstance(disturbed, VideoWorkload):
            disturbed = among_players(event, disturbed, topology, scenario.seed, key)
        elif isinstance(event, WorkloadEvent):
            disturbed = event.applied_to(disturbed, topology, scenario.seed, key)
    return disturbed
