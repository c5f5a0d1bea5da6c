"""The multi-tier paper's predictors and schemes: its worked cases, its tables, and the cases at the edge."""

from collections import Counter
from fractions import Fraction
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import edgebed, emulate, experiment, model, scenario_file, shared, trace_file, worked_case

from edgebed.common.seeds import stream
from edgebed.model.engine import warmed_up
from edgebed.model.sequential import SequentialModel
from edgebed.schemes.base import Capacity
from edgebed.schemes.multitier.clustering import cluster
from edgebed.schemes.multitier.prediction import predict, scores, similarity

PREDICTORS = ("cap-cf", "pure-cf", "ground-truth")
SCHEMES = ("cf", "icc", "ccc", "itctc", "mitctc")


def network(picos=4, micros=2, sizes=(3, 4, 5), pace="sequential", **topology):
    return {
        "topology": {"kind": "multitier", "picos": picos, "micros": micros, **topology},
        "caches": dict(zip(("pico", "micro", "macro"), sizes, strict=True)),
        "run": {"pace": pace},
    }


def history(past, requests, **more):
    """A trace of (cell, object). The past is in order of object, so that each keeps its number."""
    rows = [*sorted(past, key=lambda row: row[1]), *requests]
    return {"file": trace_file(rows), "warmup": len(past), **more}


def case(name):
    loaded = worked_case(f"multitier-{name}")
    return loaded["input"], loaded["expected"]


def stores(**changes):
    made = experiment(**changes)
    deployment = warmed_up(made, made.scenario.schemes[0], lambda _: None)
    return {node: {made.workload.object_names[obj] for obj in store.kept} for node, store in deployment.stores.items()}


def test_the_worked_case_of_prediction():
    given, expected = case("prediction")
    past = np.array(given["past"], float)
    clusters = cluster(past, given["clusters"], stream(1))
    assert clusters == expected["cluster"]
    assert similarity(past) == pytest.approx(np.array(expected["similarity"]), abs=1e-6)
    assert scores(past, given["neighbours"]) == pytest.approx(np.array(expected["score"]), abs=1e-6)
    capacities = [Capacity(given["capacity"], [1] * 8)] * 5
    predicted = {name: predict(name, past, clusters, capacities, given["neighbours"]) for name in PREDICTORS}
    assert predicted == expected["stores"]

    results = model(
        schemes=[{"name": name, "neighbours": given["neighbours"]} for name in PREDICTORS],
        workload=history([place for place, n in np.ndenumerate(given["past"]) for _ in range(n)], given["requests"]),
        **network(picos=5, sizes=[given["capacity"]] * 3),
    )
    assert {name: run["served_by"]["edge"] for name, run in results.runs.items()} == expected["hits"]


@pytest.mark.parametrize("name", SCHEMES)
def test_the_worked_case_of_location(name):
    given, expected = case("location")
    # A past of just these stores makes ground-truth hold them.
    past = [(cell, obj) for cell, held in enumerate(given["stores"]) for obj in held]
    scenario = {
        "schemes": [{"name": name, "predictor": "ground-truth"}],
        "workload": history(past, given["requests"]),
        **network(given["picos"], given["micros"], **{key: f"{ms}ms" for key, ms in given["round_trip_ms"].items()}),
    }
    results = model(**scenario)
    assert results.column("served_by") == expected[name]["served_by"]
    assert results.column("expected_ms", kind=float) == expected[name]["expected_ms"]
    assert sum(tier != "origin" for tier in results.column("tier")) == expected[name]["hits"]

    made = experiment(**scenario)
    figures = results.runs[name]["figures"]

    def labels(clusters):
        numbers = {host: number for members in clusters for number, hosts in enumerate(members) for host in hosts}
        return [numbers[cell.station] for cell in made.topology.cells]

    assert labels(figures["clusters"].values()) == given["tier_cluster"]
    if name == "mitctc":
        assert labels([figures["mixed_clusters"]]) == expected["mitctc_cluster"]

    deployment = warmed_up(made, made.scenario.schemes[0], lambda _: None)
    engine, totals = SequentialModel(made, deployment), [deployment.counters()]
    for request in made.requests(made.workload.measured):
        engine.serve(request)
        totals.append(deployment.counters())
    for counter in ("steps", "asked"):
        assert np.diff([total[counter] for total in totals]).tolist() == expected[name][counter]
        assert results.runs[name]["counters"][counter] == sum(expected[name][counter])


