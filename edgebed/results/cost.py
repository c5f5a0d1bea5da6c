"""What a month of a run's deployment costs, at the scenario's prices."""

from edgebed.results.schema import Cost, RunSummary
from edgebed.scenarios.settings.prices import GB, MONTH_S, Prices
from edgebed.workloads.base import Workload


def monthly_cost(prices: Prices, run: RunSummary, workload: Workload) -> Cost:
    """Returns the cost of a month.

    The month is taken to be like the measured requests. A capacity in objects is priced at their mean size.
    """
    storage = sites = 0.0
    for caches in run.caches:
        if caches.limit:
            size = caches.limit / workload.sampled * (1 if caches.unit == "bytes" else float(workload.sizes.mean()))
            storage += caches.count * prices.of_storage(caches.group, size)
            sites += caches.count * prices.of_site(caches.group)

    transit = _transit(prices, run, float(workload.measured_times()[-1]))
    return Cost(
        storage=round(storage, 6),
        sites=round(sites, 6),
        transit=None if transit is None else round(transit, 6),
        total=None if transit is None else round(storage + sites + transit, 6),
    )


def _transit(prices: Prices, run: RunSummary, span_s: float) -> float | None:
    if prices.transit_per_mbit_s is not None:
        p95 = run.link_classes["to_origin"].p95_bit_s
        return None if p95 is None else prices.transit_per_mbit_s * p95 / 1e6
    if prices.transit_per_gb is None or run.origin_bytes is None or not span_s:
        return None
    return prices.transit_per_gb * run.origin_bytes / GB * MONTH_S / span_s
