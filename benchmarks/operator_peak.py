"""Emulates ten minutes of an operator's evening peak, on 100 cells with full caches, beside the model.

`operator_day.py` generates the log. Run: sudo .venv/bin/python benchmarks/operator_peak.py
"""

import json
import tempfile
from pathlib import Path
from typing import Any

import operator_day
import tomli_w
from usage import usage_of

MOST_BYTES, MOST_GAP = 4e9, 0.1
# The day until 21:00 fills the caches.
PEAK = ("workload.warmup=21h", "workload.duration=1270min", "run.report=false")


def run_peak(scenario: Path, engine: str) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "out")
        usage = usage_of(["run", scenario, "--engine", engine, "--out", out, *(f"--set={s}" for s in PEAK)])
        (run,) = json.loads((out / "summary.json").read_text())["runs"]
    print(
        f"{engine}: {run['requests']:,} requests for {run['link_classes']['access']['bytes'] / 1e9:.1f} GB, of which "
        f"{run['failed']} failed, with {run['placed_bytes'] / 1e9:.0f} GB in the caches. "
        f"Hits {run['hit_ratio']:.2%}, first byte {run['mean_access_delay_ms']:.1f} ms, "
        f"completion {run['mean_complete_ms']:.1f} ms. "
        f"It took {usage.cpu_s:.0f} s of processor time and {usage.peak_bytes / 1e9:.2f} GB.",
        flush=True,
    )
    return {"peak_bytes": usage.peak_bytes, **run}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        log, scenario = Path(folder, "day.csv"), Path(folder, "day.toml")
        operator_day.write_day(log)
        scenario.write_text(tomli_w.dumps(operator_day.scenario(log)))
        model, emulation = (run_peak(scenario, engine) for engine in ("model", "emulate"))
    gap = emulation["mean_complete_ms"] / model["mean_complete_ms"] - 1
    verdict = emulation["fidelity"]["verdict"]
    is_met = abs(gap) <= MOST_GAP and emulation["peak_bytes"] < MOST_BYTES and verdict == "faithful"
    print(
        f"The emulation is {verdict}, and its completion differs from the model's by {gap:+.1%}. "
        f"Target: within {MOST_GAP:.0%}, in under {MOST_BYTES / 1e9:g} GB. {'Met' if is_met else 'MISSED'}."
    )


if __name__ == "__main__":
    main()
