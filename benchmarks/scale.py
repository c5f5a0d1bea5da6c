"""What a request costs on the virtual clock as the network grows.

Run: sudo .venv/bin/python benchmarks/scale.py [--against CHECKOUT] [CASE]…

A request's cost is the processor time of all processes in a long run, less that of a run with one request.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w
from usage import THIS_CHECKOUT, Usage, usage_of

GEANT_FILE = THIS_CHECKOUT.parent / "shared/data/topology/Geant2012.graphml"
MOST_GROWTH, MOST_BYTES = 2, 1.5e9

Tables = dict[str, Any]


class Case(NamedTuple):
    scenario: Tables
    requests: int


def tree(cells: int) -> Tables:
    return {
        "schemes": ["cch"],
        "topology": {"cells": cells, "t0": "10ms", "t1": "30ms", "t2": "100ms"},
        "caches": {"edge": 20, "core": 100},
        "workload": {"objects": 2000, "warmup": 20_000, "rate": "200/s"},
    }


def ring(cells: int) -> Tables:
    return tree(cells) | {"schemes": ["nrr:lru"], "topology": {"kind": "mesh", "cells": cells}, "caches": {"edge": 20}}


GEANT = ring(0) | {
    "schemes": ["lce:lru"],
    "topology": {"kind": "file", "file": str(GEANT_FILE)},
}
MEC = {
    "schemes": ["cch"],
    "topology": {"cells": 7, "t0": "2ms", "t1": "5ms", "t2": "30ms"}
    | {"access": {"rate": "100Mbit/s"}, "fronthaul": {"rate": "1Gbit/s"}, "backhaul": {"rate": "1Gbit/s"}},
    "caches": {"edge": "2%", "core": "10%"},
    "workload": {"kind": "trace", "file": str(THIS_CHECKOUT / "tests/data/cases/mec.csv.gz"), "warmup": 49_000},
}
CASES = {
    "tree7": Case(tree(7), 4000),
    "tree100": Case(tree(100), 4000),
    # Without the real file (see docs/internals/tested.md), a ring of as many nodes stands in.
    **({"geant": Case(GEANT, 1500)} if GEANT_FILE.exists() else {"ring40": Case(ring(40), 1500)}),
    "mec": Case(MEC, 1000),
    "tree1000": Case(tree(1000), 10_000),
    "ring7": Case(ring(7), 4000),
    "ring1000": Case(ring(1000), 10_000),
}


def emulate(scenario: Tables, requests: int, checkout: Path) -> Usage:
    workload = scenario["workload"] | {"requests": requests}
    tables = scenario | {"workload": workload, "run": {"report": False, "bound": False}}
    with tempfile.TemporaryDirectory() as folder:
        path, out = Path(folder, "scenario.toml"), Path(folder, "out")
        path.write_text(tomli_w.dumps(tables))
        usage = usage_of(["run", path, "--out", out], checkout)
        (run,) = json.loads((out / "summary.json").read_text())["runs"]
    if run["failed"] or run["fidelity"]["verdict"] != "faithful":
        sys.exit(f"A run with {checkout} had {run['failed']} failures and was {run['fidelity']['verdict']}.")
    return usage


def cost_ms(name: str, checkout: Path) -> float:
    scenario, requests = CASES[name]
    set_up, whole = emulate(scenario, 1, checkout), emulate(scenario, requests, checkout)
    each_ms = 1000 * (whole.cpu_s - set_up.cpu_s) / (requests - 1)
    print(
        f"{name}, {'this' if checkout == THIS_CHECKOUT else 'the other'} checkout: {each_ms:.2f} ms a request, "
        f"{set_up.cpu_s:.1f} s for all else, and {whole.peak_bytes / 1e6:,.0f} MB.",
        flush=True,
    )
    if name == "tree1000":
        judge("memory in GB", whole.peak_bytes / 1e9, most=MOST_BYTES / 1e9)
    return each_ms


def judge(what: str, figure: float, most: float) -> None:
    print(f"  {what}: {figure:.2f}. Target: at most {most:g}. {'Met' if figure <= most else 'MISSED'}.", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"{', '.join(CASES)}; by default all")
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="also runs each case with that checkout")
    options = parser.parse_args()
    costs_ms = {}
    for name in options.cases or CASES:
        costs_ms[name] = cost_ms(name, THIS_CHECKOUT)
        if options.against:
            print(f"  times as fast: {cost_ms(name, options.against.absolute()) / costs_ms[name]:.2f}", flush=True)
        small = name.replace("1000", "7")
        if small != name and small in costs_ms:
            judge(f"times the cost on {small}", costs_ms[name] / costs_ms[small], most=MOST_GROWTH)


if __name__ == "__main__":
    main()
