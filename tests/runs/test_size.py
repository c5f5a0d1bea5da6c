"""`edgebed size`."""

import gzip
import json
import re
import shlex
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, Results, edgebed, scenario_file, shared, tables, trace_file

import edgebed as api
from edgebed.runs.jobs import workers
from edgebed.runs.size.search import Search
from edgebed.runs.size.storage import Storage

ONE_CACHE = {"schemes": ["lce:lru"], "topology": {"cells": 1}, "run": {"pace": "sequential"}}
OBJECTS = np.random.default_rng(1).zipf(1.3, 400) % 90


@pytest.fixture
def in_process(monkeypatch):
    """Spares each test a worker's start."""

    def spread(_pool, work, jobs, _processes):
        return ((job, workers.attempt(work, job)) for job in jobs)

    monkeypatch.setattr(workers.Pool, "spread", spread)


def one_cache():
    return tables(workload={"file": trace_file((0, obj) for obj in OBJECTS)}, **ONE_CACHE)


def lru_hit_ratio(capacity):
    """By stack distances: a request hits if fewer other objects than that were asked for since its last."""
    stack, hits = [], 0
    for obj in OBJECTS:
        if obj in stack:
            hits += stack.index(obj) < capacity
            stack.remove(obj)
        stack.insert(0, obj)
    return hits / len(OBJECTS)


def test_the_curve_of_one_lru_cache_is_that_of_the_stack_distances(in_process):
    answer = api.size(one_cache(), by="bytes", tiers=["edge"], seeds=1).answer()
    curve = {point["at_most"]: point for point in answer["schemes"][0]["curve"]}
    assert (min(curve), max(curve)) == (0, len(set(OBJECTS))) and len(curve) > 9
    assert all(point["mean"] == lru_hit_ratio(point["storage"]) for point in curve.values())
    assert all(lru_hit_ratio(most - 1) <= point["mean"] <= lru_hit_ratio(most) for most, point in curve.items())
    above = {size: lru_hit_ratio(size) - size / max(curve) * lru_hit_ratio(max(curve)) for size in range(max(curve))}
    assert above[answer["schemes"][0]["storage"]] > 0.97 * max(above.values())


# A hit takes 10 ms, and a miss 140 ms.
@pytest.mark.parametrize(("target", "hit_ratio"), [("65%", 0.7), ("75 ms", 0.5), ("60% within 10ms", 0.6)])
def test_a_target_gets_the_least_storage_that_reaches_it(in_process, target, hit_ratio):
    (found,) = api.size(one_cache(), target=target, tiers=["edge"], seeds=1).answer()["schemes"]
    assert found["reached"] and found["storage"] == next(n for n in range(90) if lru_hit_ratio(n) >= hit_ratio)


def test_a_target_out_of_reach_is_said_to_be_so_with_the_best(in_process):
    file = scenario_file(workload={"file": trace_file((0, obj) for obj in OBJECTS)}, **ONE_CACHE)
    outcome = edgebed("size", file, "--target", "99%", "--by", "bytes", "--seeds", 1)
    assert outcome.exit_code == 0 and "No cache reaches a saving of 99% of the origin's bytes" in outcome.stdout
    assert f"At best lce:lru saves {lru_hit_ratio(90):.1%}" in outcome.stdout


def test_the_search_finds_a_peak_that_leaves_storage_unused():
    def gain(edge, core):  # a huge object fits in the core from 400 on, and spoils it
        return np.log1p(edge) + 2 * np.log1p(core) - 9 * (core >= 400) - 9 * (edge >= 40)

    gains = {"a": {}}

    def run(wanted):
        gains["a"] |= {sizes: [gain(*sizes)] for sizes in wanted.get("a", ())}
        return gains

    search = Search(Storage({"edge": 7, "core": 1}, "objects", 5000), ["a"], run)
    search.split(1000)
    best = max(gain(edge, core) for edge, core in product(range(50), range(500)))
    assert gain(*search.best("a", 1000)) > 0.99 * best and len(gains["a"]) < 120


