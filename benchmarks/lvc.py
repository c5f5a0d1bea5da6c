"""LVC at the paper's size: its optimiser, and the model on 60,000 downloads. Run: .venv/bin/python benchmarks/lvc.py"""

import resource
import time
from collections.abc import Callable

from edgebed.experiment.build import Experiment
from edgebed.reproduce.papers.lvc import PAPER_DOWNLOADS, SPREAD, scenario
from edgebed.runs import runner
from edgebed.scenarios.settings.schema import Scenario

REPEATS = 3


def prepared(scheme: str) -> Experiment:
    tables = {**scenario(scheme, PAPER_DOWNLOADS), "run": {"engine": "model", "pace": "sequential"}}
    return runner.prepare(Scenario.read(tables))


def least_seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def seconds_to_place(scheme: str) -> float:
    """Returns the time from the demand to every store's contents."""
    experiment = prepared(scheme)
    return least_seconds(lambda: experiment.deploy(experiment.scenario.schemes[0]))


def seconds_to_run(scheme: str) -> float:
    """Returns the time from the scenario to its summary."""

    def run() -> None:
        experiment = prepared(scheme)
        runner.summarised(experiment, experiment.scenario.schemes[0])

    return least_seconds(run)


def main() -> None:
    for what, measure, baseline, goal_s in (
        ("places 5,000 videos of 5 layers", seconds_to_place, "randomcache", 2),
        (f"runs {PAPER_DOWNLOADS:,} downloads", seconds_to_run, "nocache", 10),
    ):
        baseline_s = measure(baseline)
        for scheme in ("lvc", SPREAD):
            seconds = measure(scheme)
            print(
                f"{scheme}: {what} in {seconds:.2f} s (goal {goal_s} s), "
                f"{seconds / baseline_s:.1f} times the time of {baseline}"
            )
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000:.0f} MB (goal 1,000 MB)")


if __name__ == "__main__":
    main()
