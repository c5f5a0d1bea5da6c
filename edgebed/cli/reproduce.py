"""`edgebed reproduce`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from edgebed import api
from edgebed.cli.flags import (
    ClockFlag,
    ClockName,
    Columns,
    EngineName,
    Jobs,
    OutFlag,
    Scheduler,
    as_overrides,
    read_column,
)
from edgebed.cli.tables import show_claims
from edgebed.cli.terminal import Terminal, exit_statuses, say
from edgebed.common.errors import BadInput
from edgebed.runs.jobs.machines import WorkerChoice

_SEEDS = 3


def reproduce(
    paper: Annotated[
        str, typer.Argument(metavar="PAPER|FILE", help="cch, octopus, p2p, multitier, lvc, all, or your TOML file.")
    ],
    engine: Annotated[
        EngineName | None, typer.Option(help="For a paper, emulate draws emulated points over the model's curves.")
    ] = None,
    clock: ClockFlag = None,
    out: OutFlag = None,
    trace: Annotated[Path | None, typer.Option(metavar="FILE", help="In place of a synthetic workload.")] = None,
    column: Columns = None,
    seeds: Annotated[
        int | None, typer.Option(min=1, max=1000, metavar="N", help=f"For each point: {_SEEDS}, or as FILE says.")
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Draw a paper's figures again, and judge its claims."""
    with exit_statuses():
        from edgebed.reproduce.papers.reproduction import names_a_file  # matplotlib takes a second to import

        workers = WorkerChoice(jobs, scheduler)
        if names_a_file(paper):
            if trace or column:
                raise BadInput(f"--trace and --column are for the built-in papers. Set workload.file in {paper}.")
            api.reproduce_file(Path(paper), as_overrides(engine, clock), seeds, out, workers, Terminal(), _show)
            return

        if clock and engine is not EngineName.emulate:
            raise BadInput("--clock is for emulated points. Add --engine emulate, or remove it.")
        emulates_on = (clock or ClockName.auto).value if engine is EngineName.emulate else None
        columns = dict(map(read_column, column or []))
        api.reproduce_papers(paper, emulates_on, trace, columns, seeds or _SEEDS, out, workers, Terminal(), _show)


def _show(folder: Path, claims: list[dict[str, Any]]) -> None:
    show_claims(claims)
    say(f"Figures and claims are in {folder}")
