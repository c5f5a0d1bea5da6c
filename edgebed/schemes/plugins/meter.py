"""Times a scheme's own code, so that a slow scheme is not blamed on the testbed."""

import math
import time
from dataclasses import dataclass
from typing import Any

_LONG_S = 200e-6


@dataclass
class Meter:
    cpu_s: float = 0.0
    blocking_s: float = 0.0  # how long requests could not be served. A timer's work runs beside them

    def __call__(self, owner: object, method: str, *arguments: object) -> Any:
        wall, cpu = time.perf_counter(), time.thread_time()
        result = getattr(owner, method)(*arguments)
        self.cpu_s += time.thread_time() - cpu
        if method != "on_timer":
            self.blocking_s += time.perf_counter() - wall
        return result


class BusyMeter(Meter):
    """For a thread that never waits, where reading its clock twice would take longer than most calls do.

    The wall clock stands in for it, apart from a step so long that another thread may have had the processor.
    """

    _read_at = -math.inf
    _cpu_then = 0.0

    def __call__(self, owner: object, method: str, *arguments: object) -> Any:
        start = time.perf_counter()
        if start - self._read_at > _LONG_S:
            self._cpu_then = time.thread_time()
            self._read_at = start = time.perf_counter()
        result = getattr(owner, method)(*arguments)
        if (took := time.perf_counter() - start) > _LONG_S:
            took = max(0.0, time.thread_time() - self._cpu_then - (start - self._read_at))
        self.cpu_s += took
        return result
