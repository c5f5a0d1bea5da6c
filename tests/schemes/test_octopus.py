"""The Octopus paper's worked cases and table, and UHPCD against slower ways to the same answer."""

from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog
from support import Results, edgebed, experiment, model, scenario_file, trace_file, worked_case

from edgebed.experiment.build import Experiment
from edgebed.model.engine import warmed_up
from edgebed.model.sequential import SequentialModel
from edgebed.reproduce.papers.cloud_ran import Demand
from edgebed.results.bound import least_mean_ms
from edgebed.runs import runner
from edgebed.scenarios.settings.schema import Scenario
from edgebed.schemes.octopus.uhpcd import Greedy, savings_of
from edgebed.topologies.hierarchy import hierarchy_of

PLACING = ["uhpcd", "femtox", "exmpc", "lcc", "hrchnc", "edgecp", "edgenc"]


def load_case(name):
    return worked_case(f"octopus_{name}")


def network(case):
    delays = {"dr": [f"{dr}ms" for dr in case["d_r"]], "d0": f"{case['d0']}ms", "t1": None, "t2": None}
    return {
        "topology": {"cells": len(case["d_r"]), "t0": "0ms", **delays},
        "caches": {"edge": case["edge"], "core": case["core"]},
        "run": {"pace": "sequential", "bound": True},
    }


def requests_of(counts):
    """Objects first appear in the order of their numbers."""
    return [(cell, obj) for obj in range(len(counts[0])) for cell, row in enumerate(counts) for _ in range(row[obj])]


def held(deployment):
    core, *edge = (sorted(store.kept) for store in deployment.stores.values())
    return {"core": core, "edge": edge}


@pytest.mark.parametrize("scheme", PLACING)
def test_placement_case(scheme, plain_ids):
    case = load_case("placement")
    expected, requests = case["expected"][scheme], requests_of(case["counts"])
    scenario = {"schemes": [scheme], "workload": {"file": trace_file(requests), "popularity": "known"}, **network(case)}
    built, results = experiment(**scenario), model(**scenario)
    assert held(built.deploy(built.scenario.schemes[0])) == {"core": expected["core"], "edge": expected["edge"]}
    assert results.column("served_by") == [expected["served_by"][cell][obj] for cell, obj in requests]
    assert sum(results.column("expected_ms", kind=float)) == expected["total_ms"]
    bound_ms = least_mean_ms(built, built.workload.known_demand()) * len(requests)
    assert 0.99 * case["optimal_total_ms"] <= bound_ms <= case["optimal_total_ms"] + 0.001


@pytest.mark.parametrize(("requests", "is_given"), [(249, False), (250, True)])
def test_a_short_run_has_no_hindsight_bound(requests, is_given):
    file = scenario_file(
        schemes=["nocache"], workload={"requests": requests}, run={"bound": True, "pace": "sequential"}
    )
    outcome = edgebed("run", file, "--out", "out", "--details")
    bound, said = Results("out").summary["bound"], " ".join(outcome.output.split())
    assert (bound["hindsight_ms"] is not None) == ("hindsight" in said) == is_given
    assert f"{bound['expected_ms']:.1f} ms in the long run" in said


def greedy_steps(case, counts):
    built = experiment(schemes=["uhpcd"], workload={"objects": len(counts[0]), "warmup": 1}, **network(case))
    savings = savings_of(built.scheme(built.scenario.schemes[0]).world, hierarchy_of(built.topology))
    steps = Greedy(savings, savings.whole(np.array(counts, float))).fill(range(len(counts) + 1))
    return [(step.cache, step.obj, step.gain / 1000) for step in steps]


def test_uhpcd_takes_the_cases_steps():
    case = load_case("placement")
    hosts = ["core", "bs0", "bs1", "bs2"]
    assert [[hosts[cache], obj, gain] for cache, obj, gain in greedy_steps(case, case["counts"])] == case["uhpcd_steps"]


def test_uhrcr_case(plain_ids):
    case = load_case("online")["uhrcr"]
    expected, before = case["expected"], requests_of(case["counts_before"])
    workload = {"file": trace_file(before + case["requests"]), "warmup": len(before)}
    scenario = {"schemes": ["octopus"], "workload": workload, **network(case)}
    built = experiment(**scenario)
    deployment = warmed_up(built, built.scenario.schemes[0], lambda _: None)
    assert held(deployment) == expected["start"]
    engine = SequentialModel(built, deployment)
    for request, after in zip(built.requests(built.workload.measured), expected["after"], strict=True):
        engine.serve(request)
        assert held(deployment) == after
    results = model(**scenario)
    assert results.column("served_by") == expected["served_by"]
    assert results.column("expected_ms", kind=float) == expected["delay_ms"]


