"""One scheme's entry in summary.json."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebed.experiment.build import Experiment
from edgebed.experiment.caching.hops import TIERS, Route, group_of
from edgebed.experiment.record import Record, Traffic
from edgebed.results.capacities import capacities
from edgebed.results.cells import CellMeter
from edgebed.results.fidelity import judge
from edgebed.results.freshness import freshness_figures
from edgebed.results.link_classes import LinkMeter
from edgebed.results.overload import overloaded_links
from edgebed.results.radio import radio_figures
from edgebed.results.sampling import link_weights
from edgebed.results.savings import knows_uncached_bytes
from edgebed.results.served import Served, mean, ratio, saving
from edgebed.results.totals import Tally, Totals, add_up
from edgebed.results.video import video_figures
from edgebed.workloads.windows import Windows

_PERCENTILES = (50, 90, 95, 99)


def summarise(experiment: Experiment, label: str, record: Record) -> dict[str, Any]:
    """Ratios count every request that ended, and delays those that were served."""
    # The planned requests decide the windows, so that they are the same for every scheme.
    windows, experiment = Windows.of(experiment.workload), experiment.as_asked(record.asked)
    workload, engine = experiment.workload, experiment.scenario.run.engine
    cells, links = CellMeter(experiment, record), LinkMeter(experiment, record, windows)
    totals = add_up(record, workload, (cells, links))
    routes = list(zip(record.routes, totals.requests.tolist(), strict=True))
    served = int(totals.requests.sum())
    tiers = {tier: count for tier in TIERS if (count := sum(n for route, n in routes if route.tier == tier))}
    failed = np.fromiter(record.failures, np.intp)
    failed_by_group: Counter[str] = Counter()
    for cell in np.flatnonzero(cells.failed).tolist():
        failed_by_group[group_of(experiment.topology, cell)] += int(cells.failed[cell])
    asked_bytes = totals.sums["bytes"] + workload.measured_sizes(failed).sum(dtype=np.float64)
    groups = sorted({route.group for route in record.routes if route.group} | set(failed_by_group))
    scale = 1 / workload.sampled
    misled_fills = record.traffic.misled_fills if record.traffic else 0
    choice = next((choice for choice in experiment.scenario.schemes if choice.label == label), None)
    delays = Tally.merged(totals.first_bytes.values())
    run, is_emulated = experiment.scenario.run, engine == "emulate"
    from_origin = totals.sums["backhaul_bytes"] + record.traffic.fill_origin_bytes if record.traffic else None
    knows_saving = from_origin is not None and knows_uncached_bytes(experiment.scenario, experiment.topology)
    delayed = {tier: sum(n for route, n in routes if route.joined and route.tier == tier) for tier in tiers}
    link_classes = links.figures(cells.sums["bytes"])
    weights = {}
    if workload.sample_fit and record.traffic:
        weights = link_weights(experiment.topology, record.traffic.link_bytes, link_classes)
    return {
        "scheme": label,
        "uses_caches": choice is None or choice.entry.uses_caches,
        "engine": engine,
        "clock": run.chosen_clock if is_emulated else None,
        "congestion": run.congestion_control if is_emulated else None,
        "initial_window": run.initial_window if run.has_slow_start else None,
        "fast_open": run.fast_open,
        "links": record.links,
        "complete": record.traffic is not None,
        "requests": totals.ended,
        "failed": len(record.failures),
        "hit_ratio": ratio(served - tiers.get("origin", 0), totals.ended),
        "byte_hit_ratio": ratio(totals.sums["hit_bytes"], asked_bytes),
        "joined_share": ratio(sum(count for route, count in routes if route.joined), totals.ended),
        "mean_access_delay_ms": ratio(totals.sums["first_byte_ms"], served),
        "access_delay_ms": {f"p{rank}": delays.percentile(rank) for rank in _PERCENTILES},
        "mean_complete_ms": ratio(totals.sums["complete_ms"], served),
        "completion_ms": {f"p{rank}": totals.completions.percentile(rank) for rank in _PERCENTILES},
        "within": _within(run.within, delays, totals) if run.within else None,
        "saving": {
            "delay": cells.delay_saving,
            "completion": None,
            "origin_bytes": saving(from_origin or 0, totals.sums["bytes"]) if knows_saving else None,
        },
        "batch_means": _batch_means(totals),
        "mean_expected_ms": ratio(totals.sums["expected_ms"], served),
        "mean_download_s": _mean_download_s(workload.measured_downloads(), record),
        "mean_distance_ms": ratio(totals.sums["distance_ms"], served),
        "mean_byte_distance": ratio(totals.sums["byte_distance"], served),
        "mean_hops": ratio(sum(count * route.link_count for route, count in routes), served),
        "served_by": tiers,
        "delayed_hits": {tier: count for tier, count in delayed.items() if count},
        "median_first_byte_ms": {tier: totals.first_bytes[tier].percentile(50) for tier in tiers},
        "by_group": {
            group: _group(routes, group, totals.by_group.get(group, 0), failed_by_group[group]) for group in groups
        },
        **cells.figures(),
        "caches": capacities(experiment, choice) if choice else [],
        "sample": workload.sampled if workload.sampled < 1 else None,
        "origin_bytes": None if from_origin is None else round(from_origin * scale),
        "placed_bytes": round(record.placed_bytes * scale),
        "link_classes": link_classes,
        "link_window_s": windows.length_s,
        "backhaul_bytes": round(totals.sums["backhaul_bytes"] * scale),
        **_traffic(record.traffic, scale, weights),
        "misled_fetches": round((sum(count * route.misled for route, count in routes) + misled_fills) * scale),
        "failed_by_events": len(record.failed_by_events),
        "slowest_reaction_ms": record.slowest_reaction_ms,
        "figures": record.figures,
        "overloaded_links": overloaded_links(experiment, record),
        "freshness": freshness_figures(experiment, record, totals.ended),
        "radio": radio_figures(experiment, record),
        "video": video_figures(experiment, record),
        "lost_packets": record.lost_packets if record.links == "userspace" else None,
        "fidelity": judge(experiment, record) if is_emulated else None,
    }


def _within(most_ms: float, first_bytes: Tally, totals: Totals) -> dict[str, float | None]:
    return {
        "ms": most_ms,
        "first_byte_share": ratio(first_bytes.count_up_to(most_ms), totals.ended),
        "complete_share": ratio(totals.completions.count_up_to(most_ms), totals.ended),
    }


def _batch_means(totals: Totals) -> dict[str, list[float | None]]:
    """They give one run an interval, as requests that follow each other are not independent."""
    counts, *sums = totals.batches
    names = "mean_access_delay_ms", "mean_complete_ms"
    return {name: list(map(ratio, own, counts)) for name, own in zip(names, sums, strict=True)}


def _mean_download_s(downloads: NDArray[np.int32] | None, record: Record) -> float | None:
    """Of the videos whose every layer came."""
    if downloads is None:
        return None
    served = Served(record)
    asked = np.bincount(downloads)
    whole = np.bincount(downloads[served.places], minlength=len(asked)) == asked
    return mean(np.bincount(downloads[served.places], served.complete_ms, len(asked))[whole] / 1000)


def _group(routes: list[tuple[Route, int]], group: str, first_bytes_ms: float, failed: int) -> dict[str, Any]:
    tiers: Counter[str] = Counter()
    for route, count in routes:
        if route.group == group:
            tiers[route.tier] += count
    served = tiers.total()
    return {
        "requests": served + failed,
        "failed": failed,
        "edge_ratio": ratio(tiers["edge"], served + failed),
        "hit_ratio": ratio(served - tiers["origin"], served + failed),
        "mean_access_delay_ms": ratio(first_bytes_ms, served),
    }


def _traffic(traffic: Traffic | None, scale: float, link_weights: Mapping[tuple[str, str], float]) -> dict[str, Any]:
    """These are collected when a scheme ends, so one that was stopped has none."""

    def total(of_sample: int) -> int:
        return of_sample if scale == 1 else round(of_sample * scale)

    known = traffic or Traffic()
    figures = {
        "fill_bytes": total(known.fill_bytes),
        "fill_origin_bytes": total(known.fill_origin_bytes),
        "fill_byte_distance": round(known.fill_byte_distance * scale, 3),
        "link_bytes": [
            {"from": a, "to": b, "bytes": round(size * link_weights[a, b]) if link_weights else size}
            for (a, b), size in sorted(known.link_bytes.items())
        ],
        "control_messages": total(known.scheme_messages),
        "controller_updates": total(known.controller_updates),
        "scheme_cpu_s": round(known.scheme_cpu_s, 6) or None,
        "counters": dict(sorted(known.counters.items())),
    }
    return figures if traffic else dict.fromkeys(figures)
