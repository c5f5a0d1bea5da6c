"""Reproduces a user's own file. Each experiment is a sweep."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from edgebed.common.errors import BadInput, BadKey
from edgebed.reproduce.claims_file.claims import Judge
from edgebed.reproduce.claims_file.reading import QuantityReader, Runs, Unmeasured
from edgebed.reproduce.claims_file.schema import ClaimsFile, ClaimTable, ExperimentTable, FigureTable
from edgebed.reproduce.findings import Claim, Curve, Figure, Look, Panel
from edgebed.reproduce.outcome import require_no_outcome, write_claims, write_paper_figure
from edgebed.results.caveats import WITH_FAILURES, about_sample
from edgebed.results.report.metrics import Scale, metric_scale
from edgebed.runs.progress import Begin
from edgebed.runs.runner import interrupts_deferred
from edgebed.runs.sweep.folder import earlier_facts
from edgebed.runs.sweep.grid import Grid
from edgebed.runs.sweep.plan import SweepPlan
from edgebed.runs.sweep.tables import SweepRow, by_point
from edgebed.scenarios import built_in
from edgebed.scenarios.settings.reader import Overrides, ScenarioSource, find, naming_source, read_value

EXPERIMENTS = "experiments"


class ClaimsStudy:
    """The study that a user's claims file describes.

    The constructor checks all input, and writes nothing. Flags and seeds beat the file's.
    """

    def __init__(self, path: Path, flags: Overrides, seeds: int | None, out: Path | None, begin: Begin) -> None:
        self.name = re.sub(r"[^\w-]", "_", path.stem)[:60]
        with naming_source(str(path)):
            file = ClaimsFile.read(path)
            if out:
                require_no_outcome(out, [self.name])
            grids = {name: _grid(path, name, table, flags, seeds) for name, table in file.experiments.items()}
            self.plans = {name: SweepPlan(grid, begin) for name, grid in grids.items()}
            self._sketches = [
                Sketch(figure, f"figures[{place}]", self.plans) for place, figure in enumerate(file.figures)
            ]
            self._claims = [self._claim(claim, f"claims[{place}]") for place, claim in enumerate(file.claims)]
        if out:
            for name, plan in self.plans.items():
                earlier_facts(out / EXPERIMENTS / name, plan)

    def conclude(self, folder: Path, rows: Mapping[str, Sequence[SweepRow]]) -> list[dict[str, Any]]:
        """Draws the figures and judges the claims on the runs of all experiments. Returns what claims.json holds."""
        runs = {name: by_point(experiment_rows) for name, experiment_rows in rows.items()}
        claims = [claim.judge(runs) if isinstance(claim, Judge) else claim for claim in self._claims]
        with interrupts_deferred():  # a folder with only some of the figures could not go on
            for sketch in self._sketches:
                write_paper_figure(folder, self.name, sketch.figure(runs), sketch.seeds)
            return write_claims(folder, {self.name: claims})

    def _claim(self, table: ClaimTable, key: str) -> Judge | Claim:
        if table.unchecked is None:
            return Judge(table, key, self.plans)
        return Claim(table.where or "no experiment", table.claim, table.published, None, table.unchecked, None, None)


def _grid(path: Path, name: str, table: ExperimentTable, flags: Overrides, seeds: int | None) -> Grid:
    beside = str(path.parent / table.scenario)
    is_built_in = table.scenario in built_in() and not os.path.isfile(beside)  # noqa: PTH113 (as in `find`)
    try:
        scenario = built_in()[table.scenario] if is_built_in else find(beside)
    except BadInput as error:
        raise BadKey(f"experiments.{name}.scenario", str(error)) from None
    source = ScenarioSource(f"{path}: experiments.{name}: {table.scenario}", scenario, folder=path.parent)
    values = {key: read_value(key, value) for key, value in table.set.items()}
    return Grid(source.changed(values).changed(flags), table.over, seeds or table.seeds)


class Sketch:
    """Makes one figure of a claims file. The constructor checks the figure against its experiment."""

    def __init__(self, table: FigureTable, key: str, plans: Mapping[str, SweepPlan]) -> None:
        self._table = table
        self._reading = QuantityReader(table, key, plans)
        self._along = self._reading.along("x", table.x)
        self.seeds = self._reading.plan.grid.seeds
        for label in table.published:
            self._reading.require_scheme("published", label)
        xs = [x for line in self._along.lines.values() for x, _ in line]
        if table.log_x and min(xs + [x for marks in table.published.values() for x, _ in marks]) <= 0:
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
        for label, marks in table.published.items():
            curves.append(Curve(label, [(x, y / scale.size) for x, y in marks], Look.PUBLISHED))
        fixed = "".join(f", {key}={value}" for key, value in table.at.items())
        panel = Panel(self._along.scale.label, scale.label + reading.about_baseline(), curves, table.log_x)
        about = f"Experiment {reading.experiment}{fixed}, engine {reading.engines()}, popularity {reading.popularity()}"
        drawn = [by_seed for point in reading.points for by_seed in runs[reading.experiment][point].values()]
        if failed := sum(by_seed.failed for by_seed in drawn):
            about += f". {failed:,} requests failed. {WITH_FAILURES.rstrip('.')}"
        for share in sorted({share for by_seed in drawn for share in by_seed.of("sample").values()}):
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
