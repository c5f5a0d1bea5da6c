"""Refuses settings whose figures would rest on a made-up size, an empty cache or a link that is too idle."""

from edgebed.common.errors import BadKey
from edgebed.common.units import BYTES
from edgebed.experiment.build import Experiment


def require_meaningful(experiment: Experiment) -> None:
    workload = experiment.workload
    limited = [link for state in experiment.topology.states for link in state.links if link.shape.rate]
    smallest = int(workload.sizes.min())
    for choice in experiment.scenario.schemes:
        limits = experiment.cache_limits(choice)
        for node, (key, size) in experiment.cache_sizes(choice).items():
            if size.unit == "bytes" and size.amount and not workload.has_sizes:
                raise _lacks_sizes(f"{key} is in bytes", ", or give the capacity in objects")
            if size.unit != "objects" and size.amount and limits[node][0] < smallest:
                raise BadKey(
                    key,
                    f"gives {node} {BYTES.brief(limits[node][0])}, and the smallest object has "
                    f"{BYTES.brief(smallest)}. Raise it, or write 0 for no cache.",
                )
    if limited and not workload.has_sizes:
        raise _lacks_sizes(f"{limited[0].key} has a rate")
    if limited and workload.sampled < 1 and experiment.scenario.run.engine == "emulate":
        raise BadKey(
            "workload.sample",
            f"takes load off {limited[0].key}, whose rate would then flatter every scheme. "
            "Use a window of time instead, with workload.duration.",
        )


def _lacks_sizes(because: str, or_else: str = "") -> BadKey:
    return BadKey("workload.size", f'is missing. The trace has no sizes, and {because}. Add size = "10MB"{or_else}.')
