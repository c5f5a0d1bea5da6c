"""Loading a long trace, against pyarrow's own time for the file. Run: .venv/bin/python benchmarks/traces.py"""

import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from edgebed.experiment.build import Experiment
from edgebed.scenarios.settings.schema import Scenario

REQUESTS, ROWS_AT_ONCE = 10_000_000, 500_000


def write_trace(path: Path) -> None:
    """Zipf 0.8 over a fifth as many objects as requests."""
    random = np.random.default_rng(1)
    shares = np.cumsum(np.arange(1.0, REQUESTS // 5 + 1) ** -0.8)
    with path.open("wb") as file:
        file.write(b"time,object,size,client\n")
        for first in range(0, REQUESTS, ROWS_AT_ONCE):
            objects = np.searchsorted(shares, random.uniform(0, shares[-1], ROWS_AT_ONCE))
            clients = random.integers(50_000, size=ROWS_AT_ONCE)
            columns = {
                "time": (170_000_000_000 + np.arange(first, first + ROWS_AT_ONCE)) / 100,
                "object": pc.binary_join_element_wise("/videos/", pc.cast(objects, "string"), ".mp4", ""),
                "size": 1000 + objects * 7919 % 10**7,
                "client": pc.binary_join_element_wise("user", pc.cast(clients, "string"), ""),
            }
            options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
            pyarrow.csv.write_csv(pa.table(columns), file, options)


def parse(path: Path) -> None:
    pyarrow.csv.read_csv(path, pyarrow.csv.ReadOptions(use_threads=False))


def parse_and_number(path: Path) -> None:
    """The least that any reader of a trace must do."""
    table = pyarrow.csv.read_csv(path, pyarrow.csv.ReadOptions(use_threads=False))
    for name in ("object", "client"):
        table[name].dictionary_encode()


def load(path: Path) -> None:
    scenario = Scenario.read({"schemes": ["ich"], "workload": {"kind": "trace", "file": str(path)}})
    assert len(Experiment.build(scenario).workload.objects) == REQUESTS


def timed(job: Callable[[Path], None], path: Path) -> tuple[float, float]:
    """CPU seconds, and the process's peak megabytes."""
    start = time.process_time()
    job(path)
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def main() -> None:
    seconds = {}
    with tempfile.TemporaryDirectory() as folder:
        write_trace(path := Path(folder, "trace.csv"))
        for job in (parse, load, parse_and_number):
            with ProcessPoolExecutor(1, get_context("spawn")) as fresh_process:
                seconds[job], megabytes = fresh_process.submit(timed, job, path).result()
            print(f"{job.__name__}: {seconds[job]:.1f} s, {megabytes:,.0f} MB")
    print(
        f"{seconds[load] / seconds[parse]:.1f} times pyarrow's parsing (goal 3), "
        f"and {seconds[load] / seconds[parse_and_number]:.1f} times that with names numbered"
    )


if __name__ == "__main__":
    main()
