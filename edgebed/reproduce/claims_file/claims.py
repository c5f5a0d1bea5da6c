"""Judges a claim of a user's file."""

import math
from collections.abc import Mapping

from edgebed.common.errors import BadKey
from edgebed.common.units import SHARE
from edgebed.reproduce.claims_file.reading import QuantityReader, Runs, Unmeasured
from edgebed.reproduce.claims_file.schema import ClaimTable
from edgebed.reproduce.findings import Claim, rises
from edgebed.results.caveats import about_verdicts, counts_failures
from edgebed.results.intervals import Estimate
from edgebed.runs.sweep.grid import Point
from edgebed.runs.sweep.plan import SweepPlan

_Estimates = Mapping[Point, Estimate]
_Finding = tuple[str, str, bool | None]  # what was measured, the test, and whether it holds


class Judge:
    """Judges one claim. The constructor checks that the claim fits its experiment."""

    def __init__(self, table: ClaimTable, key: str, plans: Mapping[str, SweepPlan]) -> None:
        self._table = table
        self._reading = reading = QuantityReader(table, key, plans)
        labels = reading.labels(reading.points[0])
        if table.scheme is None and len(labels) > 1:
            raise BadKey(f"{key}.scheme", f"is missing. Choose from: {', '.join(labels)}.")
        self._scheme = labels[0] if table.scheme is None else table.scheme
        reading.require_scheme("scheme", self._scheme)
        if self._scheme == table.baseline:
            raise BadKey(f"{key}.scheme", "is compared with itself. Name another scheme.")
        self._lines: list[list[Point]] = []
        if table.trend_key is not None:
            name = "falls_with" if table.rises_with is None else "rises_with"
            self._lines = [[point for _, point in line] for line in reading.along(name, table.trend_key).lines.values()]
            if len(self._lines[0]) < 2:
                raise BadKey(f"{key}.{name}", f"needs two or more values of {table.trend_key}. Add one.")

    def judge(self, runs: Mapping[str, Runs]) -> Claim:
        table, reading = self._table, self._reading
        experiment_runs, where = runs[reading.experiment], table.where or reading.experiment
        try:
            estimates = {
                point: Estimate.of(reading.by_seed(experiment_runs, point, self._scheme)) for point in reading.points
            }
        except Unmeasured as why:
            return Claim(where, table.claim, table.published, None, str(why), None, None)
        decide = self._trend if self._lines else self._bounds if table.near is None else self._nearness
        measured, test, holds = decide(estimates)
        labels = [label for label in (self._scheme, table.baseline) if label is not None]
        used = [
            figures for point in estimates for label in labels for figures in experiment_runs[point][label].values()
        ]
        if failed := sum(experiment_runs[point][label].failed for point in estimates for label in labels):
            measured += f"; {failed:,} requests failed"
            if not counts_failures(table.metric):
                measured, holds = f"{measured}, which {table.metric} leaves out", None
        if doubts := about_verdicts(figures.get("fidelity.verdict") for figures in used):
            measured, holds = f"{measured}. {doubts}", None
        subject = f"{table.metric} of {self._scheme}{reading.about_baseline()}"
        scope = (
            reading.plan.grid.place(reading.points[0])
            if len(estimates) == 1
            else f" at each of {len(estimates)} points"
        )
        test = f"{subject}: {test}{'' if self._lines else scope}"
        caveats = reading.engines(), reading.popularity(), table.fitted
        return Claim(where, table.claim, table.published, measured, test, holds, *caveats)

    def _bounds(self, estimates: _Estimates) -> _Finding:
        above, below = self._table.above, self._table.below
        low, high = -math.inf if above is None else above, math.inf if below is None else below
        margins = {point: min(mean - low, high - mean) for point, (mean, _) in estimates.items()}
        sure = {point: margin - (estimates[point].ci95 or 0) for point, margin in margins.items()}
        limits = " and ".join(f"{name} {n:g}" for name, n in (("above", above), ("below", below)) if n is not None)
        has_intervals = all(estimate.ci95 is not None for estimate in estimates.values())
        test = f"the whole 95% interval is {limits}" if has_intervals else f"the value, with no interval, is {limits}"
        if min(margins.values()) <= 0:
            return self._worst(estimates, margins), test, False
        if min(sure.values()) <= 0:
            return f"{self._worst(estimates, sure)}; the mean passes, and more seeds must decide", test, None
        return self._worst(estimates, sure), test, True

    def _nearness(self, estimates: _Estimates) -> _Finding:
        near, within = self._table.near, self._table.within
        assert near is not None and within is not None
        tolerance = abs(near) * SHARE.read(within) if isinstance(within, str) else within
        # The small extra tolerance allows for rounding, so that 0.3 is within 0.1 of 0.4.
        margins = {point: tolerance + 1e-12 * abs(near) - abs(mean - near) for point, (mean, _) in estimates.items()}
        test = f"the mean is within {within if isinstance(within, str) else f'{within:g}'} of {near:g}"
        return self._worst(estimates, margins), test, min(margins.values()) >= 0

    def _trend(self, estimates: _Estimates) -> _Finding:
        sign, verb = (-1, "falls") if self._table.rises_with is None else (1, "rises")
        broken = [line for line in self._lines if not rises(sign * estimates[point].mean for point in line)]
        line = (broken or self._lines)[0]
        measured = ", ".join(_shown(estimates[point]) for point in line)
        if len(self._lines) > 1:
            measured += f" (the line that starts{self._reading.plan.grid.place(line[0])})"
        return measured, f"the mean {verb} at every step of {self._table.trend_key}", not broken

    def _worst(self, estimates: _Estimates, margins: Mapping[Point, float]) -> str:
        point = min(margins, key=margins.__getitem__)
        place = f"{self._reading.plan.grid.place(point)}, the worst point" if len(estimates) > 1 else ""
        return _shown(estimates[point]) + place


def _shown(estimate: Estimate) -> str:
    """Writes the mean to four significant digits, and the interval to the same place."""
    mean, ci95 = estimate
    size = max(abs(mean), ci95 or 0)
    digits = max(0, 3 - math.floor(math.log10(size))) if size else 0
    return estimate.written(digits)
