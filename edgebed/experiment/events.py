"""Applies a scenario's events, and refuses what cannot honour them, a link trace or delayed control messages."""

from collections.abc import Iterator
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


def disturb(scenario: Scenario, topology: Topology, workload: Workload) -> Workload:
    """The topology gets its phases. Gives the workload as the events leave it."""
    _require_honoured(scenario, topology)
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
            if workload.downloads is not None:
                raise BadKey(
                    key,
                    f'needs requests whose times are known ahead, which workload.kind = "{scenario.workload.kind}" '
                    "lacks. Keep one.",
                )
            disturbed = event.applied_to(disturbed, topology, scenario.seed, key)
    return disturbed


def _require_honoured(scenario: Scenario, topology: Topology) -> None:
    run = scenario.run
    for key, what in _needs_real_time(scenario, topology):
        if run.engine == "model":
            raise BadKey(key, f"the model has no {what}. Remove it, or use --engine emulate.")
        if run.pace == "sequential":
            raise BadKey(key, 'needs a clock, and run.pace = "sequential" has none. Keep one.')
    for place, event in enumerate(scenario.events):
        if run.pcap and isinstance(event, NetworkEvent):
            raise BadKey(f"events[{place}]", "`edgebed analyze` cannot follow it in a capture. Remove it, or run.pcap.")
    if run.control_delay and topology.radio:
        raise BadKey("run.control_delay", "cannot delay the choice of a cell under topology.radio. Keep one.")


def _needs_real_time(scenario: Scenario, topology: Topology) -> Iterator[tuple[str, str]]:
    if topology.varying_key:
        yield topology.varying_key, "packets to follow a trace"
    for place, event in enumerate(scenario.events):
        if isinstance(event, NetworkEvent):
            yield f"events[{place}]", f"{event.kind} event"
    if scenario.run.control_delay:
        yield "run.control_delay", "delay for control messages"
