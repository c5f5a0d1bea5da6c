"""Whether kernels give the same rows on the virtual clock. docs/internals/tested.md has the commands.

kernels.py run FOLDER [SCENARIO]…    emulates the shortened scenarios, into a subfolder named after this kernel
kernels.py table FOLDER              compares each subfolder with this kernel's
"""

import csv
import os
import statistics
import sys
import time
from pathlib import Path

import edgebed

# By name: a built-in scenario, and the keys that shorten it. `nginx` and `shell` need the real clock.
CASES = {
    "default": ("default", {"schemes": ["cch"], "workload.requests": 100}),
    "quick": ("quick", {"schemes": ["cch"], "workload.requests": 60}),
    "mec": ("mec", {"schemes": ["cch"], "workload.requests": 40}),
    "video": ("video", {"schemes": ["cch"], "workload.requests": 6, "workload.length": "8s"}),
    "quick with 2% loss": (
        "quick",
        {"schemes": ["cch"], "workload.requests": 60, "workload.size": "50kB", "topology.backhaul": {"loss": "2%"}},
    ),
    "mec with loss and jitter": (
        "mec",
        {
            "schemes": ["cch"],
            "workload.requests": 20,
            "topology.access": {"rate": "50Mbit/s", "loss": "1%"},
            "topology.backhaul": {"rate": "200Mbit/s", "jitter": "4ms"},
        },
    ),
    "quick with an outage": (
        "quick",
        {
            "schemes": ["cch"],
            "workload.requests": 60,
            "workload.size": "50kB",
            "events": [{"kind": "link_down", "at": "0.2s", "lasts": "0.2s", "between": ["core", "cdn"]}],
        },
    ),
    "events": ("events", {"schemes": ["nrr:lru"], "workload.requests": 85, "workload.rate": "3/s"}),
    "fading": ("fading", {"schemes": ["cch"], "workload.requests": 50}),
    "baselines": ("baselines", {"schemes": ["nrr:lru", "hash:lru"], "workload.requests": 20}),
    "cars": ("cars", {"workload.requests": 15}),
    "cch-paper": ("cch-paper", {"schemes": ["cch"], "topology.cells": 10, "workload.requests": 30}),
    "expiry": ("expiry", {"schemes": ["cch"], "workload.requests": 40, "workload.rate": "4/s"}),
    "lvc": ("lvc", {"schemes": ["lvc"], "topology.ues": 12, "topology.radius_m": 60, "workload.requests": 8}),
    "mesh": ("mesh", {"schemes": ["p2pgreedy"], "workload.requests": 30}),
    "multitier": (
        "multitier",
        {"schemes": ["mitctc"], "topology.picos": 6, "topology.micros": 4, "workload.requests": 30},
    ),
    "octopus": ("octopus", {"schemes": ["octopus"], "workload.requests": 30}),
    "sizing": ("sizing", {"schemes": ["nrr:gdsf"], "workload.requests": 20}),
    "stale": ("stale", {"schemes": ["nrr:lru"], "workload.requests": 50}),
    "regions": ("regions", {"workload.requests": 60}),
    "overlap": ("overlap", {"schemes": ["qlru-delta"], "workload.requests": 40}),
    "drive": ("drive", {"schemes": ["prefetch"], "workload.requests": 2, "workload.length": "16s"}),
}
LONGEST_WARMUP = 2000


def shortened(case: str) -> dict:
    name, changes = CASES[case]
    scenario = edgebed.load(name)
    scenario["run"] |= {"report": False, "bound": False}
    scenario["workload"]["warmup"] = min(scenario["workload"]["warmup"], LONGEST_WARMUP)
    for key, value in changes.items():
        table, _, last = key.rpartition(".")
        (scenario[table] if table else scenario)[last] = value
    return scenario


def run(folder: Path, cases: list[str]) -> None:
    for case in cases or CASES:
        start = time.monotonic()
        try:
            results = edgebed.run(shortened(case), engine="emulate", out=folder / os.uname().release / case)
            outcome = ", ".join(sorted({summary["fidelity"]["verdict"] for summary in results.runs()}))
        except (edgebed.BadInput, edgebed.RunFailed) as error:
            outcome = str(error)
        print(f"{case}: {outcome} ({time.monotonic() - start:.0f} s)", flush=True)


def read_rows(result: Path) -> list[dict[str, str]]:
    with (result / "requests.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def mean_complete_ms(rows: list[dict[str, str]]) -> float:
    return statistics.mean(float(row["complete_ms"]) for row in rows if row["complete_ms"])


def compare(reference: Path, result: Path) -> str:
    if not (result / "summary.json").exists():
        return "no result"
    results = edgebed.Results(result)
    if not results.summary["complete"]:
        return "stopped"
    verdicts = {summary["fidelity"]["verdict"] for summary in results.runs()}
    remark = "".join(f", {verdict}" for verdict in verdicts - {"faithful"})
    expected, rows = read_rows(reference), read_rows(result)
    if rows == expected:
        return f"equal{remark}"
    differing = sum(row != other for row, other in zip(rows, expected, strict=False))
    gap = mean_complete_ms(rows) / mean_complete_ms(expected) - 1
    return f"{differing} rows differ, mean {gap:+.2%}{remark}"


def table(folder: Path) -> None:
    reference = folder / os.uname().release
    kernels = sorted(set(folder.iterdir()) - {reference})
    print(f"| scenario | rows | lost packets | {' | '.join(kernel.name for kernel in kernels)} |")
    print("| --- | --: | --: |" + " --- |" * len(kernels))
    for case in CASES:
        if (reference / case).exists():
            lost = sum(summary["lost_packets"] for summary in edgebed.Results(reference / case).runs())
            cells = [compare(reference / case, kernel / case) for kernel in kernels]
            print(f"| {case} | {len(read_rows(reference / case)):,} | {lost:,} | {' | '.join(cells)} |")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["run", folder, *cases]:
            run(Path(folder), cases)
        case ["table", folder]:
            table(Path(folder))
        case _:
            sys.exit(__doc__)
