"""`edgebed size`."""

from pathlib import Path
from typing import Annotated

import typer

from edgebed import api
from edgebed.cli.flags import Jobs, Overrides, ScenarioName, Scheduler
from edgebed.cli.tables import show_table
from edgebed.cli.terminal import Terminal, exit_statuses, say
from edgebed.results.report.size import Sizing
from edgebed.results.report.table import Table
from edgebed.runs.jobs.machines import WorkerChoice
from edgebed.runs.size.question import MEASURES, SEEDS, Question
from edgebed.runs.sweep.grid import MOST_SEEDS, Grid
from edgebed.scenarios.settings.reader import ScenarioSource


def size(
    scenario: ScenarioName = "sizing",
    trace: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A log, in place of the scenario's workload.")
    ] = None,
    budget: Annotated[
        str | None, typer.Option(metavar="SIZE", help="Find the best split of this much, such as 500GB.")
    ] = None,
    target: Annotated[
        str | None, typer.Option(metavar="GOAL", help='Find the least storage for 40%, 30ms or "95% within 50ms".')
    ] = None,
    by: Annotated[str, typer.Option(metavar="WHAT", help=f"What is to be saved: {', '.join(MEASURES)}.")] = "delay",
    tier: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Give storage only to this tier. May be repeated.")
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, max=MOST_SEEDS, metavar="N", help="For the intervals.")] = SEEDS,
    verify: Annotated[
        bool, typer.Option("--verify", help="Emulate a busy stretch of the answer, beside no cache.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A stopped search goes on in it. By default, new under results/.")
    ] = None,
    overrides: Overrides = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Find how much cache is worth having, and where.

    With neither --budget nor --target, it draws the saving against storage and marks the knee.
    """
    with exit_statuses():
        question = Question.read(budget, target, by, tier or [])
        grid = Grid(ScenarioSource.named(scenario, overrides or []), {}, seeds)
        api.size_caches(grid, trace, question, verify, out, WorkerChoice(jobs, scheduler), Terminal(), _show)


def _show(folder: Path) -> None:
    sizing = Sizing.read(folder)
    (first, *rest), basis = sizing.finding()
    say(f"\n{first}", "bold")
    say(" ".join(rest) + "\n")
    for columns in (sizing.table(), sizing.verified()):
        show_table(Table.of_columns(columns))
    say(" ".join(basis))
    say(f"Results are in {folder}")
