"""The real nginx beside `lce:lru` at timed pace, with the gap between their mean first bytes taken apart.

Run as root, on a quiet machine: .venv/bin/python benchmarks/nginx_gap.py
"""

import tempfile
from pathlib import Path

import numpy as np

import edgebed

SCENARIO = {
    "schemes": ["nginx", "lce:lru"],
    "topology": {"cells": 1, "t0": "20ms", "t1": "20ms", "t2": "1s"},
    "caches": {"edge": 50, "core": 0},
    "workload": {"objects": 1000, "warmup": 20_000, "requests": 2000, "rate": "50/s"},
    "run": {"report": False},
}


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        results = edgebed.run(SCENARIO, out=Path(scratch, "out"))
        rows = {name: np.array(column) for name, column in results.rows().items()}
        sizes = results.runs()[0]["counters"]
    print(f"At its peak, nginx held {sizes['peak_size'] / sizes['max_size'] - 1:.0%} more than its capacity.")
    outcomes = np.where(rows["joined"], "delayed hit", np.where(rows["tier"] == "edge", "hit", "miss"))
    is_nginx = rows["scheme"] == "nginx"
    for label, chosen in (("nginx", is_nginx), ("lce:lru", ~is_nginx)):
        shares = ", ".join(f"{np.mean(outcomes[chosen] == kind):.1%} {kind}" for kind in ("hit", "delayed hit", "miss"))
        print(f"{label}: {rows['first_byte_ms'][chosen].mean():.1f} ms; {shares}")
    gaps_ms = rows["first_byte_ms"][is_nginx] - rows["first_byte_ms"][~is_nginx]
    is_alike = outcomes[is_nginx] == outcomes[~is_nginx]
    is_delayed = outcomes[is_nginx] == "delayed hit"
    causes = {
        "delayed hits in both": is_alike & is_delayed,
        "another outcome": ~is_alike,
        "the same hit or miss": is_alike & ~is_delayed,
    }
    for cause, chosen in causes.items():
        print(
            f"{cause}: {chosen.mean():.1%} of the requests, {gaps_ms[chosen].sum() / len(gaps_ms):+.1f} ms of the gap"
        )


if __name__ == "__main__":
    main()