def test_the_macro_is_its_own_users_edge_and_the_core_of_all_others():
    requests = [(6, "a"), (0, "a"), (6, "b"), (4, "b"), (0, "c")]
    results = model(schemes=["mitctc"], workload=history([(6, "a"), (0, "b")], requests), **network())
    assert results.column("tier") == ["edge", "core", "peer", "peer", "origin"]


@given(st.lists(st.lists(st.integers(0, 2), min_size=6, max_size=6), min_size=1, max_size=7), st.integers(1, 3))
def test_clusters_are_those_of_k_means_in_exact_arithmetic(rows, most):
    points = np.array([[Fraction(value) for value in row] for row in rows])
    outcomes = []
    for start in combinations(points, min(most, len(rows))):
        centres, labels = list(start), None
        while labels != (nearest := [np.argmin([((p - c) ** 2).sum() for c in centres]) for p in points]):
            labels = nearest
            for label in set(labels):
                centres[label] = points[np.equal(labels, label)].sum(axis=0) / labels.count(label)
        squares = sum(((point - centres[label]) ** 2).sum() for point, label in zip(points, labels, strict=True))
        outcomes.append((squares, [list(dict.fromkeys(labels)).index(label) for label in labels]))
    assert cluster(np.array(rows, float), most, stream(1)) == min(outcomes)[1]


def test_groups_deals_the_papers_requests_and_gives_each_group_a_taste():
    workload = experiment(workload={"kind": "groups"}, **network(30, 20)).workload
    past, measured = workload.counts(slice(workload.warmup)), workload.counts(workload.measured)
    for counts, totals in ((past, [5563, 7636, 700]), (measured, [2000, 2300, 500])):
        levels = np.split(counts.sum(axis=1), [30, 50])
        assert [level.sum() for level in levels] == totals
        assert all(np.ptp(level) <= 1 for level in levels)
    favourites = [past[group:50:2].sum(axis=0).argmax() for group in (0, 1)]
    assert len({0, *favourites}) == 3
    assert set(np.argsort(-past[50])[:4]) > set(favourites)


def test_the_known_distribution_of_groups_is_what_its_requests_follow():
    table = {"kind": "groups", "objects": 8, "groups": 3, "local": "30%", "warmup": 0, "requests": 200_000}
    table["requests_split"] = {"pico": 1, "micro": 0, "macro": 1}
    workload = experiment(workload=table, **network()).workload
    assert workload.known_demand().sum(axis=1) == pytest.approx([1 / 8] * 4 + [0, 0, 1 / 2])
    assert workload.counts(slice(None)) / 200_000 == pytest.approx(workload.known_demand(), abs=0.002)


@pytest.mark.parametrize("name", PREDICTORS)
def test_no_measured_request_changes_what_is_stored(name):
    past = [(n % 7, n * n % 23) for n in range(80)]
    one, other = (
        stores(schemes=[name], workload=history(past, [(n % 7, obj) for n in range(200)]), **network())
        for obj in (22, "new")
    )
    assert one == other and all(one.values())


def test_a_known_distribution_needs_no_past():
    scenario = {"workload": {"objects": 5000, "alpha": 0.01, "popularity": "known"}, **network()}
    for name in PREDICTORS:
        assert stores(schemes=[name], **scenario)["bs0"] == {"1", "2", "3"}


def test_a_station_with_no_past_takes_its_clusters_favourites_and_is_served_by_others():
    past = [(0, "a"), (0, "a"), (0, "b"), *[(2, "c")] * 9]
    scenario = {"workload": history(past, [(1, "a"), (1, "b"), (5, "a")]), **network(3, 2, (2, 2, 2))}
    assert [stores(schemes=[name], **scenario)["bs1"] for name in PREDICTORS] == [{"a"}, set(), set()]
    results = model(schemes=["mitctc"], **scenario)
    assert results.column("served_by") == ["bs1", "bs0", "bs0"]
    assert results.runs["mitctc"]["figures"]["without_past"] == ["bs1", "bs3", "bs4", "core"]


