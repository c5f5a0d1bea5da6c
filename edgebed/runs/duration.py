"""Estimates how long a run takes.

The model's part is tried on this machine, and the emulation's costs were measured.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from edgebed.controllers.fabric import Fabric
from edgebed.experiment.build import Experiment
from edgebed.experiment.plan import Plan
from edgebed.experiment.wire import FRAME_BYTES, SYN_WINDOW_SEGMENTS
from edgebed.results.event_costs import wants_event_costs
from edgebed.runs.trial import Work
from edgebed.topologies.network import Link, Topology

_START_S, _REPORT_S, _S_PER_ROW = 1.0, 1.2, 5e-6
_NETWORK_S = 1.0

# The virtual clock. A host costs time when it is built, and again for each scheme.
_VIRTUAL_S_PER_HOST, _VIRTUAL_S_PER_HOST_AND_SCHEME = 1.5e-3, 3e-3
_VIRTUAL_S_PER_LEG, _VIRTUAL_S_PER_MESSAGE, _VIRTUAL_S_PER_BYTE = 2.7e-4, 2e-4, 5e-10
_VIRTUAL_S_PER_FRAME = 6e-5  # on a link that does more than delay

# The real clock.
_S_PER_HOST, _S_PER_DAEMON = 0.06, 0.03
_S_PER_LEG, _S_PER_MESSAGE, _S_PER_FRAME = 1.4e-3, 3e-4, 3.5e-4
_S_PER_POLL = 3e-4  # Open vSwitch polls every switch when a frame reaches any of them
_PROBES_PER_LINK = 10
_SETTLE_S, _SETTLE_S_PER_DAEMON = 2e-3, 3e-4


def seconds(experiment: Experiment, schemes: Sequence[Work]) -> float:
    """Returns the time of a whole run, given the work of each scheme."""
    run, count = experiment.scenario.run, experiment.workload.measured_count
    if wants_event_costs(experiment.scenario):  # every scheme runs again, with no events
        schemes = [*schemes, *schemes]
    total = _START_S + (_REPORT_S if run.report else 0)
    total += sum(work.warm_up_s + work.model_s for work in schemes)
    if run.rows:
        total += len(schemes) * count * _S_PER_ROW
    if run.engine == "model":
        return total
    emulating = _on_the_virtual_clock if run.is_virtual else _on_the_real_clock
    return total + _NETWORK_S + emulating(experiment, schemes)


def _on_the_virtual_clock(experiment: Experiment, schemes: Sequence[Work]) -> float:
    topology, size_scale = experiment.topology, experiment.scenario.run.size_scale
    mean_bytes = float(experiment.workload.measured_sizes().mean()) * size_scale
    total = len(topology.nodes) * (_VIRTUAL_S_PER_HOST + len(schemes) * _VIRTUAL_S_PER_HOST_AND_SCHEME)
    for work in schemes:
        total += work.legs * (_VIRTUAL_S_PER_LEG + mean_bytes * _VIRTUAL_S_PER_BYTE)
        total += work.messages * _VIRTUAL_S_PER_MESSAGE
        for link, size in _bytes_by_link(topology, work):
            if not link.only_delays:
                total += size * size_scale / (FRAME_BYTES * _segments_per_frame(link)) * _VIRTUAL_S_PER_FRAME
    return total


def _on_the_real_clock(experiment: Experiment, schemes: Sequence[Work]) -> float:
    topology, plan = experiment.topology, Plan.of(experiment)
    polling_s = _S_PER_POLL * len(Fabric(topology).switches)
    set_up_s = _S_PER_HOST * len(topology.nodes) + _PROBES_PER_LINK * len(topology.links) * polling_s
    each_scheme_s = _S_PER_DAEMON * len(topology.caches)
    if plan.run.pace == "sequential":
        each_scheme_s += experiment.workload.measured_count * (_SETTLE_S + _SETTLE_S_PER_DAEMON * len(topology.caches))
    waiting_s = _real_seconds(experiment, plan)
    measuring_s = sum(each_scheme_s + max(waiting_s, _computing_seconds(experiment, work)) for work in schemes)
    return set_up_s + measuring_s + 3 * plan.wall_longest_fetch_s


def _computing_seconds(experiment: Experiment, work: Work) -> float:
    """Returns the real clock's processor time. Under load one poll serves all the frames that came during the last."""
    usual_size = float(experiment.workload.measured_sizes().mean())
    total = work.legs * _S_PER_LEG + work.messages * _S_PER_MESSAGE
    for link, size in _bytes_by_link(experiment.topology, work):
        frames = size / usual_size + size * experiment.scenario.run.size_scale / (
            FRAME_BYTES * _segments_per_frame(link)
        )
        total += frames * (_S_PER_FRAME if link.direct else _S_PER_FRAME + _S_PER_POLL)
    return total


def _bytes_by_link(topology: Topology, work: Work) -> Iterator[tuple[Link, int]]:
    for ends, size in work.link_bytes.items():
        link = topology.link(*ends)
        assert link
        yield link, size


def _segments_per_frame(link: Link) -> float:
    """Returns about how many segments cross this link as one frame: a millisecond's worth."""
    if link.shape.loss or link.shape.jitter or link.shape.trace_file:
        return 1
    if link.only_delays:
        return SYN_WINDOW_SEGMENTS
    return min(SYN_WINDOW_SEGMENTS, max(1, (link.shape.rate or 0) / 8000 / FRAME_BYTES))


def _real_seconds(experiment: Experiment, plan: Plan) -> float:
    """Returns how long the requests take on the real clock.

    At sequential pace, as if every request went to the origin.
    """
    workload, sending_s = experiment.workload, _sending_seconds(experiment, plan)
    if plan.run.pace == "sequential":
        return workload.measured_count * plan.wall_longest_fetch_s + sending_s
    return float(max(plan.wall_seconds(1000 * workload.measured_times()[-1]), sending_s) + plan.wall_longest_fetch_s)


def _sending_seconds(experiment: Experiment, plan: Plan) -> float:
    """Returns how long the busiest cell's bytes occupy the link to its users."""
    workload, topology = experiment.workload, experiment.topology
    if topology.radio:  # every user's download, alone in its best cell
        bits = 8.0 * workload.measured_sizes()
        each_s = bits / experiment.radio_users.best_rates() * plan.run.dilation
        return float(each_s.sum() if plan.run.pace == "sequential" else each_s.max())
    by_cell = np.bincount(workload.cells[workload.measured], workload.measured_sizes())
    return max(
        plan.wall_seconds(size * topology.transfer_ms_per_byte(cell.station, cell.users))
        for cell, size in zip(topology.cells, by_cell.tolist(), strict=False)
    )
