"""One scheme's entry in summary.json."""

from typing import Any

import numpy as np

from edgebed.experiment import Experiment
from edgebed.record import Record, Traffic
from edgebed.results.fidelity import judge
from edgebed.results.radio import radio_figures
from edgebed.results.served import Served, mean, percentile, ratio
from edgebed.trail import TIERS

_PERCENTILES = (50, 90, 95, 99)


def summarise(experiment: Experiment, label: str, record: Record) -> dict[str, Any]:
    workload, engine = experiment.workload, experiment.scenario.run.engine
    served = Served(record)
    # Floats, because a sum of large objects can overflow 64-bit integers without a word.
    sizes = workload.measured_sizes()[served.places].astype(np.float64)
    tiers = {tier: places for tier in TIERS if (places := served.by(tier)).any()}
    from_origin = served.by("origin")
    return {
        "scheme": label,
        "engine": engine,
        "complete": record.traffic is not None,
        "requests": served.ended,
        "failed": len(record.failures),
        "hit_ratio": ratio(int(np.count_nonzero(~from_origin)), len(served)),
        "byte_hit_ratio": ratio(sizes[~from_origin].sum(), sizes.sum()),
        "joined_share": ratio(int(np.count_nonzero(served.joined)), len(served)),
        "mean_access_delay_ms": mean(served.first_byte_ms),
        "access_delay_ms": {f"p{rank}": percentile(served.first_byte_ms, rank) for rank in _PERCENTILES},
        "mean_complete_ms": mean(served.complete_ms),
        "mean_expected_ms": mean(served.expected_ms),
        "served_by": {tier: int(np.count_nonzero(places)) for tier, places in tiers.items()},
        "median_first_byte_ms": {
            tier: percentile(served.first_byte_ms[places & ~served.joined], 50) for tier, places in tiers.items()
        },
        "backhaul_bytes": int(sizes[from_origin & ~served.joined].sum()),
        **_traffic(record.traffic),
        "radio": radio_figures(experiment, record),
        "fidelity": judge(record) if engine == "emulate" else None,
    }


def _traffic(traffic: Traffic | None) -> dict[str, Any]:
    """These are collected when a scheme ends, so one that was stopped has none."""
    known = traffic or Traffic()
    figures = {
        "fill_bytes": known.fill_bytes,
        "fill_origin_bytes": known.fill_origin_bytes,
        "link_bytes": [{"from": a, "to": b, "bytes": size} for (a, b), size in sorted(known.link_bytes.items())],
        "control_messages": known.scheme_messages,
        "controller_updates": known.controller_updates,
        "counters": dict(sorted(known.counters.items())),
    }
    return figures if traffic else dict.fromkeys(figures)
