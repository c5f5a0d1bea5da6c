"""The windows of time over which links' rates are taken."""

import math
from typing import NamedTuple

from edgebed.workloads.base import Workload

MOST_WINDOWS = 200_000

_LENGTHS_S = (0.1, 1, 10, 60, 300)  # the last is what transit is billed by
_LEAST_WINDOWS = 20


class Windows(NamedTuple):
    """Equal windows of time, by their first start and their length."""

    start_s: float = 0.0  # the time of the first measured request
    length_s: float = math.inf

    @classmethod
    def of(cls, workload: Workload) -> "Windows":
        span_s = float(workload.times[-1]) - (start_s := float(workload.times[workload.warmup]))
        length_s = max((length for length in _LENGTHS_S if span_s >= _LEAST_WINDOWS * length), default=_LENGTHS_S[0])
        return cls(start_s, length_s * max(1, math.ceil(span_s / length_s / MOST_WINDOWS)))

    def at(self, now: float) -> int:
        return int((now - self.start_s) / self.length_s) if now > self.start_s else 0