@pytest.mark.parametrize("name", PREDICTORS)
def test_an_object_larger_than_a_cache_is_passed_over_and_any_other_misfit_ends_the_fill(name):
    asked = [("huge", 5000)] * 4 + [("a", 400)] * 3 + [("b", 700)] * 2 + [("c", 100)]
    trace = trace_file([(*row, cell) for cell, row in product((0, 1, 0), asked)], ("object", "size", "cell"))
    held = stores(schemes=[name], workload={"file": trace, "warmup": 20}, **network(2, 1, ["1kB"] * 3))
    assert held["bs0"] == held["bs1"] == {"a"}


def test_on_a_tree_the_core_is_the_level_above_and_goes_by_all_cells():
    past = [(0, "a"), (0, "a"), (0, "x"), (1, "b"), (1, "b"), (1, "x"), (2, "c"), (2, "c"), (2, "x")]
    results = model(
        schemes=[{"name": name, "predictor": "ground-truth"} for name in ("ccc", "itctc")],
        caches={"edge": 1, "core": 1},
        workload=history(past, [(0, "a"), (0, "c"), (0, "x")]),
    )
    assert results.column("served_by") == ["bs0", "bs2", "cdn", "bs0", "bs2", "core"]


def test_on_movielens_cooperation_adds_hits_and_the_counters_agree_with_the_rows():
    file = str(shared("data/requests/movielens_ratings.csv.gz"))
    workload = {"file": file, "sort": True, "warmup": 13899, "requests": 4800}
    results = model(schemes=["cf", "mitctc"], workload=workload | {"rate": "100/s"}, **network(30, 20, (30, 40, 50)))
    for name, run in results.runs.items():
        tiers = Counter(results.column("tier", name))
        totals = [sum(n for key, n in run["counters"].items() if key.endswith(end)) for end in ("own_hits", "found")]
        assert totals == [tiers["edge"], tiers["peer"] + tiers["core"]]
    assert 0.02 < results.runs["cf"]["hit_ratio"] < results.runs["mitctc"]["hit_ratio"]


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"workload": {"warmup": 0}}, "workload.warmup"),
        ({"workload": {"popularity": "known", "drift": "5%", "drift_every": "1s"}}, "scored on"),
        ({"workload": {"kind": "groups", "locality": "5%"}}, 'local = "20%"'),
        ({"workload": {"kind": "groups", "local": 20}}, "workload.local"),
        ({"workload": {"kind": "groups", "warmup_split": {"pico": 1, "femto": 1}}}, "workload.warmup_split"),
        ({"schemes": [{"name": "pure-cf", "predictor": "cap-cf"}]}, "schemes[0].predictor"),
        (network(1000, 1) | {"workload": {"warmup": 10}}, "at most 1,000"),
    ],
)
def test_what_cannot_work_is_refused(changes, said):
    outcome = edgebed("run", scenario_file(**{"schemes": ["icc"], **network(), **changes}))
    assert outcome.exit_code == 2 and said in outcome.output


def test_known_popularity_is_refused_for_a_trace():
    workload = history([(0, "a")], [(0, "b")], popularity="known")
    outcome = edgebed("run", scenario_file(schemes=["cf"], workload=workload, **network()))
    assert outcome.exit_code == 2 and "scored on" in outcome.output


@pytest.mark.parametrize("other", ["timed", pytest.param("emulated", marks=pytest.mark.emulation)])
def test_every_engine_names_the_same_servers_and_counts_the_same(other):
    shape = {"t0": "1ms", "t_pico": "1ms", "t_micro": "2ms", "t2": "4ms"}
    scenario = {
        "schemes": SCHEMES,
        "workload": {"kind": "groups", "objects": 30, "warmup": 150, "requests": 50, "rate": "0.0001/s"},
        **network(**shape),
    }
    sequential = model(**scenario)
    results = emulate(**scenario) if other == "emulated" else model(**scenario | network(pace="timed", **shape))
    for column in ("served_by", "tier", "expected_ms"):
        assert results.column(column) == sequential.column(column)
    for name, run in results.runs.items():
        assert run["counters"] == sequential.runs[name]["counters"]
    assert set(results.column("tier", "mitctc")) == {"edge", "peer", "core", "origin"}