@pytest.mark.parametrize("scheme", ["lfu", "lru"])
def test_classic_case(scheme, plain_ids):
    case = load_case("online")["classic"]
    built = experiment(schemes=[scheme], workload={"file": trace_file(case["requests"])}, **network(case))
    deployment = built.deploy(built.scenario.schemes[0])
    engine = SequentialModel(built, deployment)
    servers = [engine.serve(request).host for request in built.requests(built.workload.measured)]
    assert {"served_by": servers, "end": held(deployment)} == case["expected"][scheme]


def delay_of(case, cell, caches):
    """The paper's look-up, for an object that these caches hold. The core is 0."""
    spokes = [0, *case["d_r"]]
    return 0 if cell + 1 in caches else spokes[cell + 1] + min([case["d0"], *(spokes[cache] for cache in caches)])


def cost(case, counts, copies):
    return sum(
        count * delay_of(case, cell, [cache for cache, other in copies if other == obj])
        for cell, row in enumerate(counts)
        for obj, count in enumerate(row)
    )


@st.composite
def instances(draw):
    cells, objects = draw(st.integers(1, 3)), draw(st.integers(1, 4))
    case = {
        "d_r": draw(st.lists(st.sampled_from([10, 10, 20, 90]), min_size=cells, max_size=cells)),
        "d0": 80,
        "edge": draw(st.integers(0, 2)),
        "core": draw(st.integers(0, 2)),
    }
    row = st.lists(st.integers(0, 4), min_size=objects, max_size=objects)
    return case, draw(st.lists(row, min_size=cells, max_size=cells).filter(np.any))


def room(case, cache):
    return case["edge"] if cache else case["core"]


@given(instances())
def test_the_fast_greedy_picks_what_the_plain_one_picks(instance):
    case, counts = instance
    copies, steps = [], []
    while True:
        free = [c for c in range(len(counts) + 1) if sum(cache == c for cache, _ in copies) < room(case, c)]
        offers = [(cost(case, counts, [*copies, copy]), copy) for copy in product(free, range(len(counts[0])))]
        if not offers or not (gain := cost(case, counts, copies) - min(offers)[0]):
            break
        copies.append(min(offers)[1])
        steps.append((*copies[-1], gain))
    assert greedy_steps(case, counts) == steps


def written_out_lp(case, counts):
    """y[cache, object], then x[cell, object, cache]: the share of those requests that the copy serves."""
    caches, cells, objects = range(len(counts) + 1), range(len(counts)), range(len(counts[0]))
    names = [*product(caches, objects), *product(cells, objects, caches)]

    def row(weights):
        return [weights.get(name, 0) for name in names]

    uses = list(product(cells, objects, caches))
    savings = {(r, i, c): counts[r][i] * (delay_of(case, r, [c]) - delay_of(case, r, [])) for r, i, c in uses}
    limits = [(row({(c, i): 1 for i in objects}), room(case, c)) for c in caches]
    limits += [(row({(r, i, c): 1 for c in caches}), 1) for r in cells for i in objects]
    limits += [(row({(r, i, c): 1, (c, i): -1}), 0) for r, i, c in uses]
    return cost(case, counts, []) + linprog(row(savings), *zip(*limits, strict=True), bounds=(0, 1)).fun


@given(instances())
def test_uhpcd_saves_half_of_the_optimum_which_the_lp_bounds(instance):
    case, counts = instance
    objects = range(len(counts[0]))
    contents = [combinations(objects, min(room(case, cache), len(objects))) for cache in range(len(counts) + 1)]
    optimum = min(
        cost(case, counts, [(cache, obj) for cache, content in enumerate(placement) for obj in content])
        for placement in product(*contents)
    )
    uncached = cost(case, counts, [])
    assert sum(gain for _, _, gain in greedy_steps(case, counts)) >= (uncached - optimum) / 2
    built = experiment(workload={"objects": len(objects)}, **network(case))
    bound = least_mean_ms(built, np.array(counts, float)) * np.sum(counts)
    assert bound <= optimum + 1e-6
    assert bound == pytest.approx(written_out_lp(case, counts), abs=1e-4 * uncached)


def paper(scheme, alpha):
    demand = Demand.zipf(alpha) if alpha else Demand.shuffled(None)
    tables = demand.scenario(scheme)
    return Experiment.build(Scenario.read({**tables, "run": {**tables["run"], "engine": "model"}}))


EXACT = {
    "uhpcd": [(0.5087, 60.99), (0.5827, 53.59), (0.6608, 45.05)],
    "femtox": [(0.5036, 62.72), (0.5760, 55.49), (0.6539, 46.95)],
    "exmpc": [(0.3515, 68.01), (0.4393, 59.43), (0.5386, 49.54)],
    "lcc": [(0.3111, 71.24), (0.3984, 62.70), (0.4993, 52.68)],
    "hrchnc": [(0.3111, 71.24), (0.3984, 62.70), (0.4993, 52.68)],
    "edgecp": [(0.2259, 77.41), (0.3077, 69.23), (0.4077, 59.23)],
    "edgenc": [(0.2259, 77.41), (0.3077, 69.23), (0.4077, 59.23)],
}


