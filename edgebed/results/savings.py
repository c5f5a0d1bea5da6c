"""What a scheme saves. There is one definition: against a run of the same scenario with no cache.

Where that run is listed, savings are measured against it. Otherwise a saving is given only where the result of that run
is known exactly.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from edgebed.results.schema import RunSummary, Saving, link_classes_in, numbers_of
from edgebed.results.served import saving
from edgebed.scenarios.settings.schema import Scenario
from edgebed.topologies.network import Topology

# Each saving, and the figure that it compares. Both go by their dotted names.
_COMPARED = {
    "saving.delay": "mean_access_delay_ms",
    "saving.completion": "mean_complete_ms",
    "saving.origin_bytes": "origin_bytes",
    "saving.transit_p95": "link_classes.to_origin.p95_bit_s",
    "saving.stall": "video.mean_stall_s",
}


def knows_uncached_bytes(scenario: Scenario, topology: Topology) -> bool:
    """Returns whether a run with no cache would serve the very same requests, each from the origin.

    Players would choose other bit rates, and a failure would cut off other requests.
    """
    return not scenario.workload.is_closed_loop and not topology.phases


def knows_uncached_paths(scenario: Scenario, topology: Topology) -> bool:
    """Returns whether those requests would also take known paths. With a radio model users may choose other cells."""
    return knows_uncached_bytes(scenario, topology) and not topology.radio


def knows_uncached_delay(scenario: Scenario, topology: Topology) -> bool:
    """Returns whether each of their first bytes would take exactly the round trip to the origin."""
    run = scenario.run
    if not run.fast_open or not knows_uncached_paths(scenario, topology):
        return False
    if run.engine == "model" and run.chosen_transfers == "ideal":
        return True
    has_overhead = run.engine == "emulate" and (not run.is_virtual or scenario.has_nginx)
    return not has_overhead and all(link.only_delays for link in topology.links)


def measured_savings(figures: Mapping[str, Any], no_cache: Mapping[str, Any]) -> dict[str, float | None]:
    """Returns the savings of one run against the run with no cache. All figures go by their dotted names."""
    links = {f"link_classes.{name}.saving": f"link_classes.{name}.bytes" for name in link_classes_in([figures])}
    return {
        name: saving(figures[compared], no_cache[compared])
        for name, compared in (_COMPARED | links).items()
        if figures.get(compared) is not None and no_cache.get(compared) is not None
    }


def about_missing_saving(runs: Iterable[Mapping[str, float]]) -> str | None:
    """Says what to add, if these runs' figures have delays but no saving in delay."""
    if any("mean_access_delay_ms" in figures and "saving.delay" not in figures for figures in runs):
        return "For the delay saved, add nocache to the schemes: here only a run can tell the delay with no cache."
    return None


def enter_savings(runs: Iterable[RunSummary]) -> None:
    """Measures the savings of all these runs against the one with no cache, if there is one."""
    complete = [run for run in runs if run.complete]
    no_cache = next((run for run in complete if not run.uses_caches), None)
    if no_cache is None:
        return
    uncached = numbers_of(no_cache.stored())
    uncached_ms = {cell.cell: cell.mean_access_delay_ms for cell in no_cache.cells}
    for run in complete:
        shares = measured_savings(numbers_of(run.stored()), uncached)
        run.saving = Saving(**{name: shares.get(f"saving.{name}") for name in Saving.model_fields})
        for name, link_class in run.link_classes.items():
            link_class.saving = shares.get(f"link_classes.{name}.saving")
        for cell in run.cells:
            delay_ms, without_ms = cell.mean_access_delay_ms, uncached_ms.get(cell.cell)
            cell.delay_saving = saving(delay_ms, without_ms) if delay_ms is not None and without_ms else None
