"""Runs scenarios from Python. The commands call the second half of this file, with an audience that prints."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, Literal
from warnings import warn

import numpy as np

from edgebed.common.errors import BadInput, RunFailed
from edgebed.emulation.sandbox.requirements import require_emulation, require_virtual_clock
from edgebed.experiment.build import Experiment
from edgebed.results.caveats import warnings_about
from edgebed.results.folder import DIFFERENCES, SIZE, SWEEP, SWEEP_ROWS, Folder, claim, require_free
from edgebed.results.privacy import as_private_as
from edgebed.results.reading import load_json, read_columns, read_summary, read_sweep, read_sweep_columns
from edgebed.results.video import read_viewings
from edgebed.runs import runner
from edgebed.runs.cautions import cautions
from edgebed.runs.jobs.inputs import Job
from edgebed.runs.jobs.machines import Machines, WorkerChoice
from edgebed.runs.progress import Audience
from edgebed.runs.size.answer import answer
from edgebed.runs.size.plan import SizePlan
from edgebed.runs.size.question import SEEDS, Question
from edgebed.runs.sweep.folder import SweepFolder, earlier_facts
from edgebed.runs.sweep.grid import Grid
from edgebed.runs.sweep.plan import SweepPlan
from edgebed.runs.sweep.running import Sweep
from edgebed.scenarios.settings.reader import Overrides, ScenarioSource
from edgebed.scenarios.settings.schema import Scenario

_Path = str | os.PathLike[str]
GivenScenario = _Path | Mapping[str, Any]
ShowClaims = Callable[[Path, list[dict[str, Any]]], None]  # is called with the folder and what claims.json holds


class Results:
    """The folder of a run or of a sweep."""

    def __init__(self, folder: _Path) -> None:
        self.folder = Path(folder)
        self._is_sweep = (self.folder / SWEEP).exists()
        self.summary: dict[str, Any] = (read_sweep if self._is_sweep else read_summary)(self.folder)
        if not self.summary.get("complete", True):
            warn(
                f"{self.folder} is partial: {self.summary.get('stopped') or 'it was stopped, or runs still'}",
                stacklevel=2,
            )

    def __repr__(self) -> str:
        return f"Results({str(self.folder)!r})"

    def runs(self) -> list[dict[str, Any]]:
        """Returns each scheme's figures, or each row of sweep.csv. `pandas.json_normalize` takes them."""
        if self._is_sweep:
            columns = self.rows()
            return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        return list(self.summary["runs"])

    def rows(self) -> dict[str, list[Any]]:
        """Returns the columns of requests.csv or sweep.csv.

        `pandas.DataFrame` takes them. Names stay text. A gap is NaN.
        """
        return self._sweep_table(SWEEP_ROWS) if self._is_sweep else read_columns(self.folder)

    def differences(self) -> dict[str, list[Any]]:
        """Returns the columns of a sweep's differences.csv, in the same form."""
        return self._sweep_table(DIFFERENCES)

    def answer(self) -> dict[str, Any]:
        """Returns what `size` found: its size.json."""
        return dict(load_json(self.folder / SIZE))

    def _sweep_table(self, name: str) -> dict[str, list[Any]]:
        if not self._is_sweep:
            raise BadInput(f"{self.folder}: is one run, and only a sweep has {name}. Use run_sweep.")
        return read_sweep_columns(self.folder / name, self.summary["keys"])

    def viewings(self) -> dict[str, list[Any]]:
        """Returns the columns of a video run's viewings.csv, in the same form."""
        return read_viewings(self.folder)


def load(scenario: _Path) -> dict[str, Any]:
    """Returns the tables of a TOML file or a built-in scenario.

    They are checked and have every default, ready to change and to run.
    """
    return source_of(scenario).load().tables()


def run(
    scenario: GivenScenario, *, engine: Literal["emulate", "model"] | None = None, out: _Path | None = None
) -> Results:
    """Runs a TOML file, a built-in scenario or its tables, into `out` or a new folder under results/."""
    return Results(run_scenario(source_of(scenario, engine), _path(out), Audience(), _warn_about))