@pytest.mark.parametrize("scheme", PLACING)
def test_fixed_placements_have_the_tables_exact_values(scheme):
    case = {"d_r": [10, 13, 17, 20, 23, 27, 30], "d0": 80}
    for alpha, (hit_ratio, mean_ms) in zip((0.6, 0.7, 0.8), EXACT[scheme], strict=True):
        built = paper(scheme, alpha)
        demand, stores = built.workload.known_demand(), list(built.deploy(built.scenario.schemes[0]).stores.values())
        delays = np.add.outer(case["d_r"], np.full(10_000, 80))
        copies = set().union(*(store.kept for store in stores))
        for obj, cell in product(copies, range(7)):
            delays[cell, obj] = delay_of(case, cell, [n for n, store in enumerate(stores) if obj in store.kept])
        assert demand[:, list(copies)].sum() == pytest.approx(hit_ratio, abs=0.001)
        assert (demand * delays).sum() == pytest.approx(mean_ms, abs=0.05)


@pytest.mark.parametrize(
    ("scheme", "alpha", "hit_ratio", "mean_ms"),
    [
        ("octopus", 0.6, 0.510, 60.9),
        ("octopus", 0.7, 0.584, 53.5),
        ("octopus", 0.8, 0.661, 45.0),
        ("lfu", 0.6, 0.333, 70.9),
        ("lfu", 0.7, 0.414, 62.7),
        ("lfu", 0.8, 0.509, 53.0),
        ("lru", 0.6, 0.273, 78.8),
        ("lru", 0.7, 0.354, 71.3),
        ("lru", 0.8, 0.449, 62.0),
        ("uhpcd", None, 0.525, 52.3),
        ("octopus", None, 0.525, 52.3),
        ("femtox", None, 0.525, 52.5),
        ("exmpc", None, 0.517, 52.7),
        ("lcc", None, 0.440, 58.1),
        ("hrchnc", None, 0.404, 60.3),
        ("edgecp", None, 0.503, 53.5),
        ("edgenc", None, 0.408, 59.2),
        ("lfu", None, 0.451, 58.3),
        ("lru", None, 0.309, 71.8),
    ],
)
def test_runs_have_the_tables_sampled_values(scheme, alpha, hit_ratio, mean_ms):
    built = paper(scheme, alpha)
    run = runner.summarised(built, built.scenario.schemes[0])
    assert run["hit_ratio"] == pytest.approx(hit_ratio, abs=0.01)
    assert run["mean_access_delay_ms"] == pytest.approx(mean_ms, abs=1)


@pytest.mark.parametrize(("alpha", "least_ms"), [(0.6, 60.92), (0.7, 53.44), (0.8, 44.80), (None, 52.3)])
def test_the_bound_has_the_tables_value(alpha, least_ms):
    built = paper("uhpcd", alpha)
    assert least_mean_ms(built, built.workload.known_demand()) == pytest.approx(least_ms, abs=0.01 if alpha else 0.1)


def test_a_peer_that_is_no_nearer_than_the_origin_is_skipped():
    trace = trace_file([(1, "a"), (0, "a"), (0, "b"), (1, "b")])
    scenario = network({"d_r": [10, 80], "d0": 80, "edge": 2, "core": 0})
    assert model(schemes=["lru"], workload={"file": trace}, **scenario).column("served_by") == ["cdn"] * 3 + ["bs0"]


def test_under_drift_replacement_beats_a_fixed_placement_and_its_fills_are_counted_apart():
    workload = {"objects": 300, "warmup": 2000, "requests": 8000, "drift": "50%", "drift_every": "30s"}
    results = model(schemes=["uhpcd", "octopus"], workload=workload, run={"pace": "sequential"})
    assert results.mean_ms("octopus") < 0.95 * results.mean_ms("uhpcd")
    octopus = results.runs["octopus"]
    assert 0 < octopus["fill_bytes"] < 8000 * octopus["counters"]["copies_added"]
    assert octopus["backhaul_bytes"] == 8000 * octopus["served_by"]["origin"]


@pytest.mark.parametrize("scheme", ["uhpcd", "octopus"])
def test_with_unequal_sizes_copies_compete_by_saving_per_byte(scheme):
    requests = [("large", 1000)] * 3 + [("small", 500), ("other", 500)] * 2 + [("huge", 5000)] * 9
    workload = {"file": trace_file(requests, ("object", "size")), "popularity": "known"}
    results = model(schemes=[scheme], topology={"cells": 1}, caches={"edge": "1kB", "core": 0}, workload=workload)
    assert results.column("served_by") == ["cdn"] * 3 + ["bs0"] * 4 + ["cdn"] * 9
