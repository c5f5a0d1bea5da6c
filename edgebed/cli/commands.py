"""The commands and their flags."""

import json
from enum import Enum
from importlib import metadata
from pathlib import Path
from typing import Annotated

import typer

from edgebed import estimate, runner, topologies, workloads
from edgebed.cautions import cautions
from edgebed.cli.tables import show_claims, show_pairs, show_results, tier_times
from edgebed.cli.terminal import FAILED, exit_statuses, progress, say, warn
from edgebed.emulation.machine import findings, require_emulation
from edgebed.errors import BadInput, suggest
from edgebed.experiment import Experiment
from edgebed.results.folder import claim, require_free
from edgebed.scenario.reader import blaming, find, load
from edgebed.scenarios import DEFAULT, built_in
from edgebed.schemes.registry import first_line, schemes
from edgebed.units import BYTES
from edgebed.workloads.describe import describe
from edgebed.workloads.formats import FORMATS
from edgebed.workloads.formats.table import FIELDS
from edgebed.workloads.tracefile import TraceFile

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class Engine(str, Enum):
    emulate = "emulate"
    model = "model"


ScenarioName = Annotated[str, typer.Argument(metavar="[SCENARIO]", help="A TOML file, or a built-in scenario's name.")]
EngineFlag = Annotated[Engine | None, typer.Option(help="Overrides run.engine. The model needs no root.")]
OutFlag = Annotated[Path | None, typer.Option(metavar="DIR", help="By default, a new folder under results/.")]
Columns = Annotated[
    list[str] | None,
    typer.Option(metavar="FIELD=HEADING", help="Name a CSV column, such as object=lbn. May be repeated."),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, such as topology.t2=80ms. May be repeated."),
]


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"edgebed {metadata.version('edgebed')}")
        raise typer.Exit


@app.callback()
def main(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show it and exit.")
    ] = False,
) -> None:
    """Measure cooperative caching schemes on real HTTP transfers over an emulated mobile network."""


@app.command()
def run(
    scenario: ScenarioName = DEFAULT,
    engine: EngineFlag = None,
    out: OutFlag = None,
    overrides: Overrides = None,
) -> None:
    """Run a scenario and compare its schemes."""
    with exit_statuses():
        if out:
            require_free(out)
        experiment = _prepare(scenario, engine, overrides or [])
        if experiment.scenario.run.engine == "emulate":
            require_emulation()
        _tell_about(experiment)
        folder = runner.open_folder(experiment, claim(out, Path(scenario).stem))
        try:
            with progress() as begin:
                runner.run(experiment, folder, begin)
        finally:
            show_results(folder)


@app.command()
def check(scenario: ScenarioName = DEFAULT, engine: EngineFlag = None, overrides: Overrides = None) -> None:
    """Validate a scenario and print it in full.

    It also estimates each tier's delay, and the run's time and memory.
    """
    with exit_statuses():
        experiment = _prepare(scenario, engine, overrides or [])
        # The rest is comments, so that the output can be saved as a scenario.
        typer.echo(experiment.scenario.to_toml())
        say("# Each delay is a link's round trip. A request's first byte is expected after:")
        for tier, time in tier_times(experiment.topology):
            say(f"#   {time} from the {tier}" if tier != "peer" else f"#   {time} from a peer")
        run = experiment.scenario.run
        bound = "at most about" if (run.engine, run.pace) == ("emulate", "sequential") else "about"
        seconds, memory = max(1, estimate.seconds(experiment)), BYTES.brief(estimate.memory_bytes(experiment))
        say(f"# The run takes {bound} {seconds:,.0f} s, and about {memory} of memory.")
        _tell_about(experiment)


@app.command()
def reproduce(
    paper: Annotated[str, typer.Argument(metavar="PAPER", help="cch, octopus or all.")],
    engine: Annotated[Engine, typer.Option(help="emulate draws emulated points over the curves.")] = Engine.model,
    out: OutFlag = None,
    trace: Annotated[Path | None, typer.Option(metavar="FILE", help="In place of a synthetic workload.")] = None,
    column: Columns = None,
    seeds: Annotated[int, typer.Option(min=1, max=1000, metavar="N", help="For each point of a curve.")] = 3,
) -> None:
    """Draw a paper's figures again, and judge its claims."""
    with exit_statuses():
        from edgebed.reproduce.lab import Lab  # scipy and matplotlib take a second to import
        from edgebed.reproduce.papers import Reproduction

        if engine is Engine.emulate:
            require_emulation()
        lab = Lab(seeds, emulates=engine is Engine.emulate)
        reproduction = Reproduction(paper, lab, out, trace, dict(map(_read_column, column or [])))
        for note in reproduction.notes:
            say(note, stderr=True)
        with progress() as begin:
            claims = reproduction.run(begin)
        show_claims(claims)
        say(f"Figures and claims are in {reproduction.path}")


@app.command("list")
def list_built_in() -> None:
    """Show the scenarios, schemes and formats that are built in."""
    comments = {name: path.read_text(encoding="utf-8").partition("\n")[0] for name, path in built_in().items()}
    show_pairs("Scenarios", ((name, comment.lstrip("# ")) for name, comment in comments.items()))
    show_pairs("\nSchemes", ((name, entry.about) for name, entry in schemes().items()))
    for title, kinds in (("Topologies", topologies.KINDS), ("Workloads", workloads.KINDS), ("Trace formats", FORMATS)):
        show_pairs(f"\n{title}", ((name, first_line(kind)) for name, kind in kinds.items()))


@app.command()
def doctor() -> None:
    """Say what this machine can do, and how to fix what it lacks."""
    with exit_statuses():
        found = list(findings())
        for need, is_met, fix in found:
            say(f"ok       {need}" if is_met else f"missing  {need}. {fix}", None if is_met else "red")
        if not all(finding.is_met for finding in found):
            say("The model works here. Emulation does not, until the missing parts are supplied.")
            raise typer.Exit(FAILED)
        links = runner.try_network(runner.prepare(load(find("quick"))))
        say(f"ok       a trial network, whose {links} links have the delays that were asked for")
        say("The model and the emulation both work here.")


@app.command()
def trace(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A trace, plain or compressed.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    format: Annotated[str | None, typer.Option(metavar="NAME", help="By default it is detected.")] = None,
    column: Columns = None,
) -> None:
    """Say what edgebed reads from a trace file."""
    with exit_statuses():
        if format is not None and format not in FORMATS:
            raise BadInput(f"--format {format}: unknown format. {suggest(format, FORMATS)}")
        figures = describe(TraceFile(file, format, dict(map(_read_column, column or []))))
        if as_json:
            typer.echo(json.dumps(figures, indent=1))
            return
        notes = figures.pop("notes")
        for name, value in figures.items():
            say(f"{name:<11} {'unknown' if value is None else value}")
        for note in notes:
            say(f"note: {note}")


def _read_column(text: str) -> tuple[str, str]:
    field, _, heading = text.partition("=")
    if field not in FIELDS or not heading:
        raise BadInput(f"--column {text}: expected FIELD=HEADING, where FIELD is one of: {', '.join(FIELDS)}.")
    return field, heading


def _prepare(name: str, engine: Engine | None, overrides: list[str]) -> Experiment:
    chosen = [f"run.engine={engine.value}"] if engine else []
    with blaming(name, overrides):
        return runner.prepare(load(find(name), [*overrides, *chosen]))


def _tell_about(experiment: Experiment) -> None:
    for note in experiment.workload.notes:
        say(note, stderr=True)
    for caution in cautions(experiment):
        warn(caution)