def run_sweep(
    scenario: GivenScenario,
    over: Mapping[str, Iterable[object]] | None = None,
    *,
    seeds: int = 1,
    engine: Literal["emulate", "model"] | None = None,
    out: _Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Results:
    """Runs a scenario at every combination of these keys' values, as `edgebed sweep` does."""
    grid = Grid(source_of(scenario, engine), {key: _listed(key, values) for key, values in (over or {}).items()}, seeds)
    sweep = sweep_grid(grid, _path(out), WorkerChoice(jobs, scheduler), Audience())
    if failures := sweep.failures():
        raise RunFailed(
            f"{failures[0]}\nThe runs that ended are in {sweep.folder.path}, and its sweep.json lists all failures."
        )
    return Results(sweep.folder.path)


def size(
    scenario: GivenScenario = "sizing",
    *,
    trace: _Path | None = None,
    budget: str | int | None = None,
    target: str | None = None,
    by: Literal["delay", "completion", "bytes", "transit", "stall", "cost"] = "delay",
    tiers: Iterable[str] = (),
    seeds: int = SEEDS,
    verify: bool = False,
    out: _Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Results:
    """Finds how much cache is worth having, and where, as `edgebed size` does."""
    question = Question.read(budget, target, by, [tiers] if isinstance(tiers, str) else list(tiers))
    grid = Grid(source_of(scenario), {}, seeds)
    return Results(
        size_caches(grid, _path(trace), question, verify, _path(out), WorkerChoice(jobs, scheduler), Audience())
    )


def source_of(scenario: GivenScenario, engine: str | None = None) -> ScenarioSource:
    if isinstance(scenario, Mapping):
        source = ScenarioSource("the scenario", _as_toml(scenario))
    else:
        source = ScenarioSource.named(os.fspath(scenario))
    return source.changed({"run.engine": engine}) if engine else source


def prepare(source: ScenarioSource) -> Experiment:
    with source.naming():
        return runner.prepare(source.load())


def tell_about(experiment: Experiment, audience: Audience) -> None:
    for note in experiment.notes:
        audience.note(note)
    for caution in cautions(experiment):
        audience.warn(caution)


def run_scenario(source: ScenarioSource, out: Path | None, audience: Audience, show: Callable[[Folder], None]) -> Path:
    """Runs every scheme into a result folder. `show` is called with it however the run ends."""
    if out:
        require_free(out)
    experiment = prepare(source)
    if experiment.scenario.run.engine == "emulate":
        require_emulation()
        if experiment.scenario.run.is_virtual:
            require_virtual_clock()  # before a folder is made
    tell_about(experiment, audience)

    with as_private_as(experiment.scenario.workload_files(), out):
        folder = runner.open_folder(experiment, claim(out, source.stem))
        try:
            with source.naming(), audience.progress() as begin:
                runner.run(experiment, folder, begin)
        finally:
            show(folder)
        _report(experiment.scenario, folder.path, audience)
    return folder.path


def sweep_grid(
    grid: Grid,
    out: Path | None,
    workers: WorkerChoice,
    audience: Audience,
    show: Callable[[Sweep], None] = lambda _: None,
) -> Sweep:
    """Runs what the folder lacks. `show` is called with the sweep however it ends."""
    with audience.progress() as begin:
        plan = SweepPlan(grid, begin)
    if out:
        earlier_facts(out, plan)
    with _ready_for([plan], out, workers, audience) as machines:
        path = claim(out, f"sweep-{grid.source.stem}")
        with closing(SweepFolder(path, plan, plan.scenario_toml)) as folder:
            sweep = Sweep(plan, folder, machines)
            try:
                sweep.run(audience)
            finally:
                show(sweep)
            _report(plan.first, path, audience)
    return sweep


def size_caches(
    grid: Grid,
    trace: Path | None,
    question: Question,
    verifies: bool,
    out: Path | None,
    workers: WorkerChoice,
    audience: Audience,
    show: Callable[[Path], None] = lambda _: None,
) -> Path:
    """Answers the question into a folder. `show` is called with it once the answer is there."""
    with audience.progress() as begin:
        plan = SizePlan(grid, trace, question, verifies, begin)
    if out:
        earlier_facts(out, plan.sweep)
    with _ready_for([plan.sweep], out, workers, audience, plan.trial_emulations) as machines:
        for caution in plan.cautions:
            audience.warn(caution)
        path = claim(out, f"size-{trace.stem if trace else grid.source.stem}")
        with closing(SweepFolder(path, plan.sweep, plan.scenario_toml)) as folder:
            with _resumable(path, audience):
                answer(plan, folder, machines, audience)
            show(path)
            _report(plan.sweep.first, path, audience)
    return path


def reproduce_file(
    file: Path,
    flags: Overrides,
    seeds: int | None,
    out: Path | None,
    workers: WorkerChoice,
    audience: Audience,
    show: ShowClaims,
) -> None:
    """Runs the experiments of a claims file, draws its figures and judges its claims."""
    from edgebed.reproduce.claims_file.study import EXPERIMENTS, ClaimsStudy  # matplotlib takes a second to import
    from edgebed.reproduce.outcome import write_page

    with audience.progress() as begin:
        study = ClaimsStudy(file, flags, seeds, out, begin)
    with _ready_for(list(study.plans.values()), out, workers, audience) as machines, ExitStack() as folders:
        path, sweeps = claim(out, f"reproduce-{study.name}"), {}
        for name, plan in study.plans.items():
            folder = SweepFolder(claim(path / EXPERIMENTS / name, name), plan, plan.scenario_toml)
            sweeps[name] = Sweep(plan, folders.enter_context(closing(folder)), machines)

        with _resumable(path, audience):
            for name, sweep in sweeps.items():
                audience.note(f"Experiment {name}")
                sweep.run(audience)
            failures = [failure for sweep in sweeps.values() for failure in sweep.failures()]
            if failures:
                raise RunFailed(
                    f"{failures[0]}\nNo claim is judged until every run has ended ({len(failures):,} failed)."
                )
        show(path, study.conclude(path, {name: sweep.rows() for name, sweep in sweeps.items()}))
        audience.say(f"The report is {write_page(path)}")


def reproduce_papers(
    paper: str,
    clock: str | None,
    trace: Path | None,
    columns: Mapping[str, str],
    seeds: int,
    out: Path | None,
    workers: WorkerChoice,
    audience: Audience,
    show: ShowClaims,
) -> None:
    """Runs a built-in paper's experiments, or all papers', draws the figures and judges the claims.

    With a clock, some points are emulated too.
    """
    from edgebed.reproduce.outcome import write_page  # matplotlib takes a second to import
    from edgebed.reproduce.papers.lab import Lab
    from edgebed.reproduce.papers.reproduction import Reproduction

    if clock:
        require_emulation()
    with closing(Machines(workers, [], audience.warn)) as machines, as_private_as([trace] if trace else [], out):
        reproduction = Reproduction(paper, Lab(seeds, clock), out, trace, columns)
        for note in reproduction.notes:
            audience.note(note)
        with _resumable(reproduction.path, audience), audience.progress() as begin:
            claims = reproduction.run(machines, begin)
        show(reproduction.path, claims)
        audience.say(f"The report is {write_page(reproduction.path)}")


@contextmanager
def _ready_for(
    plans: Sequence[SweepPlan], out: Path | None, workers: WorkerChoice, audience: Audience, more: Sequence[Job] = ()
) -> Iterator[Machines]:
    """Reports what the plans found, and checks the machines. Meanwhile, new files are as private as the workloads'."""
    for note in dict.fromkeys(note for plan in plans for note in plan.notes):
        audience.note(note)
    jobs = [*(job for plan in plans for job in plan.jobs.values()), *more]
    sources = [file for plan in plans for file in plan.inputs.workload_files]
    with closing(Machines(workers, jobs, audience.warn)) as machines, as_private_as(sources, out):
        for caution in dict.fromkeys(caution for plan in plans for caution in plan.cautions):
            audience.warn(caution)
        yield machines


@contextmanager
def _resumable(folder: Path, audience: Audience) -> Iterator[None]:
    try:
        yield
    except (RunFailed, KeyboardInterrupt):
        audience.note(f"To do the runs that are left, repeat the command with --out {folder}")
        raise


def _report(scenario: Scenario, folder: Path, audience: Audience) -> None:
    if scenario.run.report:
        from edgebed.results.report.page import try_report  # matplotlib takes a second to import

        if page := try_report(folder, audience.warn):
            audience.say(f"The report is {page}")


def _warn_about(folder: Folder) -> None:
    for run in folder.summary.runs:
        for warning in warnings_about(run, run.scheme):
            warn(warning, stacklevel=4)


def _path(given: _Path | None) -> Path | None:
    return None if given is None else Path(given)


def _listed(key: str, values: Iterable[object]) -> list[object]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise BadInput(f"over[{key!r}]: should be a list of values, like [{values!r}].")
    return list(map(_as_toml, values))


def _as_toml(value: Any) -> Any:
    """Returns a copy in the types that a TOML file gives, where a notebook has paths, tuples and numpy's numbers."""
    if isinstance(value, Mapping):
        return {key: _as_toml(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_as_toml, value))
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value
