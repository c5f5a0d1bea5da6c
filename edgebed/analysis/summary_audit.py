"""Compares a run's entry of summary.json with its packets, and with the rows that the packets have borne out."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from edgebed.analysis.legs import CapturedLeg
from edgebed.results.folder import SUMMARY
from edgebed.results.schema import numbers_of

_PERCENTILES = (50, 90, 95, 99)
_RATIO_ROUNDING, _MS_ROUNDING = 1e-6, 0.0021


class ServedRow(NamedTuple):
    """A request that was served, as the summary's check needs it."""

    tier: str
    is_joined: bool
    size: float
    expected_ms: float
    first_byte_ms: float
    complete_ms: float


def faults_in_figures(
    run: Mapping[str, Any], served: Sequence[ServedRow], from_origin: Sequence[CapturedLeg], can_add_bytes: bool
) -> Iterator[str]:
    """Yields a sentence for each figure that is wrong. Figures that the run's release lacked are not checked."""
    stated = numbers_of(run)
    expected = _counts(served, run["requests"], stated) | _delays(served)
    # A scaled size is rounded, and a transfer that broke off is in the packets alone.
    if can_add_bytes and not run["failed"] and all(leg.seen.is_whole for leg in from_origin):
        expected["origin_bytes"] = sum(leg.seen.size or 0 for leg in from_origin if leg.seen.status in (200, 206))
        # A row names neither the copy that was revalidated nor the servers of its later slices.
        if all(leg.seen.status == 200 for leg in from_origin) and not run.get("freshness") and served:
            hit_bytes = sum(row.size for row in served if row.tier != "origin")
            expected["byte_hit_ratio"] = hit_bytes / (sum(row.size for row in served) or 1)
    for name, value in expected.items():
        rounding = _MS_ROUNDING if "_ms" in name else _RATIO_ROUNDING
        told = stated.get(name, 0)
        if name.partition(".")[0] in run and not abs(told - value) <= rounding:
            yield f"{name} is {told:.10g} in {SUMMARY}, and the packets give {value:.10g}"


def _counts(served: Sequence[ServedRow], requests: int, stated: Mapping[str, float]) -> dict[str, float]:
    counts: Counter[str] = Counter({name: 0 for name in stated if name.startswith(("served_by.", "delayed_hits."))})
    counts.update(f"served_by.{row.tier}" for row in served)
    counts.update(f"delayed_hits.{row.tier}" for row in served if row.is_joined)
    hits, joined = sum(row.tier != "origin" for row in served), sum(row.is_joined for row in served)
    return {"hit_ratio": hits / (requests or 1), "joined_share": joined / (requests or 1), **counts}


def _delays(served: Sequence[ServedRow]) -> dict[str, float]:
    if not served:
        return {}
    delays = {"mean_expected_ms": float(np.mean([row.expected_ms for row in served]))}
    for rank in _PERCENTILES:
        delays[f"access_delay_ms.p{rank}"] = float(np.percentile([row.first_byte_ms for row in served], rank))
        delays[f"completion_ms.p{rank}"] = float(np.percentile([row.complete_ms for row in served], rank))
    return delays
