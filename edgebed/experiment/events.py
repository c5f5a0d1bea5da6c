"""Applies a scenario's events to its network and its workload."""

from dataclasses import replace

from edgebed.common.errors import BadKey
from edgebed.scenarios.settings.schema import Scenario
from edgebed.topologies.events import NetworkEvent, schedule
from edgebed.topologies.network import Topology
from edgebed.workloads.base import Workload
from edgebed.workloads.events import WorkloadEvent
from edgebed.workloads.video.events import among_players
from edgebed.workloads.video.viewings import VideoWorkload

_NO_BOUND = "A run with events has no bound, as no fixed placement meets them."


def apply_events(scenario: Scenario, topology: Topology, workload: Workload) -> Workload:
    """The topology gets its phases. Gives the workload as the events leave it."""
    if not scenario.events:
        return workload
    keyed = {f"events[{place}]": event for place, event in enumerate(scenario.events)}
    schedule(topology, {key: event for key, event in keyed.items() if isinstance(event, NetworkEvent)})
    # A scheme that knows the demand knows the usual one.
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
