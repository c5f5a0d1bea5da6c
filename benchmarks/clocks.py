"""The virtual clock's speed, beside the real clock's. Run: sudo .venv/bin/python benchmarks/clocks.py [PART]…"""

import tempfile
import time
from pathlib import Path
from typing import Any

from harness import Tables, run_parts, show

import edgebed

ROOT = Path(__file__).absolute().parents[1]
UMASS = ROOT.parent / "shared/data/requests/youtube.parsed.012908.S1.dat"
GENERATED_DAY = {"kind": "zipf", "objects": 22_000, "warmup": 0, "requests": 35_125, "rate": "0.4065/s"}


def timed(tables: Tables, **run: object) -> tuple[float, dict[str, Any]]:
    """The first scheme, with the set-up."""
    chosen = tables | {"schemes": tables["schemes"][:1], "run": tables["run"] | {"report": False, **run}}
    with tempfile.TemporaryDirectory() as folder:
        start = time.monotonic()
        (summary,) = edgebed.run(chosen, out=folder).runs()
        return time.monotonic() - start, summary


def compare(case: str) -> None:
    tables = edgebed.load(ROOT / "tests/data/cases" / f"{case}.toml")
    (virtual_s, virtual), (base_s, base) = timed(tables), timed(tables, dilation="auto", congestion="reno")
    figure, baseline = (
        f"{seconds:.0f} s, for a mean completion of {run['mean_complete_ms']:.2f} ms ({run['fidelity']['verdict']})"
        for seconds, run in ((virtual_s, virtual), (base_s, base))
    )
    show(
        case,
        figure,
        f"{baseline} at dilation {base['fidelity']['dilation']:g}",
        "half its time",
        virtual_s <= base_s / 2,
    )


def busy() -> None:
    compare("busy")


def mec() -> None:
    compare("mec")


def umass_day() -> None:
    """Without the real file (see docs/internals/tested.md), a generated day has as many requests."""
    name = "the UMass trace" if UMASS.exists() else "a generated day"
    workload = {"kind": "trace", "file": UMASS} if UMASS.exists() else GENERATED_DAY
    tables = edgebed.load("default") | {"schemes": ["cch"], "workload": workload}
    seconds, run = timed(tables)
    figure = f"{run['requests']:,} requests in {seconds:.0f} s ({run['fidelity']['verdict']})"
    show(f"{name} at its own times", figure, "a day", "5 minutes", seconds < 300)


if __name__ == "__main__":
    run_parts(busy, mec, umass_day)
