"""The virtual clock's speed, beside the real clock's. Run: sudo .venv/bin/python benchmarks/clocks.py [PART]…"""

import tempfile
import time
from pathlib import Path
from typing import Any

from harness import Tables, run_parts, show

import edgebed

SHARED = Path(__file__).absolute().parents[2] / "shared"


def timed(tables: Tables, **run: object) -> tuple[float, dict[str, Any]]:
    """The first scheme, with the set-up."""
    chosen = tables | {"schemes": tables["schemes"][:1], "run": tables["run"] | {"report": False, **run}}
    with tempfile.TemporaryDirectory() as folder:
        start = time.monotonic()
        (summary,) = edgebed.run(chosen, out=folder).runs()
        return time.monotonic() - start, summary


def compare(case: str) -> None:
    tables = edgebed.load(SHARED / "cases" / f"{case}.toml")
    (own_s, own), (base_s, base) = timed(tables), timed(tables, dilation="auto", congestion="reno")
    figure, baseline = (
        f"{seconds:.0f} s, for a mean completion of {run['mean_complete_ms']:.2f} ms ({run['fidelity']['verdict']})"
        for seconds, run in ((own_s, own), (base_s, base))
    )
    show(case, figure, f"{baseline} at dilation {base['fidelity']['dilation']:g}", "half its time", own_s <= base_s / 2)


def busy() -> None:
    compare("busy")


def mec() -> None:
    compare("mec")


def umass_day() -> None:
    trace = {"kind": "trace", "file": SHARED / "data/requests/youtube.parsed.012908.S1.dat"}
    tables = edgebed.load("default") | {"schemes": ["cch"], "workload": trace}
    seconds, run = timed(tables)
    figure = f"{run['requests']:,} requests in {seconds:.0f} s ({run['fidelity']['verdict']})"
    show("the UMass trace at its own times", figure, "a day", "5 minutes", seconds < 300)


if __name__ == "__main__":
    run_parts(busy, mec, umass_day)
