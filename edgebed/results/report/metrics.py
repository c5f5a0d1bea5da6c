"""What the summary's figures and a scenario's values are called on an axis, and in what unit."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from edgebed.common.units import BITS_PER_SECOND, BYTES, MILLISECONDS, PER_SECOND, SHARE, Dimension

_NAMES = {
    "mean_access_delay_ms": "mean access delay",
    "mean_complete_ms": "mean time to the last byte",
    "mean_expected_ms": "mean expected delay",
    "mean_download_s": "mean download time",
    "mean_distance_ms": "mean distance",
    "hit_ratio": "hit ratio",
    "byte_hit_ratio": "byte hit ratio",
    "backhaul_bytes": "backhaul",
    "fill_bytes": "fills",
    "control_messages": "control messages",
    "misled_fetches": "misled fetches",
    "radio.mean_rate_bit_s": "mean user rate",
    "video.mean_startup_s": "mean start-up delay",
    "video.mean_stall_s": "stall time of a viewing",
    "video.mean_stalls": "stalls of a viewing",
    "video.mean_bitrate_bit_s": "mean bit rate",
    "video.mean_switches": "switches of a viewing",
    **{f"access_delay_ms.p{rank}": f"p{rank} access delay" for rank in (50, 90, 95, 99)},
}
_QUANTITIES = (MILLISECONDS, BYTES, BITS_PER_SECOND, PER_SECOND, SHARE)


@dataclass(frozen=True)
class Scale:
    name: str
    unit: str = ""
    size: float = 1  # of the unit

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


def metric_scale(metric: str, values: Iterable[float]) -> Scale:
    name = _NAMES.get(metric, metric)
    for ending, dimension in (("_bytes", BYTES), ("_bit_s", BITS_PER_SECOND)):
        if metric.endswith(ending):
            return _in_best_unit(name, dimension, max(map(abs, values), default=0))
    unit = re.search(r"_(ms|s)(\.|$)", metric)
    return Scale(name, unit[1] if unit and metric in _NAMES else "")


def key_scale(key: str, typed: Sequence[str]) -> tuple[Scale, list[float]] | None:
    """The values in the scale's unit, or None unless they are all numbers or all quantities of one kind."""
    with suppress(ValueError):
        numbers = [float(text) for text in typed]
        return (Scale(key), numbers) if all(map(math.isfinite, numbers)) else None
    for dimension in _QUANTITIES:
        with suppress(ValueError):
            amounts = [dimension.read(text) for text in typed]
            scale = _in_best_unit(key, dimension, min(filter(None, amounts), default=0))
            return scale, [amount / scale.size for amount in amounts]
    return None


def _in_best_unit(name: str, dimension: Dimension, amount: float) -> Scale:
    unit = dimension.brief(amount).split()[1]
    return Scale(name, unit, float(dimension.factors[unit]))
