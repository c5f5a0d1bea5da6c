"""`edgebed size` on three tiers. Run: .venv/bin/python benchmarks/size_tiers.py day [N], or: … grids

`day` times a search beside one run of the scenario. It takes one in N (20) of the objects of `operator_day.py`, and as
small a share of 100 GB. `grids` compares the answers on random networks with every split in steps of a twelfth. Times
are processor time, the worker's included.
"""

import os
import random
import sys
import tempfile
import warnings
from itertools import product
from pathlib import Path

import operator_day

import edgebed

STEPS, BUDGET_OBJECTS = 12, 720
DELAY = "mean_access_delay_ms"


def timed(function, *arguments, **options):
    with tempfile.TemporaryDirectory() as out:
        start = sum(os.times()[:4])
        results = function(*arguments, out=out, **options)
        seconds = sum(os.times()[:4]) - start
        return seconds, results.answer()["schemes"][0] if function is edgebed.size else results.rows()


def day(one_in="20"):
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "day.csv")
        operator_day.write_day(log, int(one_in))
        gigabytes = 1 / int(one_in)
        caches = {"edge": f"{gigabytes:g}GB", "core": f"{20 * gigabytes:g}GB"}
        time_search(operator_day.scenario(log) | {"caches": caches}, f"{100 * gigabytes:g}GB")


def time_search(scenario, budget):
    scenario["run"] |= {"report": False, "rows": False}
    start = sum(os.times()[:4])
    with tempfile.TemporaryDirectory() as out:
        edgebed.run(scenario, out=out)
    run_s = sum(os.times()[:4]) - start

    search_s, best = timed(edgebed.size, scenario, budget=budget, jobs=1)
    for split in best["splits"]:
        print(f"{split['caches']}: saves {split['mean']:.2%} of the delay")
    print(
        f"The answer is {best['caches']}, with {best['figures']['origin_bytes']['mean'] / 1e9:.1f} GB from the origin."
    )
    verdict = "holds" if search_s <= 20 * run_s else "MISSED"
    print(f"It took {search_s:.0f} s, or {search_s / run_s:.1f} runs of {run_s:.1f} s (goal 20: {verdict}).")


def network(seed):
    """Return a scenario with two or three regions of two cells each, and random delays and demand."""
    draw = random.Random(seed)
    regions = [f"region{number}" for number in range(draw.choice((2, 3)))]
    cells = [f"cell{number}" for number in range(2 * len(regions))]
    links = [[cell, regions[number // 2], f"{draw.randint(1, 15)}ms"] for number, cell in enumerate(cells)]
    links += [[region, "hub", f"{draw.randint(3, 30)}ms"] for region in regions]
    links.append(["hub", "origin", f"{draw.randint(10, 40)}ms"])
    nodes = dict.fromkeys(cells, "station") | {region: {"role": "core", "group": "regional"} for region in regions}
    demand = {"alpha": draw.uniform(0.7, 1.2), "locality": f"{draw.choice((0, 20, 50))}%"}
    return {
        "seed": seed,
        "schemes": ["lce:lru"],
        "topology": {"kind": "file", "t0": "2ms", "links": links, "nodes": nodes | {"hub": "core", "origin": "origin"}},
        "workload": {"objects": 3000, "warmup": 5000, "requests": 5000, **demand},
        "run": {"engine": "model", "pace": "sequential", "report": False},
    }


def grids():
    for seed in range(1, 5):
        scenario = network(seed)
        cells = sum(role == "station" for role in scenario["topology"]["nodes"].values())
        step = BUDGET_OBJECTS // STEPS
        splits = [
            {
                "edge": edge * step // cells,
                "regional": regional * step * 2 // cells,
                "core": (STEPS - edge - regional) * step,
            }
            for edge, regional in product(range(STEPS + 1), repeat=2)
            if edge + regional <= STEPS
        ]
        _, grid = timed(edgebed.run_sweep, scenario, {"caches": splits}, jobs=1)
        _, best = timed(edgebed.size, scenario, budget=BUDGET_OBJECTS, seeds=1, jobs=1)
        excess = best["figures"][DELAY]["mean"] / min(grid[DELAY]) - 1
        verdict = "holds" if excess <= 0.01 else "MISSED"
        print(f"network {seed}: {best['caches']}, {excess:+.2%} on the grid's best (goal +1%: {verdict})", flush=True)


warnings.simplefilter("ignore")
{"day": day, "grids": grids}[sys.argv[1]](*sys.argv[2:])
