import pytest
from support import edgebed, model, scenario_file, schemes_for_a_tree, shared, trace_file

from edgebed.experiment.caching.mailbox import _SeenRequests

ONE_LRU = {"schemes": ["lce:lru"], "topology": {"cells": 1}, "run": {"pace": "sequential", "rows": False}}


@pytest.mark.parametrize(
    ("file", "columns", "capacity", "requests", "hits"),
    [
        ("youtube.parsed.012908.S1.dat", None, 100, 35125, 2473),
        ("youtube.parsed.012908.S1.dat", None, 1000, 35125, 5497),
        ("cloudPhysicsIO.csv", {"object": "lbn"}, 1000, 113872, 19049),
        ("movielens_ratings.csv.gz", {"object": "movieId"}, 1000, 100836, 38399),
    ],
)
def test_lru_has_the_known_hits_on_real_traces(file, columns, capacity, requests, hits):
    workload = {"file": str(shared(f"data/requests/{file}")), "columns": columns, "sort": False}
    run = model(**ONE_LRU, caches={"edge": capacity, "core": 0}, workload=workload).runs["lce:lru"]
    assert run["served_by"] == {"edge": hits, "origin": requests - hits}


def test_lce_on_a_tree_has_the_known_hits_at_each_tier():
    results = model(
        schemes=["lce:lru"],
        topology={"cells": 7, "t0": "20ms", "t1": "100ms", "t2": "2s"},
        caches={"edge": 100, "core": 1000},
        workload={"file": str(shared("data/tree7_requests.csv"))},
        run={"pace": "sequential", "rows": False},
    )
    assert results.runs["lce:lru"]["served_by"] == {"edge": 15802, "core": 27385, "origin": 56813}
    assert results.mean_ms("lce:lru") == pytest.approx(1240.458, abs=0.001)


def test_the_whole_umass_trace_runs_at_its_own_times():
    file = str(shared("data/requests/youtube.parsed.012908.S1.dat"))
    results = model(schemes=["ich", "cch"], workload={"file": file})
    assert [(run["requests"], run["failed"]) for run in results.runs.values()] == [(35125, 0)] * 2
    assert results.column("time_s", "cch", float)[-1] == pytest.approx(86394.2, abs=0.1)


def test_a_request_joins_a_fetch_that_is_under_way():
    # The first fetch is back at the core after 120 ms and at its user after 140 ms.
    trace = trace_file([(0, 0, "a"), (0.05, 0, "a"), (0.06, 1, "a"), (1, 0, "a")], ("time", "cell", "object"))
    results = model(schemes=["lce:lru"], workload={"file": trace})
    assert results.column("joined") == ["0", "1", "1", "0"]
    assert results.column("served_by") == ["cdn", "cdn", "cdn", "bs0"]
    assert results.column("expected_ms", kind=float) == [140, 140, 140, 10]
    assert results.column("first_byte_ms", kind=float) == [140, 90, 80, 10]
    assert results.runs["lce:lru"]["backhaul_bytes"] == 8000


@pytest.mark.parametrize("popularity", ["learned", "known"])
@pytest.mark.parametrize("scheme", schemes_for_a_tree(pairs=False))
def test_timed_pace_with_no_overlap_is_sequential_pace(scheme, popularity):
    workload = {"requests": 600, "warmup": 50, "rate": "0.0001/s", "popularity": popularity}
    timed, sequential = (model(schemes=[scheme], workload=workload, run={"pace": p}) for p in ("timed", "sequential"))
    assert timed.column("served_by") == sequential.column("served_by")
    for figure in ("fill_bytes", "link_bytes", "control_messages", "counters"):
        assert timed.runs[scheme][figure] == sequential.runs[scheme][figure]


def test_adding_a_scheme_changes_no_other_and_the_seed_changes_all():
    alone = model(schemes=["cch"]).rows()
    assert model(schemes=["lce:lru", "cch"]).rows("cch") == alone
    assert model(schemes=["cch"], seed=2).rows() != alone


def test_a_byte_capacity_counts_sizes_and_an_oversized_object_passes_through():
    requests = [("a", 600), ("big", 5000), ("a", 600), ("big", 5000), ("b", 600), ("a", 600)]
    results = model(
        schemes=["lce:lru"],
        topology={"cells": 1},
        caches={"edge": "1kB", "core": 0},
        workload={"file": trace_file(requests, ("object", "size"))},
        run={"pace": "sequential"},
    )
    assert results.column("served_by") == ["cdn", "cdn", "bs0", "cdn", "cdn", "cdn"]
    assert results.runs["lce:lru"]["byte_hit_ratio"] == pytest.approx(600 / 12400, abs=1e-6)


def test_a_scheme_may_have_caches_of_its_own():
    results = model(schemes=["lce:lru", {"name": "lce:lru", "label": "edge only", "caches": {"core": 0}}])
    assert "core" in results.runs["lce:lru"]["served_by"]
    assert set(results.runs["edge only"]["served_by"]) == {"edge", "origin"}


@pytest.mark.parametrize("pace", ["timed", "sequential"])
def test_a_rate_adds_the_sending_time(pace):
    results = model(
        topology={"access": {"rate": "8Mbit/s"}}, workload={"requests": 1}, run={"pace": pace, "transfers": "ideal"}
    )
    assert results.column("complete_ms", kind=float) == [148]


def test_the_model_refuses_what_it_cannot_honour():
    outcome = edgebed("run", scenario_file(topology={"backhaul": {"loss": "1%"}}))
    assert outcome.exit_code == 2
    assert "topology.backhaul.loss" in outcome.output


def test_a_cache_remembers_recent_requests_one_by_one_and_forgets_old_ones():
    seen = _SeenRequests()
    for index in range(0, 2_000_000, 255):
        seen.add(index)
    assert [index for index in range(1_999_000, 2_000_000) if index in seen] == [
        1_999_200,
        1_999_455,
        1_999_710,
        1_999_965,
    ]
    assert 255 * 5000 in seen and 255 not in seen
