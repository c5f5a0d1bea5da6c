"""Answers a question into a folder: size.json, and a sweep of the splits that had whole runs."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

from edgebed.common.errors import RunFailed
from edgebed.results.folder import FORMAT, SIZE, SWEEP_ROWS
from edgebed.results.intervals import Estimate
from edgebed.results.savings import measured_savings
from edgebed.results.schema import numbers_of
from edgebed.runs.jobs.machines import Machines
from edgebed.runs.jobs.runner import JobRunner
from edgebed.runs.progress import Audience, Begin
from edgebed.runs.runner import interrupts_deferred
from edgebed.runs.size.choosing import Choice, Chooser
from edgebed.runs.size.plan import BASELINE, SizePlan, emulated
from edgebed.runs.size.storage import Sizes
from edgebed.runs.size.trials import Trials
from edgebed.runs.sweep.folder import SweepFolder
from edgebed.runs.sweep.tables import BySeed, Figures, sweep_table
from edgebed.runs.trial import tried
from edgebed.scenarios.settings.schema import Scenario

_SEARCH_ROWS = "search.csv"
_S_PER_JOB = 0.02  # to prepare a small run and sum it up


def answer(plan: SizePlan, folder: SweepFolder, machines: Machines, audience: Audience) -> None:
    """Runs the search, and writes its answer.

    A stopped search goes on in the same folder: it asks for the same runs again, and the journal has them.
    """
    runner = JobRunner(plan.sweep.inputs, folder.journal, machines, plan.sweep.memory_bytes)
    audience.note(_estimate(plan, machines.count(plan.sweep.memory_bytes)))
    with audience.progress() as begin:
        seeds = plan.sweep.seeds
        whole = Trials(plan, plan.scenario, seeds, runner, begin, "Confirming")
        quick = Trials(plan, plan.quick_scenario, seeds[:1], runner, begin, "Searching")
        if not quick.no_cache().of(plan.question.ranked):  # sequential pace gives no rates that overload a link
            quick = Trials(plan, plan.scenario, seeds[:1], runner, begin, "Searching")
        try:
            chooser = Chooser(plan, quick, whole)
            choices = chooser.choose()
        finally:
            with interrupts_deferred():
                folder.write_table(SWEEP_ROWS, sweep_table(plan.keys, whole.rows()))
                folder.write_table(_SEARCH_ROWS, sweep_table(plan.keys, quick.rows()))

        answers = {label: choice.sizes for label, choice in choices.items()}
        folder.restate(f"# Each scheme has the capacities that were found.\n{plan.answered(answers).to_toml()}")
        stored = _stored(plan, choices, chooser.knee, quick, whole)
        folder.write_json(SIZE, stored)
        if plan.verified:
            verified = _verified(plan, plan.verified, *next(iter(answers.items())), runner, begin)
            folder.write_json(SIZE, stored | {"verified": verified})
    folder.note(complete=True)


def _estimate(plan: SizePlan, workers: int) -> str:
    """Returns a sentence on how long the search will take.

    The numbers of runs are those that searches usually take. A run's time comes from a trial of its start.
    """
    question, tiers = plan.question, len(plan.storage.tiers)
    if question.by == "cost":
        quick_runs, whole_runs = 35 * tiers, 7 + tiers
    elif question.goal is not None:
        quick_runs, whole_runs = 40 * tiers, 15 + 2 * tiers
    elif question.budget:
        quick_runs, whole_runs = 25 * tiers, 6 + tiers
    else:
        quick_runs, whole_runs = 40 * tiers, 18 + tiers
    whole_runs *= len(plan.distinct_seeds)

    seconds = quick_runs * _seconds_each(plan, plan.quick_scenario) + whole_runs * _seconds_each(plan, plan.scenario)
    cores = f"{workers} idle cores" if workers > 1 else "an idle core"
    return (
        f"Each scheme takes about {quick_runs:,} quick runs to search and {whole_runs:,} whole runs to confirm. "
        f"That is about {timedelta(seconds=round(seconds / workers))} on {cores}."
    )


def _seconds_each(plan: SizePlan, scenario: Scenario) -> float:
    """Returns the time of one run of every scheme that caches."""
    experiment = plan.sweep.inputs.prepare(scenario)
    trials = [tried(experiment, choice) for choice in scenario.schemes if choice.entry.uses_caches]
    return sum(_S_PER_JOB + trial.warm_up_s + trial.model_s for trial in trials)


def _stored(
    plan: SizePlan, choices: Mapping[str, Choice], knee: float | None, quick: Trials, whole: Trials
) -> dict[str, Any]:
    question, storage = plan.question, plan.storage
    return {
        "format": FORMAT,
        "metric": question.ranked,
        "target": question.goal,
        "target_metric": None if question.goal is None else question.metric,
        "budget": plan.budget,
        "knee": None if knee is None else round(knee),
        "unit": storage.unit,
        "catalogue": storage.catalogue,
        "tiers": storage.tiers,
        "has_own_caches": plan.has_own_caches,
        "search_pace": quick.scenario.run.pace,
        "schemes": [
            _scheme(plan, label, choice, whole.figures[label])
            | {"refused": next(iter((whole.refused[label] | quick.refused[label]).values()), None)}
            for label, choice in choices.items()
        ],
        "no_cache": _estimates(whole.no_cache()),
        "verified": None,
    }


def _scheme(plan: SizePlan, label: str, choice: Choice, figures: Mapping[Sizes, BySeed]) -> dict[str, Any]:
    storage = plan.storage

    def point(sizes: Sizes) -> dict[str, Any]:
        by_seed = list(figures[sizes].of(plan.question.ranked).values())
        caches = dict(zip(storage.tiers, sizes, strict=True))
        return {"storage": storage.total(sizes), "caches": caches, **Estimate.of(by_seed)._asdict(), "by_seed": by_seed}

    def reaches(sizes: Sizes) -> bool | None:
        question = plan.question
        if question.goal is None:
            return None
        mean = Estimate.of(list(figures[sizes].of(question.metric).values())).mean
        return round(question.sign * (mean - question.goal), 9) >= 0

    def savings(sizes: Sizes) -> dict[str, dict[str, Any]]:
        return {name: value for name, value in _estimates(figures[sizes]).items() if name.startswith("saving.")}

    ends = choice.storage_range
    return {
        "scheme": label,
        "reached": choice.reached,
        **point(choice.sizes),
        "storage_range": ends and [None if end is None else storage.total(end) for end in ends],
        "figures": _estimates(figures[choice.sizes]),
        "curve": [point(sizes) | {"at_most": round(total)} for total, sizes in choice.curve.items()],
        "splits": [
            point(sizes) | {"reached": reaches(sizes), "savings": savings(sizes)}
            for sizes in dict.fromkeys([*choice.alone, choice.sizes])
        ],
    }


def _estimates(by_seed: BySeed) -> dict[str, dict[str, Any]]:
    names = dict.fromkeys(name for figures in by_seed.values() for name in numbers_of(figures))
    return {name: Estimate.of(list(by_seed.of(name).values()))._asdict() for name in names}


def _verified(
    plan: SizePlan, scenario: Scenario, label: str, sizes: Sizes, runner: JobRunner, begin: Begin
) -> dict[str, dict[str, Figures]]:
    """Runs the answer and no cache on both engines, with the first seed. Returns the figures by engine and scheme."""
    jobs = {
        engine: {name or BASELINE: plan.job(on_engine, name, sizes, scenario.seed) for name in (None, label)}
        for engine, on_engine in (("model", scenario), ("emulate", emulated(scenario)))
    }
    runner.run((job for pair in jobs.values() for job in pair.values()), begin)
    failures = [runner.failed[job.name] for pair in jobs.values() for job in pair.values() if job.name in runner.failed]
    if failures:
        raise RunFailed(f"the emulation for --verify failed: {failures[0].cause}")

    figures = {engine: {name: runner.done[job.name] for name, job in pair.items()} for engine, pair in jobs.items()}
    return {
        engine: {name: run | measured_savings(run, runs[BASELINE]) for name, run in runs.items()}
        for engine, runs in figures.items()
    }
