"""A user's policy for eviction or admission, under the built-in strategies."""

import inspect
import re
import shutil
from pathlib import Path

import pytest
from support import ROOT, edgebed, emulate, model, scenario_file, tables, trace_file

import edgebed as api
from edgebed.schemes.classic import STRATEGIES
from edgebed.schemes.policies import POLICIES

LRU = """from edgebed import Policy

class Lru(Policy):
    def __init__(self, world, node, options):
        self.oldest_first = []

    def on_insert(self, request):
        self.oldest_first.append(request.obj)

    def on_hit(self, request):
        self.oldest_first.remove(request.obj)
        self.oldest_first.append(request.obj)

    def evict(self, request, held):
        return self.oldest_first.pop(0)
"""
BYTES = {"caches": {"edge": "40kB", "core": "80kB"}, "workload": {"size": "1kB", "size_max": "50kB", "warmup": 50}}


def program(source):
    Path("mine.py").write_text(source)
    return Path("mine.py").absolute()


def rows(results, scheme):
    return [row | {"scheme": None} for row in results.rows(scheme)]


@pytest.mark.parametrize(
    ("run", "strategies", "pace"),
    [
        (model, STRATEGIES, "sequential"),
        (model, STRATEGIES, "timed"),
        pytest.param(emulate, ["lce", "nrr"], "timed", marks=pytest.mark.emulation),
    ],
)
def test_a_users_lru_gives_the_rows_of_ours(run, strategies, pace):
    names = [f"{strategy}:{policy}" for strategy in strategies for policy in ("lru", program(LRU))]
    workload = BYTES["workload"] | {"requests": 200 if run is model else 60}
    results = run(schemes=names, caches=BYTES["caches"], workload=workload, run={"pace": pace})
    assert "peer" in results.column("tier", "nrr:mine")
    for strategy in strategies:
        assert rows(results, f"{strategy}:mine") == rows(results, f"{strategy}:lru")


def test_a_built_in_policy_that_is_copied_to_a_file_gives_the_same_rows():
    names = [name for name in POLICIES if name != "belady"]
    copies = [shutil.copy(inspect.getfile(POLICIES[name]), Path(f"my_{name}.py").absolute()) for name in names]
    workload = BYTES["workload"] | {"requests": 300, "size_max": "6kB"}
    results = model(schemes=[f"lce:{name}" for name in (*names, *copies)], caches=BYTES["caches"], workload=workload)
    for name in names:
        assert rows(results, f"lce:my_{name}") == rows(results, f"lce:{name}")
    assert len({str(rows(results, f"lce:{name}")) for name in names}) == len(names)


def test_the_manuals_policy_runs_beside_its_scenario_and_again_from_the_result():
    Path("study").mkdir()
    Path("study/mine.py").write_text(
        re.search(r"```python\n(.*?)```", (ROOT / "docs/guides/own-schemes.md").read_text(), re.S)[1]
    )
    workload = {"file": trace_file([(0, obj) for obj in "aaabbccab"])}
    changes = {"caches": {"edge": 2, "core": 0}, "workload": workload, "run": {"pace": "sequential"}}
    scenario_file(schemes=["lce:mine.py"], **changes).rename("study/it.toml")
    first = api.run("study/it.toml").folder
    tiers = api.run(first / "scenario.toml").rows()["tier"]
    assert [place for place, tier in enumerate(tiers) if tier == "edge"] == [2, 7]  # c took the place of b, not of a


class Takes(api.Options):
    largest_number: int = 0


class Picky(api.Policy):
    takes = Takes

    def admit(self, request):
        return request.obj <= self.options.largest_number


def test_a_class_takes_options_beside_those_of_its_strategy():
    def hit_ratio(**options):
        return api.run(tables([{"name": ("prob", Picky)} | options])).runs()[0]["hit_ratio"]

    assert hit_ratio(p=0.0, largest_number=99) == hit_ratio(p=1.0, largest_number=-1) == 0
    assert (
        hit_ratio(p=1.0, largest_number=99) == api.run(tables([{"name": "prob:lru", "p": 1.0}])).runs()[0]["hit_ratio"]
    )


@pytest.mark.parametrize(
    ("name", "member", "status", "said"),
    [
        ("{}", "pass", 2, 'needs a strategy, as in "lce:mine.py"'),
        ("nrx:mine.py", "pass", 2, "Did you mean 'nrr'"),
        ("lce:{}", "def __init__(self): pass", 2, "line 3, in __init__: .* Write __init__.self, world, node, options"),
        ("lce:{}", "def on_evict(self, obj): pass", 2, "line 3, in on_evict: edgebed knows no on_evict"),
        ("lce:{}", "def admit(self, request): pass", 1, "line 3, in admit: it returned None"),
        ("lcd:{}", "def evict(self, request, held): return -1", 1, "line 3, in evict: .* does not hold"),
        ("nrr:{}", "def on_hit(self, request): 1 / 0", 1, "line 3, in on_hit: ZeroDiv.*\nIt was called at .* for req"),
    ],
)
def test_a_fault_names_the_line_or_the_fix(name, member, status, said):
    file = program(f"from edgebed import Policy\nclass Mine(Policy):\n    {member}\n")
    outcome = edgebed("run", scenario_file(schemes=[name.format(file)]))
    assert outcome.exit_code == status and re.search(said, outcome.stderr), outcome.stderr


TIMING = """
import numpy as np
from edgebed import Keep, Part, Policy, Scheme

class Notes(Policy):
    def __init__(self, world, node, options):
        self.heard = []
    def on_fetched(self, request, fetch):
        self.heard.append([request.index, *fetch])
    def figures(self):
        return self.heard

class KeepsSlow(Part):
    slowest = np.zeros(1)
    def on_fetched(self, request, fetch):
        self.slowest = np.maximum(self.slowest, fetch.first_byte_ms)
        return [Keep(request.obj)] if fetch.first_byte_ms > 110 else []
    def figures(self):
        return {"slowest": self.slowest}

class Mine(Scheme):
    def part(self, node):
        return KeepsSlow()
    def final_figures(self, by_cache):
        return {"slowest": [by_cache[node]["slowest"][0] for node in sorted(by_cache)]}
"""


@pytest.mark.parametrize(
    ("run", "pace"),
    [(model, "sequential"), (model, "timed"), pytest.param(emulate, "timed", marks=pytest.mark.emulation)],
)
def test_parts_and_policies_hear_their_fetches_delay_and_report_at_the_end(run, pace):
    file = program(TIMING)
    results = run(
        schemes=[str(file), f"nrr:{file}"],
        topology={"cells": 2},
        workload={"file": trace_file([(0, 0, "x"), (1, 1, "x"), (2, 0, "x")], ("time", "cell", "object"))},
        run={"pace": pace},
    )
    assert results.runs["nrr:mine"]["figures"]["caches"] == {
        "bs0": [[0, ["core", "cdn"], 130, 130]],
        "bs1": [[1, ["core"], 30, 30]],
        "core": [[0, ["cdn"], 100, 100]],
    }
    assert results.runs["mine"]["figures"] == {"slowest": [130, 130, 100]}
    assert results.column("tier", "mine") == ["origin", "origin", "edge"] and results.runs["mine"]["fill_bytes"] == 0
