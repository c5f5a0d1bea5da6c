"""The settings that cannot go with players, who decide as they run."""

from edgebed.common.errors import BadKey
from edgebed.scenarios.settings.schema import Scenario
from edgebed.topologies.network import Topology
from edgebed.workloads.video.workload import Video


def require_playable(scenario: Scenario, topology: Topology) -> None:
    if not isinstance(scenario.workload, Video):
        return
    if scenario.run.engine == "model":
        raise BadKey(
            "workload.kind",
            'the model cannot play "video": its transfers share no link, and stalls come of that. '
            "Use --engine emulate.",
        )
    if scenario.run.pace == "sequential":
        raise BadKey("run.pace", 'a video plays by the clock, so it cannot wait for others. Write pace = "timed".')
    if topology.radio:
        raise BadKey("topology.radio", "gives each request a new user, so it cannot carry a viewing. Remove it.")
    for place, choice in enumerate(scenario.schemes):
        if choice.entry.offline:
            raise BadKey(
                f"schemes[{place}]",
                f"{choice.name} must know the later requests, and video players choose theirs as they run. Remove it.",
            )
