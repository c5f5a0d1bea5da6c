"""The links that a run's requests offer more than they carry."""

from typing import Any

from edgebed.experiment.build import Experiment
from edgebed.experiment.record import Record


def overloaded_links(experiment: Experiment, record: Record) -> list[dict[str, Any]]:
    """The worst first. Only an open loop on a steady network can offer too much."""
    topology, workload, scenario = experiment.topology, experiment.workload, experiment.scenario
    seconds = float(workload.times[-1] - workload.times[workload.warmup])
    if scenario.run.pace != "timed" or scenario.workload.is_closed_loop or topology.phases or not seconds:
        return []
    found, largest = [], int(workload.measured_sizes().max())
    for (sender, receiver), size in (record.traffic.link_bytes if record.traffic else {}).items():
        link = topology.link(sender, receiver)
        # The last request's body comes after the time in which the requests were made.
        if link and (rate := topology.rate(link, sender)) and 8 * (size - largest) > rate * seconds:
            found.append(
                {"from": sender, "to": receiver, "offered_bit_s": round(8 * size / seconds), "rate_bit_s": rate}
            )
    return sorted(found, key=lambda one: one["rate_bit_s"] / one["offered_bit_s"])
