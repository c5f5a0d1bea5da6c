"""The warm-up, against Che's approximation of the steady state."""

from pathlib import Path

import numpy as np
import pytest
import tomli
from scipy.optimize import brentq
from support import emulate, model


def steady_hit_ratio(objects, capacity, chance):
    """Che's approximation for an LRU that admits a miss with this chance (Martina, Garetto and Leonardi, 2014)."""
    shares = np.arange(1, objects + 1) ** -0.8
    shares /= shares.sum()

    def held(stay):
        asked_again = 1 - np.exp(-shares * stay)
        return chance * asked_again / (1 - asked_again + chance * asked_again)

    return shares @ held(brentq(lambda stay: held(stay).sum() - capacity, 1, 1e6))


def test_by_default_a_generated_workload_is_measured_in_the_steady_state():
    results = model(
        schemes=["lce:lru", "prob:lru"],
        topology={"cells": 2},
        caches={"edge": 500, "core": 0},
        workload={"objects": 2000, "warmup": None, "requests": 20_000},
        run={"pace": "sequential", "rows": False},
    )
    for label, chance in (("lce:lru", 1), ("prob:lru", 0.2)):
        assert results.runs[label]["hit_ratio"] == pytest.approx(steady_hit_ratio(2000, 500, chance), abs=0.01)
    assert tomli.loads((results.folder / "scenario.toml").read_text())["workload"]["warmup"] > 10_000


@pytest.mark.parametrize(
    "workload",
    [
        {"kind": "zipf", "objects": 500, "size_max": "50kB"},
        {"kind": "shotnoise", "objects": 200},
        {"kind": "layered", "videos": 100, "layers": ["9kB", "8kB"], "popularity": "learned"},
    ],
    ids=lambda workload: workload["kind"],
)
def test_a_longer_warm_up_changes_nothing(workload):
    def hit_ratio(warmup):
        keys = workload | {"warmup": warmup, "requests": 15_000}
        caches = {"edge": "300kB", "core": "600kB"}
        results = model(schemes=["prob:lru"], caches=caches, workload=keys, run={"pace": "sequential", "rows": False})
        return results.runs["prob:lru"]["hit_ratio"]

    assert hit_ratio("auto") == pytest.approx(hit_ratio(30_000), abs=0.04)


ONE_CELL = """
from edgebed import Part, Scheme

class Counter(Part):
    count = 0
    def on_request(self, request, held, role):
        self.count += request.index < 0
    def figures(self):
        return self.count

class FirstCell(Scheme):
    def part(self, node):
        return Counter()
    def choose_cell(self, request, rates, users, delays_ms):
        return 0
    def place(self, demand):
        self.by_cell = demand.sum(axis=1).tolist()
        return {}
    def figures(self):
        return {"demand": self.by_cell}
"""


@pytest.mark.parametrize(
    ("engine", "keys"), [(model, {}), (model, {"ttl": "5s"}), pytest.param(emulate, {}, marks=pytest.mark.emulation)]
)
def test_the_scheme_chooses_the_cells_of_the_warm_up_too(engine, keys):
    Path("first.py").write_text(ONE_CELL)
    workload = keys | {"warmup": 90, "requests": 5}
    results = engine(schemes=[str(Path("first.py").absolute())], topology={"radio": {}}, workload=workload)
    figures = results.runs["first"]["figures"]
    assert figures["demand"] == [90, 0, 0]
    assert [figures["caches"][station] for station in ("bs0", "bs1", "bs2")] == [90, 0, 0]
