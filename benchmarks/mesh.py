"""How the model's time grows with a mesh's cells. Run: .venv/bin/python benchmarks/mesh.py"""

import resource
import subprocess
import sys
import tempfile
import time
from itertools import permutations
from pathlib import Path

from harness import run_parts, show

from edgebed.topologies.mesh import Mesh

_CASE = Path(__file__).parent.parent / "tests" / "data" / "cases" / "mesh250.toml"


def _run_seconds(cells: int) -> float:
    """Returns the processor time of the whole command."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as folder:
        command = ["run", str(_CASE), "--set", f"topology.cells={cells}", "--out", f"{folder}/out"]
        subprocess.run([sys.executable, "-m", "edgebed", *command], check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def whole_run() -> None:
    small, large = _run_seconds(25), _run_seconds(250)
    figure = f"{large:.1f} s, {large / small:.1f} times as long"
    show("mesh250.toml", figure, f"{small:.1f} s with 25 cells", "at most 15 times", large <= 15 * small)


def _microseconds_a_pair(cells: int) -> float:
    topology, start = Mesh(cells=cells).build(1), time.process_time()
    for a, b in permutations(topology.caches, 2):
        topology.rtt_ms(a, b)
    return 1e6 * (time.process_time() - start) / (cells * (cells - 1))


def round_trips() -> None:
    small, large = (min(_microseconds_a_pair(cells) for _ in range(3)) for cells in (25, 250))
    figure, baseline = f"{large:.1f} µs a pair", f"{small:.1f} µs with 25 cells"
    show("All round trips of 250 cells", figure, baseline, "at most 1.5 times", large <= 1.5 * small)


if __name__ == "__main__":
    run_parts(whole_run, round_trips)
