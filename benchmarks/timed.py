"""The timed model's speed, beside another checkout's and beside the virtual clock.

.venv/bin/python benchmarks/timed.py released PYTHON   # PYTHON runs edgebed 0.1.0, which is commit 900a19d
sudo .venv/bin/python benchmarks/timed.py shared_links
"""

import statistics
import subprocess
import sys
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
REQUESTS, ROUNDS = 200_000, 3
# It uses only what both releases' manuals show. The run of one request takes the set-up out.
TIMING = f"""
import tempfile, time, edgebed
def seconds(requests):
    with tempfile.TemporaryDirectory() as folder:
        path = folder + "/timed.toml"
        with open(path, "w") as file:
            file.write('''schemes = ["lce:lru"]
                caches = {{ edge = 100, core = 1000 }}
                workload = {{ objects = 10000, alpha = 0.8, warmup = 0, requests = %d }}
                run = {{ engine = "model", rows = false, bound = false, report = false }}''' % requests)
        start = time.process_time()
        edgebed.run(edgebed.load(path), out=folder + "/out")
        return time.process_time() - start
seconds(1)
print(seconds({REQUESTS}) - seconds(1))
"""


def released(python: str) -> None:
    def seconds(interpreter: str) -> float:
        return float(subprocess.run([interpreter, "-c", TIMING], capture_output=True, check=True, cwd="/").stdout)

    pairs = [(seconds(sys.executable), seconds(python)) for _ in range(ROUNDS)]
    ours, theirs = (REQUESTS / statistics.median(times) for times in zip(*pairs, strict=True))
    factor = statistics.median(old / new for new, old in pairs)
    figure = f"{ours:,.0f} requests/s, {factor:.1f} times as fast"
    show("lce:lru on links that only delay", figure, f"{theirs:,.0f} requests/s", "5 times", factor >= 5)


def shared_links() -> None:
    """Of the measured requests alone. Both engines have the same warm-up, and the network's set-up is left out."""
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
    {"released": released, "shared_links": shared_links}[sys.argv[1]](*sys.argv[2:])
