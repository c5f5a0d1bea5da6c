"""Makes a figure of a user's file."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from edgebed.common.errors import BadKey
from edgebed.reproduce.claims_file.reading import Reading, Runs, Unmeasured
from edgebed.reproduce.claims_file.schema import FigureTable
from edgebed.reproduce.findings import Curve, Figure, Panel
from edgebed.results.caveats import WITH_FAILURES, about_sample
from edgebed.results.report.metrics import Scale, metric_scale
from edgebed.runs.sweep.plan import SweepPlan


class Sketch:
    """Making one checks the figure against its experiment."""

    def __init__(self, table: FigureTable, key: str, plans: Mapping[str, SweepPlan]) -> None:
        self._table = table
        self._reading = Reading(table, key, plans)
        self._along = self._reading.along("x", table.x)
        self.seeds = self._reading.plan.grid.seeds
        if table.log_x and any(x <= 0 for line in self._along.lines.values() for x, _ in line):
            raise BadKey(f"{key}.log_x", f"cannot show a {table.x} of 0 or less. Remove one of them.")

    def figure(self, runs: Mapping[str, Runs]) -> Figure:
        table, reading = self._table, self._reading
        series = self._series(runs[reading.experiment])
        scale = metric_scale(table.metric, (y for points in series.values() for _, ys in points for y in ys))
        if table.divided_by is not None:
            scale = Scale(scale.name)
        curves = [
            Curve(name, [(int(x) if x.is_integer() else x, np.divide(ys, scale.size)) for x, ys in points])
            for name, points in series.items()
        ]
        fixed = "".join(f", {key}={value}" for key, value in table.at.items())
        panel = Panel(self._along.scale.label, scale.label + reading.about_baseline(), curves, table.log_x)
        about = f"Experiment {reading.experiment}{fixed}, engine {reading.engines()}"
        drawn = [one for point in reading.points for one in runs[reading.experiment][point].values()]
        if failed := sum(one.failed for one in drawn):
            about += f". {failed:,} requests failed. {WITH_FAILURES.rstrip('.')}"
        for share in sorted({share for one in drawn for share in one.of("sample").values()}):
            about += f". {about_sample(share).rstrip('.')}"
        return Figure(table.name, table.title or table.name, about, [panel])

    def _series(self, runs: Runs) -> dict[str, list[tuple[float, list[float]]]]:
        series: dict[str, list[tuple[float, list[float]]]] = {}
        for others, line in self._along.lines.items():
            for x, point in line:
                for label in self._reading.labels(point):
                    if label != self._table.baseline:
                        with suppress(Unmeasured):  # such as a counter that only some schemes have
                            values = self._reading.by_seed(runs, point, label)
                            series.setdefault(f"{label}, {others}" if others else label, []).append((x, values))
        return series
