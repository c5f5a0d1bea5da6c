"""Times a scheme's own code, so that a slow scheme is not blamed on the testbed."""

import math
import time
from dataclasses import dataclass
from typing import Any

LONG_S = 1e-3
perf_counter = time.perf_counter  # no other module of the schemes may read a clock


@dataclass
class Meter:
    """Adds up the processor time of a scheme's calls, and the time for which they block."""

    cpu_s: float = 0.0
    blocking_s: float = 0.0  # how long requests could not be served. A timer's work runs beside them

    def __call__(self, owner: object, method: str, *arguments: object) -> Any:
        wall, cpu = time.perf_counter(), time.thread_time()
        result = getattr(owner, method)(*arguments)
        self.cpu_s += time.thread_time() - cpu
        if method != "on_timer":
            self.blocking_s += time.perf_counter() - wall
        return result

    def take(self) -> tuple[float, float]:
        """Returns both times and starts again from zero, so that daemons which share a meter count each call once."""
        times = self.cpu_s, self.blocking_s
        self.cpu_s = self.blocking_s = 0.0
        return times


class BusyMeter:
    """Times calls in the model's thread, which never waits.

    Reading its clock twice would take longer than most calls do.

    The wall clock stands in for it, apart from a step so long that another thread may have had the processor.
    """

    def __init__(self) -> None:
        self.cpu_s = 0.0
        self.due = -math.inf  # a call that starts later needs a `read` first
        self._cpu_then = 0.0

    def read(self) -> float:
        """Reads the processor's clock, and returns the time at which the call starts."""
        self._cpu_then = time.thread_time()
        start = time.perf_counter()
        self.due = start + LONG_S
        return start

    def since(self, start: float) -> float:
        took = time.perf_counter() - start
        if took < LONG_S:
            return took
        return max(0.0, time.thread_time() - self._cpu_then - (start - self.due + LONG_S))
