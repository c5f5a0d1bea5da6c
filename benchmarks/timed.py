"""The model's speed on shared links, beside the virtual clock's. Run: sudo .venv/bin/python benchmarks/timed.py"""

import statistics
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from harness import show

from edgebed.emulation.engine import EmulationEngine
from edgebed.experiment.record import Record
from edgebed.model.engine import ModelEngine, warmed_up
from edgebed.runs import runner
from edgebed.scenarios.settings.reader import load

CASES = Path(__file__).parent.parent / "tests" / "data" / "cases"
ROUNDS = 3


def shared_links() -> None:
    """Time the measured requests alone. Both engines have the same warm-up, and the network's set-up is left out."""
    scenario = load(CASES / "mec.toml")
    emulated = runner.prepare(scenario)
    modelled = runner.prepare(replace(scenario, run=scenario.run.model_copy(update={"engine": "model"})))

    def seconds(experiment, engine) -> float:
        total = 0.0
        for choice in scenario.schemes:
            deployment = warmed_up(experiment, choice, lambda _: None)
            record = Record(experiment.topology, experiment.workload.measured_count)
            start = time.perf_counter()
            engine.measure(deployment, record, lambda _: None)
            total += time.perf_counter() - start
        return total

    with closing(EmulationEngine(emulated, None)) as engine:
        engine.start()
        slow = seconds(emulated, engine)
    quick = statistics.median(seconds(modelled, ModelEngine(modelled)) for _ in range(ROUNDS))
    figure = f"{quick:.3f} s, {slow / quick:.0f} times as fast"
    show("mec.toml in the model", figure, f"{slow:.1f} s on the virtual clock", "300 times", slow / quick >= 300)


if __name__ == "__main__":
    shared_links()