def test_a_search_resumes_and_its_scenario_repeats_the_answer(in_process):
    file = scenario_file(schemes=["lce:lru", "nocache"], caches={"largest": "1MB"}, run={"pace": "sequential"})
    command = ["size", file, "--budget", "12", "--seeds", 2, "--out", "s"]
    assert edgebed(*command).exit_code == 0
    answer, runs = Path("s/size.json").read_text(), Path("s/runs.jsonl").read_text().splitlines(keepends=True)
    Path("s/runs.jsonl").write_text("".join(runs[:-3]))
    again = edgebed(*command)
    assert sum(map(int, re.findall(r"(?:Searching|Confirming), round \d+ \((\d+)\)", again.stderr))) == 3
    assert Path("s/size.json").read_text() == answer
    assert "another question" in edgebed(*command[:3], "13", *command[4:]).stderr
    (found,) = json.loads(answer)["schemes"]
    assert found["storage"] <= 12 and found["ci95"] > 0
    assert edgebed("run", "s/scenario.toml", "--out", "run").exit_code == 0
    assert Results("run").runs["lce:lru"]["saving"]["delay"] == pytest.approx(found["by_seed"][0], abs=1e-5)


@pytest.mark.emulation
def test_verify_puts_both_engines_on_the_page_for_the_busiest_stretch(monkeypatch):
    monkeypatch.setattr("edgebed.runs.size.plan._MOST_VERIFIED", 20)
    gaps_s = [2] * 50 + [0.2] * 21 + [2] * 30
    log = trace_file(zip(np.cumsum(gaps_s).round(1), OBJECTS, strict=False), ("time", "object"))
    scenario = tables(workload={"file": log}, run={"report": True})
    results = api.size(scenario, budget=6, tiers=["core"], seeds=1, verify=True, jobs=1)
    modelled, emulated = (results.answer()["verified"][engine]["cch"] for engine in ("model", "emulate"))
    assert emulated["fidelity.verdict"] == "faithful"
    assert (
        emulated["saving.delay"] == pytest.approx(modelled["saving.delay"], abs=0.01) and modelled["saving.delay"] > 0
    )
    assert (emulated["requests"], emulated["link_window_s"]) == (20, 0.1)  # the slower ones would have windows of 1 s
    page = (results.folder / "report.html").read_text()
    assert "busiest 20 requests" in page
    assert all(f"{run}, {engine}" in page for run in ("no cache", "cch") for engine in ("modelled", "emulated"))


def test_the_manuals_recipe_goes_from_a_log_and_a_list_of_sites_to_pages(in_process):
    with gzip.open(shared("data/requests/nasa_aug95.log.gz")) as log, gzip.open("access.log.gz", "wb") as cut:
        cut.writelines(log.readlines()[:150])
    manual = (ROOT / "docs/guides/sizing.md").read_text()
    blocks = {
        kind: "".join(re.findall(rf"^```{kind}\n(.*?)^```", manual, re.M | re.S)) for kind in ("csv", "toml", "sh")
    }
    Path("sites.csv").write_text(blocks["csv"])
    Path("network.toml").write_text(blocks["toml"])
    for line in blocks["sh"].splitlines():
        outcome = edgebed(*shlex.split(line.removeprefix("edgebed ")), "--seeds", 1)
        assert outcome.exit_code == 0, outcome.output
    openings = {"curve": "The knee is at", "budget": "With 20 MB, put", "target": "reach", "cost": "A month costs"}
    assert all(said in Path(out, "report.html").read_text().partition("</header>")[0] for out, said in openings.items())


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("--budget 1GB --target 40%", "Keep one"),
        ("--budget 500gigs", "unknown unit"),
        ("--budget 0", "nothing to split"),
        ("--budget 1kB", "which takes 8 kB"),
        ("--target 0.4", "a saving like 40%"),
        ("--target 140%", "a saving like 40%"),
        ("--target 30ms --by bytes", "takes only that"),
        ("--by completion", "no link has a rate"),
        ("--by stall", "only video stalls"),
        ("--by cost", "no default prices"),
        ("--by cost --budget 1GB", "Keep one"),
        ("--by byte", "Did you mean 'bytes'"),
        ("--tier egde", "Did you mean 'edge'"),
        ("--set schemes=nocache", "lists none that caches"),
        ("--trace absent.log", "absent.log"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(arguments, said):
    outcome = edgebed("size", scenario_file(), *arguments.split())
    assert outcome.exit_code == 2 and said in outcome.stderr and not Path("results").exists()
