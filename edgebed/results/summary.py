"""One scheme's entry in summary.json."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from edgebed.experiment.build import Experiment
from edgebed.experiment.caching.hops import Route, group_of, with_named_tiers
from edgebed.experiment.record import Record, Traffic
from edgebed.results.capacities import capacities
from edgebed.results.cells import CellMeter, fairness, worst_cell
from edgebed.results.cost import monthly_cost
from edgebed.results.fidelity import judge
from edgebed.results.link_classes import LinkMeter, overloaded_links
from edgebed.results.radio import radio_figures
from edgebed.results.sampling import link_weights
from edgebed.results.savings import knows_uncached_bytes
from edgebed.results.schema import Freshness, Group, LinkLoad, RunSummary, Saving, Within
from edgebed.results.served import ServedRequests, mean, ratio, saving
from edgebed.results.totals import Tally, Totals, add_up
from edgebed.results.video import video_figures
from edgebed.topologies.network import Topology
from edgebed.workloads.trace.workload import Trace
from edgebed.workloads.windows import Windows

_PERCENTILES = (50, 90, 95, 99)

_Routes = Sequence[tuple[Route, int]]  # each with the number of requests that took it


def summarise(experiment: Experiment, label: str, record: Record) -> RunSummary:
    """Sums a record up. Ratios count every request that ended, and delays count those that were served."""
    # The planned requests decide the windows, so that they are the same for every scheme.
    windows, experiment = Windows.of(experiment.workload), experiment.as_asked(record.asked)
    scenario, topology, workload = experiment.scenario, experiment.topology, experiment.workload
    cells = CellMeter(scenario, topology, workload, record)
    links = LinkMeter(experiment, record, windows)
    totals = add_up(record, workload, (cells, links))

    routes = list(zip(record.routes, totals.requests.tolist(), strict=True))
    served, sums, scale = int(totals.requests.sum()), totals.sums, 1 / workload.sampled
    if record.traffic and (origin_bytes := links.counted_origin_bytes()) is not None:
        sums = {**sums, "backhaul_bytes": origin_bytes - record.traffic.fill_origin_bytes}
    served_by = _by_tier(routes, topology)
    delayed_hits = _by_tier([(route, count) for route, count in routes if route.joined], topology)
    first_bytes = Tally.merged(totals.first_bytes.values())
    failed_bytes = workload.measured_sizes(np.fromiter(record.failures, np.intp)).sum(dtype=np.float64)
    misled = sum(count * route.misled for route, count in routes)

    choice = next((choice for choice in scenario.schemes if choice.label == label), None)
    run, is_emulated = scenario.run, scenario.run.engine == "emulate"
    by_cell = cells.by_station()
    summary = RunSummary(
        scheme=label,
        uses_caches=choice is None or choice.entry.uses_caches,
        engine=run.engine,
        clock=run.chosen_clock if is_emulated else None,
        congestion=run.congestion_control if is_emulated else None,
        initial_window=run.initial_window if run.has_slow_start else None,
        fast_open=run.fast_open,
        nothing_expires=isinstance(scenario.workload, Trace)
        and not (experiment.content and experiment.content.expires),
        links=record.emulation.links,
        complete=record.traffic is not None,
        requests=totals.ended,
        failed=len(record.failures),
        skipped=workload.skipped if isinstance(scenario.workload, Trace) else None,
        hit_ratio=ratio(served - served_by.get("origin", 0), totals.ended),
        byte_hit_ratio=ratio(sums["hit_bytes"], sums["bytes"] + failed_bytes),
        joined_share=ratio(sum(delayed_hits.values()), totals.ended),
        mean_access_delay_ms=ratio(sums["first_byte_ms"], served),
        access_delay_ms={f"p{rank}": first_bytes.percentile(rank) for rank in _PERCENTILES},
        mean_complete_ms=ratio(sums["complete_ms"], served),
        completion_ms={f"p{rank}": totals.completions.percentile(rank) for rank in _PERCENTILES},
        within=_within(run.within, first_bytes, totals) if run.within else None,
        saving=Saving(delay=cells.delay_saving),
        batch_means=_batch_means(totals),
        mean_expected_ms=ratio(sums["expected_ms"], served),
        mean_download_s=_mean_download_s(workload.measured_downloads(), record),
        mean_distance_ms=ratio(sums["distance_ms"], served),
        mean_byte_distance=ratio(sums["byte_distance"], served),
        mean_hops=ratio(sum(count * route.link_count for route, count in routes), served),
        named_tiers=topology.core_tiers[:-1],
        served_by=served_by,
        delayed_hits=delayed_hits,
        median_first_byte_ms={tier: totals.first_bytes[tier].percentile(50) for tier in served_by},
        by_group=_groups(routes, totals.by_group, cells.failed, topology),
        cells=by_cell,
        worst_cell=worst_cell(by_cell),
        fairness=fairness(by_cell),
        caches=capacities(experiment, choice) if choice else [],
        sample=workload.sampled if workload.sampled < 1 else None,
        placed_bytes=round(record.placed_bytes * scale),
        link_classes=links.figures(cells.sums["bytes"]),
        link_window_s=windows.length_s,
        backhaul_bytes=round(sums["backhaul_bytes"] * scale),
        misled_fetches=round((misled + (record.traffic.misled_fills if record.traffic else 0)) * scale),
        failed_by_events=len(record.failed_by_events),
        slowest_reaction_ms=record.slowest_reaction_ms,
        figures=record.figures,
        overloaded_links=overloaded_links(scenario, topology, workload, record),
        freshness=_freshness(record, totals.ended, scale) if experiment.content else None,
        radio=radio_figures(experiment, record),
        video=video_figures(workload, record),
        lost_packets=record.emulation.lost_packets if record.emulation.links == "userspace" else None,
        fidelity=judge(experiment, record) if is_emulated else None,
    )
    if record.traffic:
        _enter_traffic(summary, record.traffic, sums, experiment)
        summary.cost = monthly_cost(scenario.prices, summary, workload) if scenario.prices else None
    return summary


def _enter_traffic(summary: RunSummary, traffic: Traffic, sums: Mapping[str, float], experiment: Experiment) -> None:
    """Enters the figures that are collected when a scheme ends. A scheme that was stopped has none of them."""
    workload, topology = experiment.workload, experiment.topology
    scale = 1 / workload.sampled

    def scaled(of_sample: int) -> int:
        return of_sample if scale == 1 else round(of_sample * scale)

    from_origin = sums["backhaul_bytes"] + traffic.fill_origin_bytes
    summary.origin_bytes = round(from_origin * scale)
    if knows_uncached_bytes(experiment.scenario, topology):
        summary.saving.origin_bytes = saving(from_origin, sums["bytes"])
    summary.fill_bytes = scaled(traffic.fill_bytes)
    summary.fill_origin_bytes = scaled(traffic.fill_origin_bytes)
    summary.fill_byte_distance = round(traffic.fill_byte_distance * scale, 3)
    weights = link_weights(topology, traffic.link_bytes, summary.link_classes) if workload.sample_fit else {}
    summary.link_bytes = [
        LinkLoad(sender=sender, receiver=receiver, bytes=round(size * weights[sender, receiver]) if weights else size)
        for (sender, receiver), size in sorted(traffic.link_bytes.items())
    ]
    summary.control_messages = scaled(traffic.scheme_messages)
    summary.controller_updates = scaled(traffic.controller_updates)
    summary.scheme_cpu_s = round(traffic.scheme_cpu_s, 6) or None
    summary.counters = dict(sorted(traffic.counters.items()))


def _by_tier(routes: _Routes, topology: Topology) -> dict[str, int]:
    """Counts the requests that each tier served. A tier that served none is left out."""
    counts: Counter[str] = Counter(dict.fromkeys(with_named_tiers(topology.core_tiers), 0))
    for route, count in routes:
        counts[route.tier] += count
    return dict(+counts)


def _within(most_ms: float, first_bytes: Tally, totals: Totals) -> Within:
    return Within(
        ms=most_ms,
        first_byte_share=ratio(first_bytes.count_up_to(most_ms), totals.ended),
        complete_share=ratio(totals.completions.count_up_to(most_ms), totals.ended),
    )


def _batch_means(totals: Totals) -> dict[str, list[float | None]]:
    """Returns the means of each tenth. They give one run an interval, which single, dependent requests cannot."""
    counts, *sums = totals.batches
    names = "mean_access_delay_ms", "mean_complete_ms"
    return {name: list(map(ratio, by_tenth, counts)) for name, by_tenth in zip(names, sums, strict=True)}


def _mean_download_s(downloads: NDArray[np.int32] | None, record: Record) -> float | None:
    """Returns the mean time of the downloads whose every layer came."""
    if downloads is None:
        return None
    served = ServedRequests(record)
    asked = np.bincount(downloads)
    whole = np.bincount(downloads[served.places], minlength=len(asked)) == asked
    return mean(np.bincount(downloads[served.places], served.complete_ms, len(asked))[whole] / 1000)


def _groups(
    routes: _Routes, first_bytes_ms: Mapping[str, float], failed_by_cell: NDArray[np.intp], topology: Topology
) -> dict[str, Group]:
    """Returns the figures by the cache group of the user's station."""
    failed: Counter[str] = Counter()
    for cell in np.flatnonzero(failed_by_cell).tolist():
        failed[group_of(topology, cell)] += int(failed_by_cell[cell])
    groups = {}
    for name in sorted({route.group for route, _ in routes if route.group} | set(failed)):
        served_by = _by_tier([(route, count) for route, count in routes if route.group == name], topology)
        served = sum(served_by.values())
        groups[name] = Group(
            requests=served + failed[name],
            failed=failed[name],
            edge_ratio=ratio(served_by.get("edge", 0), served + failed[name]),
            hit_ratio=ratio(served - served_by.get("origin", 0), served + failed[name]),
            mean_access_delay_ms=ratio(first_bytes_ms.get(name, 0), served),
        )
    return groups


def _freshness(record: Record, ended: int, scale: float) -> Freshness:
    traffic = record.traffic
    return Freshness(
        revalidations=round(traffic.revalidations * scale) if traffic else None,
        purges=round(traffic.purges * scale) if traffic else None,
        outdated=len(record.outdated),
        outdated_share=ratio(len(record.outdated), ended),
    )
