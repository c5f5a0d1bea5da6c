"""`edgebed sweep`."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edgebed.cli.flags import ClockFlag, EngineFlag, Overrides, ScenarioName, as_overrides
from edgebed.cli.tables import show_columns, show_report
from edgebed.cli.terminal import FAILED, exit_statuses, progress, say, warn
from edgebed.results.caveats import about_method
from edgebed.results.folder import claim
from edgebed.results.privacy import as_private_as
from edgebed.results.report.metrics import headline, numbers_of, scale_in
from edgebed.runs.sweep.cluster import Cluster
from edgebed.runs.sweep.grid import MOST_SEEDS, Grid, read_over
from edgebed.runs.sweep.machines import ready_for
from edgebed.scenarios import DEFAULT
from edgebed.scenarios.settings.reader import find

if TYPE_CHECKING:
    from edgebed.runs.sweep.plan import SweepPlan
    from edgebed.runs.sweep.running import Sweep

_FAILURES_SHOWN = 5
_POINTS_SHOWN = 40
_SCHEMES_SHOWN = 6


Jobs = Annotated[
    int | None,
    typer.Option(
        min=1, max=1024, metavar="N", help="Local processes. By default one a core, or one on the real clock."
    ),
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")]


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
    with exit_statuses(), ExitStack() as stack:
        from edgebed.runs.sweep.folder import SweepFolder, earlier_facts  # scipy takes half a second to import
        from edgebed.runs.sweep.plan import SweepPlan
        from edgebed.runs.sweep.running import Sweep

        fixed = [*(overrides or []), *as_overrides(engine, clock)]
        grid = Grid(scenario, find(scenario), fixed, read_over(over or []), seeds)
        with progress() as begin:
            plan = SweepPlan(grid, begin)
        if out:
            earlier_facts(out, plan.facts)
        cluster = get_ready([plan], jobs, scheduler, stack)
        stack.enter_context(as_private_as(plan.workload_files, out))
        folder = SweepFolder(claim(out, f"sweep-{Path(scenario).stem}"), plan.facts, plan.scenario_toml)
        running = Sweep(plan, stack.enter_context(closing(folder)))
        try:
            carry_out(running, jobs, cluster)
        finally:
            _show_means(running)
            say(f"{'Incomplete results' if running.left else 'Results'} are in {folder.path}")
            if running.left:
                say(
                    f"To do the runs that are left ({len(running.left):,}), repeat the command with --out {folder.path}"
                )
        if plan.first.run.report:
            show_report(folder.path)
        if running.left:
            raise typer.Exit(FAILED)


def get_ready(
    plans: Sequence["SweepPlan"], jobs: int | None, scheduler: str | None, stack: ExitStack
) -> Cluster | None:
    """Check the machines that will do the work, and tell what the plans found."""
    for note in dict.fromkeys(note for plan in plans for note in plan.notes):
        say(note, stderr=True)
    return ready_for(plans, jobs, scheduler, stack, warn)


def carry_out(running: "Sweep", jobs: int | None, cluster: Cluster | None) -> None:
    if done := len(running.plan.jobs) - len(running.left):
        say(f"{done:,} of {len(running.plan.jobs):,} runs are already in {running.folder.path}", stderr=True)
    try:
        with progress() as begin:
            running.run(begin, jobs, cluster)
    finally:
        for caution in running.cautions():
            warn(caution)
        failed = running.failures()
        for failure in failed[:_FAILURES_SHOWN]:
            say(f"error: {failure}", "red", stderr=True)
        if len(failed) > _FAILURES_SHOWN:
            say(f"error: sweep.json lists {len(failed) - _FAILURES_SHOWN:,} more failures.", "red", stderr=True)


def _show_means(running: "Sweep") -> None:
    from edgebed.results.intervals import Estimate
    from edgebed.runs.sweep.tables import by_point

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
                    mean, ci95 = Estimate.of(values)
                    digits = 1 if scale.unit in ("ms", "s") else 2
                    by_scheme[label][place] = f"{mean:.{digits}f}" + ("" if ci95 is None else f" ± {ci95:.{digits}f}")
                    has_intervals |= ci95 is not None
                if series.failed:
                    by_scheme[label][place] += f" ({series.failed:,} failed)"
        say(f"{scale.name.capitalize()} in {scale.unit}{', with 95% intervals' if has_intervals else ''}:\n")
        show_columns([*cells.items(), *by_scheme.items()])
    for method in dict.fromkeys(about_method(row.figures) for row in running.rows()):
        say(method)
