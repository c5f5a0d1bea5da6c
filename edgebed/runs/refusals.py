"""Refuses caches and samples whose figures would mean nothing."""

import math

from edgebed.common.errors import BadKey
from edgebed.common.units import BYTES, SHARE
from edgebed.experiment.build import Experiment
from edgebed.scenarios.settings.schema import SchemeChoice
from edgebed.workloads.base import Workload

# A cache that a sample has shrunk below this many objects hits less often than the whole cache does.
FEWEST_SAMPLED_OBJECTS = 100


def require_meaningful(experiment: Experiment) -> None:
    workload = experiment.workload
    for choice in experiment.scenario.schemes:
        _require_room_for_an_object(experiment, choice)
        _require_prices(experiment, choice)

    limited = [link for link in experiment.topology.directions() if link.shape.rate]
    if limited and not workload.has_sizes:
        raise _lacks_sizes(f"{limited[0].key} has a rate")
    if workload.sampled < 1:
        _require_enough_sampled_objects(experiment)


def _require_room_for_an_object(experiment: Experiment, choice: SchemeChoice) -> None:
    workload, limits = experiment.workload, experiment.cache_limits(choice)
    smallest = int(workload.sizes.min())
    for node, (key, size) in experiment.cache_sizes(choice).items():
        if size.unit == "bytes" and size.amount and not workload.has_sizes:
            raise _lacks_sizes(f"{key} is in bytes", ", or give the capacity in objects")
        if size.unit != "objects" and size.amount and limits[node][0] < smallest and workload.sampled == 1:
            raise BadKey(
                key,
                f"gives {node} {BYTES.brief(limits[node][0])}, and the smallest object has "
                f"{BYTES.brief(smallest)}. Raise it, or write 0 for no cache.",
            )

    for group, largest in experiment.scenario.largest_for(choice).items():
        scheme = f"schemes[{experiment.scenario.schemes.index(choice)}]." if group in choice.largest else ""
        key = f"{scheme}caches.largest.{group}"
        if not workload.has_sizes:
            raise _lacks_sizes(f"{key} is in bytes")
        if largest < smallest:
            raise BadKey(key, f"admits nothing, as the smallest object has {BYTES.brief(smallest)}. Raise it.")


def _require_prices(experiment: Experiment, choice: SchemeChoice) -> None:
    prices, nodes = experiment.scenario.prices, experiment.topology.nodes
    if not prices:
        return
    if not experiment.workload.has_sizes:
        raise _lacks_sizes("prices are for bytes")
    for node, (_, size) in experiment.cache_sizes(choice).items():
        if size.amount:
            prices.require_tier(str(nodes[node].cache_group))


def _require_enough_sampled_objects(experiment: Experiment) -> None:
    """Checks the smallest cache, so that the share which the message names will do for all of them."""
    workload = experiment.workload
    mean_size, sample_bytes = mean_request_size(workload), workload.sizes.sum(dtype=float)
    caches = []  # the objects that a cache holds with no sample, and its key
    for choice in experiment.scenario.schemes:
        limits = experiment.cache_limits(choice)
        for node, (key, size) in experiment.cache_sizes(choice).items():
            limit, counts_objects = limits[node]
            never_evicts = limit >= (len(workload.sizes) if counts_objects else sample_bytes)
            if size.amount and not never_evicts:
                whole = limit / workload.sampled if size.unit == "share" else size.amount
                caches.append((whole if counts_objects else whole / mean_size, key))

    objects, key = min(caches, default=(math.inf, ""))
    if round(objects * workload.sampled, 6) >= FEWEST_SAMPLED_OBJECTS:
        return
    needed = FEWEST_SAMPLED_OBJECTS / max(objects, 1)
    fix = f"Raise it to {SHARE.write(_rounded_up(needed))} or more" if needed < 1 else "Remove it"
    raise BadKey(
        "workload.sample",
        f"leaves {key} room for about {math.floor(objects * workload.sampled):,} objects, and with fewer than "
        f"{FEWEST_SAMPLED_OBJECTS} a cache hits too rarely. {fix}, or use a window of time, with workload.duration.",
    )


def mean_request_size(workload: Workload) -> float:
    """Returns the bytes of the average request. For a sample they are the whole trace's, which no salt changes."""
    if workload.sample_fit and workload.sample_fit.mean_size:
        return workload.sample_fit.mean_size
    return float(workload.measured_sizes().mean())


def _rounded_up(share: float) -> float:
    """Rounds a share up to two digits."""
    decimals = 1 - math.floor(math.log10(share))
    return math.ceil(round(share * 10.0**decimals, 6)) / 10.0**decimals


def _lacks_sizes(because: str, or_else: str = "") -> BadKey:
    return BadKey("workload.size", f'is missing. The trace has no sizes, and {because}. Add size = "10MB"{or_else}.')
