"""The schemes for overlapping cells, against plain loops and brute force."""

from collections import OrderedDict
from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from support import experiment, model, run_case

from edgebed.schemes.base import Options
from edgebed.schemes.overlap import FemtoCaching

SEQUENTIAL = {"pace": "sequential"}


def small_cells(coverage_m):
    return {"radio": {"spacing_m": 100, "coverage_m": coverage_m, "shadowing_db": 0, "interference": False}}


@pytest.mark.parametrize("pace", ["sequential", "timed"])
def test_with_no_overlap_multilru_is_edge_lru(pace):
    schemes = ["edge:lru", *({"name": "multilru", "label": word, "update": word} for word in ("one", "all"))]
    results = model(schemes=schemes, topology=small_cells(50), workload={"requests": 400}, run={"pace": pace})
    for column in ("cell", "served_by", "complete_ms"):
        assert results.column(column, "one") == results.column(column, "all") == results.column(column, "edge:lru")


def test_with_full_overlap_multilru_one_is_near_one_lru_of_the_summed_size():
    workload = {"objects": 500, "requests": 6000}
    rows = model(
        schemes=["multilru"], topology=small_cells(999), caches={"edge": 20}, workload=workload, run=SEQUENTIAL
    )
    recent, hits = OrderedDict(), 0
    for name in rows.column("object"):
        hits += recent.pop(name, False)
        recent[name] = True
        if len(recent) > 60:
            recent.popitem(last=False)
    assert rows.column("tier").count("edge") / 6000 == pytest.approx(hits / 6000, abs=0.01)


@pytest.mark.parametrize(
    "scheme", [{"name": "multilru"}, {"name": "multilru", "update": "all"}, {"name": "qlru-delta", "q": 1}]
)
def test_each_rule_serves_as_a_plain_loop_does(scheme):
    scenario = {"schemes": [scheme], "topology": small_cells(110), "workload": {"requests": 600}, "run": SEQUENTIAL}
    built, lists, expected = experiment(**scenario), [[], [], []], []
    for request in built.measured_requests():
        metres = np.abs(built.radio_users.reception(request).user.position - built.topology.sites.points)
        covering = [cell for cell in metres.argsort() if metres[cell] <= 110]
        holding = [cell for cell in covering if request.obj in lists[cell]]
        expected.append(f"bs{holding[0]}" if holding else "cdn")
        updated = holding or covering
        if scheme == {"name": "multilru"}:
            updated = updated[:1]
        elif "q" in scheme and len(holding) > 1:
            updated = []
        for cell in updated:
            lists[cell] = [request.obj, *(obj for obj in lists[cell] if obj != request.obj)][:5]
    assert model(**scenario).column("served_by") == expected


def test_femtocaching_is_within_half_of_the_optimum():
    built = experiment(topology=small_cells(100), caches={"edge": 2}, workload={"objects": 5, "warmup": 9})
    world, random = built.scheme(built.scenario.schemes[0]).world, np.random.default_rng(1)
    areas = [(0,), (1,), (2,), (0, 1), (1, 2), (2, 0), (0, 1, 2)]
    ratios = []
    for _ in range(12):
        shares = dict(zip(areas, random.dirichlet([0.5] * 7), strict=True))
        demand = random.dirichlet([1] * 5, 3)

        def hit_ratio(held, shares=shares, demand=demand):
            in_range = {area: {obj for cell in area for obj in held[cell]} for area in shares}
            return sum(shares[area] * demand[area[0], obj] for area in shares for obj in in_range[area])

        placement = list(FemtoCaching(replace(world, coverage=shares), Options()).place(demand).values())
        assert all(len(set(objects)) == len(objects) <= 2 for objects in placement)
        ratios.append(hit_ratio(placement) / max(map(hit_ratio, product(combinations(range(5), 2), repeat=3))))
    assert 0.5 <= min(ratios) <= max(ratios) <= 1 + 1e-9
    assert np.mean(ratios) > 0.95  # almost any placement would reach a half here


def test_prefetching_turns_the_first_segment_after_a_handover_into_a_hit():
    few = ("--set", "workload.requests=8")  # of the scenario's 40
    results = run_case("drive", *few, "--engine", "model", "--set", "workload.warmup=0", "--set", "workload.videos=500")
    hits = {}
    for scheme in ("edge:lru", "prefetch"):
        last_cell, hits[scheme] = {}, []
        for row in results.rows(scheme):
            if last_cell.get(row["viewing"], row["cell"]) != row["cell"]:
                hits[scheme].append(row["tier"] == "edge")
            last_cell[row["viewing"]] = row["cell"]
    assert np.mean(hits["edge:lru"]) < 0.2 and np.mean(hits["prefetch"]) > 0.5
