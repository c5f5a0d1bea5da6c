"""How loading a trace grows with its length. Run: .venv/bin/python benchmarks/traces.py"""

import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from edgebed.experiment.build import Experiment
from edgebed.scenarios.settings.schema import Scenario

SMALL, LARGE = 1_000_000, 10_000_000
ROWS_AT_ONCE = 100_000


def write_trace(path: Path, requests: int) -> None:
    """Zipf 0.8 over a fifth as many objects as requests, so that the catalogue grows too."""
    random = np.random.default_rng(1)
    shares = np.cumsum(np.arange(1.0, requests // 5 + 1) ** -0.8)
    with path.open("w") as file:
        file.write("time,object,size,client\n")
        for first in range(0, requests, ROWS_AT_ONCE):
            objects = np.searchsorted(shares, random.uniform(0, shares[-1], ROWS_AT_ONCE)).tolist()
            clients = random.integers(50_000, size=ROWS_AT_ONCE).tolist()
            file.writelines(
                f"{1.7e9 + number / 100:.2f},/videos/{obj}.mp4,{1000 + obj * 7919 % 10**7},user{client}\n"
                for number, (obj, client) in enumerate(zip(objects, clients, strict=True), first)
            )


def load(path: Path, requests: int) -> tuple[float, int, float]:
    """CPU seconds from the file to a workload, its objects, and the process's peak megabytes."""
    scenario = Scenario.read({"schemes": ["ich"], "workload": {"kind": "trace", "file": str(path)}})
    start = time.process_time()
    workload = Experiment.build(scenario).workload
    seconds = time.process_time() - start
    assert len(workload.objects) == requests
    return seconds, len(workload.sizes), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def measure(requests: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, get_context("spawn")) as fresh_process:
        path = Path(folder, "trace.csv")
        write_trace(path, requests)
        seconds, objects, megabytes = fresh_process.submit(load, path, requests).result()
    print(f"{requests:,} requests for {objects:,} objects: {seconds:.1f} s, {megabytes:,.0f} MB")
    return seconds, megabytes


def main() -> None:
    # The small one runs on both sides of the large one, since the machine's speed drifts.
    (before, _), (large, megabytes), (after, _) = map(measure, (SMALL, LARGE, SMALL))
    print(f"{2 * large / (before + after):.1f} times the time (goal 12), in {megabytes:,.0f} MB (goal 1,500 MB)")


if __name__ == "__main__":
    main()
