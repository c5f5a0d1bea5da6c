"""Overlapping requests, against plain loops and formulas that share no code with the engines."""

import heapq
import random
from collections import OrderedDict
from pathlib import Path

import pytest
from support import emulate, model, trace_file

ENGINES = [model, pytest.param(emulate, marks=pytest.mark.emulation)]
COLUMNS = ("time", "cell", "object")
ACCESS_S, FETCH_S = 0.010, 1.030
# ue0 ── bs0 ── core (no cache) ── cdn
ONE_CACHE = {"cells": 1, "t0": "10ms", "t1": "30ms", "t2": "1s"}


def zipf_requests(count, objects, rate):
    draw, now, requests = random.Random(7), 0.0, []
    weights = [rank**-0.8 for rank in range(1, objects + 1)]
    for name in draw.choices(range(objects), weights, k=count):
        requests.append((round(now, 6), 0, f"o{name}"))
        now += draw.expovariate(rate)
    return requests


def plain_cache(requests, capacity, refreshes_on_hit):
    """Returns each request's outcome and delay. An object enters, and the oldest leaves, when its fetch ends."""
    cache, arrival_of, arrivals, outcomes = OrderedDict(), {}, [], []
    for now, _, name in requests:
        while arrivals and arrivals[0][0] <= now:
            _, arrived = heapq.heappop(arrivals)
            del arrival_of[arrived]
            cache[arrived] = None
            if len(cache) > capacity:
                cache.popitem(last=False)
        if name in cache:
            if refreshes_on_hit:
                cache.move_to_end(name)
            outcomes.append(("hit", ACCESS_S))
        elif name in arrival_of:
            outcomes.append(("delayed hit", ACCESS_S + arrival_of[name] - now))
        else:
            arrival_of[name] = now + FETCH_S
            heapq.heappush(arrivals, (now + FETCH_S, name))
            outcomes.append(("miss", ACCESS_S + FETCH_S))
    return outcomes


def outcome_of(row):
    if row["joined"] == "1":
        return "delayed hit"
    return "hit" if row["tier"] == "edge" else "miss"


def one_cache(engine, schemes, requests, capacity=15, **workload):
    workload |= {"file": trace_file(requests, COLUMNS), "size": "1kB"}
    return engine(schemes=schemes, topology=ONE_CACHE, caches={"edge": capacity, "core": 0}, workload=workload)


@pytest.mark.parametrize("engine", ENGINES)
def test_lru_and_fifo_equal_a_plain_loop_request_for_request(engine):
    requests = zipf_requests(3000 if engine is model else 300, objects=100, rate=30)
    always = {"name": "prob:lru", "p": 1.0}
    schemes = ["lce:lru", "lce:fifo", *(["edge:lru", "nrr:lru", "lcd:lru", "hash:lru", always] * (engine is model))]
    results = one_cache(engine, schemes, requests)
    for label in results.runs:
        expected = plain_cache(requests, 15, refreshes_on_hit=label.endswith("lru"))
        assert {outcome for outcome, _ in expected} == {"hit", "delayed hit", "miss"}
        assert list(map(outcome_of, results.rows(label))) == [outcome for outcome, _ in expected], label
        delays_ms = [1000 * delay_s for _, delay_s in expected]
        assert results.column("first_byte_ms", label, float) == pytest.approx(delays_ms, abs=0.01), label


def test_a_fixed_placement_equals_the_formula_for_delayed_hits():
    # At the Poisson rate r, a fetch that takes z is joined by r × z requests, which wait z / 2 on average.
    objects, held, rate = 50, 10, 40
    weights = [rank**-0.8 for rank in range(1, objects + 1)]
    wait_s = joined_share = 0
    for share in (weight / sum(weights) for weight in weights[held:]):
        joiners = share * rate * FETCH_S
        wait_s += share * FETCH_S * (1 + joiners / 2) / (1 + joiners)
        joined_share += share * joiners / (1 + joiners)
    workload = {"objects": objects, "rate": f"{rate}/s", "requests": 60_000, "warmup": 0, "popularity": "known"}
    caches = {"edge": held, "core": 0}
    run = model(schemes=["edgenc"], topology=ONE_CACHE, caches=caches, workload=workload, run={"rows": False})
    assert run.mean_ms("edgenc") == pytest.approx(1000 * (ACCESS_S + wait_s), rel=0.01)
    assert run.runs["edgenc"]["joined_share"] == pytest.approx(joined_share, rel=0.03)


COUNTING = """
from collections import Counter
from edgebed import Policy

class Counting(Policy):
    def __init__(self, world, node, options):
        self.heard = Counter()
    def on_hit(self, request):
        self.heard["hit"] += 1
    def on_delayed_hit(self, request):
        self.heard["delayed hit" if request.joined else "wrong"] += 1
    def on_miss(self, request):
        self.heard["miss"] += 1
    def figures(self):
        return self.heard
"""


@pytest.mark.parametrize("engine", ENGINES)
def test_a_policy_hears_each_outcome_apart(engine):
    requests = zipf_requests(200, objects=100, rate=30)
    Path("counting.py").write_text(COUNTING)
    results = one_cache(engine, [f"lce:{Path('counting.py').absolute()}"], requests)
    outcomes = [outcome for outcome, _ in plain_cache(requests, 15, refreshes_on_hit=True)]
    assert results.runs["lce:counting"]["figures"]["caches"]["bs0"] == {name: outcomes.count(name) for name in outcomes}


EARLY = """
from edgebed import Drop, Keep, Part, Scheme

class KeepsLatest(Part):
    kept = None
    def on_request(self, request, held, role):
        victim, self.kept = self.kept, request.obj
        if victim != request.obj:
            return [Keep(request.obj)] if victim is None else [Drop(victim), Keep(request.obj)]

class Early(Scheme):
    def part(self, node):
        return KeepsLatest() if node == "bs0" else Part()
"""


@pytest.mark.parametrize("engine", ENGINES)
def test_a_victim_serves_until_the_bytes_that_replace_it_have_come(engine):
    Path("early.py").write_text(EARLY)
    asked = [(0, "a"), (2, "b"), (2.5, "a"), (2.6, "b"), (3.5, "b"), (4, "a")]
    results = one_cache(engine, [str(Path("early.py").absolute())], [(at, 0, name) for at, name in asked], capacity=1)
    assert list(map(outcome_of, results.rows())) == ["miss", "miss", "hit", "delayed hit", "hit", "miss"]


@pytest.mark.parametrize("engine", ENGINES)
def test_no_request_gets_a_copy_that_had_expired_when_it_was_made(engine):
    # The fetch takes 2.1 s, and its copy lives for 1 s. The three late requests share one more fetch.
    requests = [(at, 0, "a") for at in (0, 0.5, 1.2, 1.5, 1.9)]
    workload = {"file": trace_file(requests, COLUMNS), "size": "1kB", "ttl": "1s"}
    topology = {"cells": 1, "t0": "20ms", "t1": "100ms", "t2": "2s"}
    results = engine(schemes=["lce:lru"], topology=topology, workload=workload)
    assert results.column("first_byte_ms", kind=float) == pytest.approx([2120, 1620, 3020, 2720, 2320], abs=0.01)
    assert results.column("joined") == list("01110")
    assert results.column("revalidated") == list("00002")
