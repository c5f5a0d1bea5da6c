"""`edgebed sweep`."""

from pathlib import Path
from typing import Annotated

import typer

from edgebed import api
from edgebed.cli.flags import ClockFlag, EngineFlag, Jobs, Overrides, ScenarioName, Scheduler, as_overrides
from edgebed.cli.tables import show_table
from edgebed.cli.terminal import FAILED, Terminal, exit_statuses, say
from edgebed.results.caveats import about_method
from edgebed.results.intervals import Estimate
from edgebed.results.report.metrics import headline, scale_in
from edgebed.results.report.table import Table
from edgebed.results.schema import numbers_of
from edgebed.runs.jobs.machines import WorkerChoice
from edgebed.runs.sweep.grid import MOST_SEEDS, Grid, read_over
from edgebed.runs.sweep.running import Sweep
from edgebed.runs.sweep.tables import by_point
from edgebed.scenarios import DEFAULT
from edgebed.scenarios.settings.reader import ScenarioSource

_FAILURES_SHOWN = 5
_POINTS_SHOWN = 40
_SCHEMES_SHOWN = 6


def sweep(
    scenario: ScenarioName = DEFAULT,
    over: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=V1,V2", help="Vary a key, or schemes.LABEL.OPTION. May be repeated, for a grid."),
    ] = None,
    seeds: Annotated[
        int, typer.Option(min=1, max=MOST_SEEDS, metavar="N", help="From the scenario's own seed on.")
    ] = 1,
    engine: EngineFlag = None,
    clock: ClockFlag = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A stopped sweep goes on in it. By default, new under results/.")
    ] = None,
    overrides: Overrides = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Run a scenario over a grid of values and seeds."""
    with exit_statuses():
        source = ScenarioSource.named(scenario, overrides or []).changed(as_overrides(engine, clock))
        grid = Grid(source, read_over(over or []), seeds)
        if api.sweep_grid(grid, out, WorkerChoice(jobs, scheduler), Terminal(), _show).left:
            raise typer.Exit(FAILED)


def _show(running: Sweep) -> None:
    failures = running.failures()
    for failure in failures[:_FAILURES_SHOWN]:
        say(f"error: {failure}", "red", stderr=True)
    if len(failures) > _FAILURES_SHOWN:
        say(f"error: sweep.json lists {len(failures) - _FAILURES_SHOWN:,} more failures.", "red", stderr=True)

    _show_means(running)
    folder, left = running.folder.path, len(running.left)
    say(f"{'Incomplete results' if left else 'Results'} are in {folder}")
    if left:
        say(f"To do the runs that are left ({left:,}), repeat the command with --out {folder}")


def _show_means(running: Sweep) -> None:
    points = by_point(running.rows())
    labels = list(dict.fromkeys(label for schemes in points.values() for label in schemes))
    if not 0 < len(points) <= _POINTS_SHOWN or len(labels) > _SCHEMES_SHOWN:
        return
    numbers = [numbers_of(row.figures) for row in running.rows()]
    say()
    for metric in (headline(numbers), "origin_bytes"):
        scale, has_intervals = scale_in(metric, numbers), False
        cells = {key: [point[place] for point in points] for place, key in enumerate(running.plan.grid.over)}
        by_scheme = {label: ["-"] * len(points) for label in labels}
        for place, schemes in enumerate(points.values()):
            for label, series in schemes.items():
                if values := [value / scale.size for value in series.of(metric).values()]:
                    estimate = Estimate.of(values)
                    by_scheme[label][place] = estimate.written(1 if scale.unit in ("ms", "s") else 2)
                    has_intervals |= estimate.ci95 is not None
                if series.failed:
                    by_scheme[label][place] += f" ({series.failed:,} failed)"
        say(f"{scale.name.capitalize()} in {scale.unit}{', with 95% intervals' if has_intervals else ''}:\n")
        show_table(Table.of_columns([*cells.items(), *by_scheme.items()], text_columns=len(cells)))
    for method in dict.fromkeys(about_method(row.figures) for row in running.rows()):
        say(method)
