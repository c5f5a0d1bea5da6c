from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import edgebed, emulate, experiment, model, scenario_file, trace_file, worked_case

from edgebed.experiment.build import Experiment
from edgebed.model.sequential import SequentialModel
from edgebed.reproduce.papers import p2p
from edgebed.reproduce.papers.lab import Lab, Sample
from edgebed.runs import runner
from edgebed.scenarios.settings.schema import Scenario

SEQUENTIAL = {"pace": "sequential"}
RING = {"kind": "mesh", "cells": 4, "t0": "1ms", "t1": ["1ms", "3ms", "1ms", "3ms"], "t2": "10ms"}
TWO = {"kind": "mesh", "cells": 2}
# Quick refreshes, and a similarity that short histories can meet.
ALL = [
    "p2pgreedy",
    {"name": "p2pgreedy", "label": "random", "fetch": "random"},
    {"name": "p2phybrid", "refresh": 17, "similarity": 0.1},
]
SIZED = {"objects": 30, "size": "1kB", "size_max": "9kB", "locality": "100%", "cells_per_ranking": 2}


def sized_trace(requests, sizes):
    rows = trace_file(((cell, obj, sizes[obj]) for cell, obj in requests), ("cell", "object", "size"))
    return {"file": rows}


def summary(tables, seed):
    scenario = Scenario.read({**tables, "seed": seed, "run": SEQUENTIAL | {"engine": "model"}})
    return runner.summarised(Experiment.build(scenario), scenario.schemes[0])


def steps(run):
    """After each request: who served it, and what each station holds, by the objects' own numbers."""
    deployment = run.deploy(run.scenario.schemes[0])
    engine, names = SequentialModel(run, deployment), run.workload.object_names
    for request in run.requests(slice(None)):
        server = engine.serve(request).host
        yield server, [sorted(int(names[obj]) for obj in store.kept) for store in deployment.stores.values()]


@pytest.mark.parametrize("name", ["p2pgreedy", "p2phybrid"])
def test_the_worked_case(name, plain_ids):
    case = worked_case("p2p_small")
    expected, count = case["expected"][name], len(case["requests"])
    scenario = {
        "schemes": [{"name": name, "refresh": case["refresh"]} if name == "p2phybrid" else name],
        "topology": {"kind": "mesh", "cells": 3, "links": [[0, 1, "1ms"], [1, 2, "3ms"]], "t0": "0ms", "t2": "10ms"},
        "caches": {"edge": f"{case['capacity']}B"},
        "workload": sized_trace(case["requests"], case["sizes"]) | {"popularity": "known"},
        "run": SEQUENTIAL,
    }
    assert [held for _, held in steps(experiment(**scenario))] == expected["after"]
    results = model(**scenario)
    run = results.runs[name]
    assert results.column("served_by") == expected["served_by"]
    assert results.column("expected_ms", kind=float) == expected["distance"]
    assert run["mean_byte_distance"] * count == pytest.approx(expected["traffic"], abs=0.02)
    assert run["counters"].get("refresh_byte_distance", 0) == expected["refill_traffic"]
    assert run["figures"].get("pairs", []) == [[f"bs{a}", f"bs{b}"] for a, b in expected.get("pairs", [])]


@given(
    st.lists(st.tuples(st.integers(0, 3), st.integers(0, 7)), min_size=1, max_size=80),
    st.lists(st.integers(1, 5), min_size=8, max_size=8),
)
def test_learning_greedy_decides_as_if_it_saw_every_cache_and_weighed_all_afresh(requests, sizes):
    workload = sized_trace(requests, sizes)
    run = experiment(schemes=["p2pgreedy"], topology=RING, caches={"edge": "4B"}, workload=workload)
    first_seen = list(dict.fromkeys(obj for _, obj in requests))
    held, counts = [set() for _ in range(4)], Counter()

    def nearest(cell, obj):
        others = [f"bs{other}" for other in range(4) if other != cell and obj in held[other]]
        return min((run.topology.rtt_ms(f"bs{cell}", host), host) for host in [*others, "cdn"])

    for (cell, obj), (server, after) in zip(requests, steps(run), strict=True):
        counts[cell, obj] += 1
        assert server == (f"bs{cell}" if obj in held[cell] else nearest(cell, obj)[1])
        weights = {k: counts[cell, k] * nearest(cell, k)[0] * sizes[k] for k in {obj, *held[cell]}}
        stay, lost = sorted(held[cell] - {obj}, key=lambda k: (-weights[k], first_seen.index(k))), 0
        while stay and sum(sizes[k] for k in [obj, *stay]) > 4:
            lost += weights[stay.pop()]
        if sizes[obj] <= 4 and weights[obj] > lost:
            held[cell] = {obj, *stay}
        assert after == list(map(sorted, held))


@pytest.mark.parametrize(
    ("scheme", "traffic", "distance", "refresh"),
    [
        ({"name": "p2pgreedy"}, 90.2, 1.87, 0),
        ({"name": "p2phybrid"}, 92.5, 1.85, 9),
        ({"name": "p2pgreedy", "fetch": "random"}, 176, 3.42, 0),
    ],
)
def test_an_independent_implementations_figures_at_a_fifth_of_all_bytes(scheme, traffic, distance, refresh):
    figures = []
    for seed in (1, 2, 3):
        run = summary(p2p.scenario(scheme, 20), seed)
        refreshed = run["counters"].get("refresh_byte_distance", 0) / run["requests"]
        figures.append([run["mean_byte_distance"] / 1e7, run["mean_distance_ms"] / 10, refreshed / 1e7])
    *means, refreshed = np.mean(figures, axis=0)
    assert means == pytest.approx([traffic, distance], rel=0.1)
    assert refreshed == pytest.approx(refresh, abs=0.1 * refresh + 0.5)  # it is given as a whole number


def test_a_random_fetch_is_pure_and_favours_no_copy():
    run = experiment(schemes=[ALL[1]], topology=RING)
    scheme, again = (run.scheme(run.scenario.schemes[0]) for _ in range(2))
    hosts = [scheme.locate("bs0", obj, {"bs1", "bs2"}).host for obj in range(3000)]
    assert Counter(hosts) == pytest.approx({"cdn": 1000, "bs1": 1000, "bs2": 1000}, rel=0.1)
    assert hosts == [again.locate("bs0", obj, {"bs2", "bs0", "bs1"}).host for obj in range(3000)]


@pytest.mark.parametrize(
    ("topology", "similarity", "originals"),
    [
        (TWO, 0.005, [[0, 2, 4], [1, 3, 5]]),
        (TWO, 0, [[0, 1, 2], [0, 1, 2]]),
        (TWO | {"t1": "90ms"}, 0.005, [[0, 1, 2], [0, 1, 2]]),
    ],
)
def test_similar_stations_take_ranks_in_turn_if_that_is_cheaper(topology, similarity, originals):
    schemes = [{"name": "p2phybrid", "similarity": similarity}]
    run = experiment(schemes=schemes, topology=topology, caches={"edge": 3}, workload={"popularity": "known"})
    assert [sorted(store.kept) for store in run.deploy(run.scenario.schemes[0]).stores.values()] == originals


def test_a_learning_hybrid_pairs_at_a_refresh_and_leaves_out_a_station_with_no_history():
    requests = [(cell, obj) for obj in (0, 0, 1) for cell in (0, 2)]
    scenario = {
        "schemes": [{"name": "p2phybrid", "refresh": 6, "similarity": 2}],
        "topology": RING,
        "caches": {"edge": 1},
        "workload": sized_trace(requests, [1, 1]) | {"warmup": 4},
    }
    assert list(steps(experiment(**scenario)))[-1][1] == [[0], [], [1], []]
    counters = model(**scenario, run=SEQUENTIAL).runs["p2phybrid"]["counters"]
    assert (counters["refreshes"], counters["pairs_formed"]) == (1, 1)


@pytest.mark.parametrize("pace", ["sequential", "timed"])
def test_a_refresh_is_charged_from_the_old_copies_and_fetches_from_those_that_stay(pace):
    # Each station's one slot holds the other's favourite when the refresh comes, so both go to the CDN.
    requests = [(0, 1), (1, 0), (0, 1), (1, 0), *[(0, 0), (1, 1)] * 3, (0, 2)]
    run = model(
        schemes=[{"name": "p2phybrid", "refresh": len(requests)}],
        topology=TWO,
        caches={"edge": 1},
        workload=sized_trace(requests, [1, 1, 1]) | {"rate": "1/h"},
        run={"pace": pace},
    ).runs["p2phybrid"]
    assert (run["counters"]["refresh_bytes"], run["counters"]["refresh_byte_distance"]) == (2, 2 * 10)
    assert (run["fill_bytes"], run["fill_byte_distance"]) == (2, 2 * 100)


@pytest.mark.parametrize("popularity", ["learned", "known"])
def test_an_object_larger_than_a_cache_passes_through_and_evicts_nothing(popularity):
    workload = sized_trace([(0, 0), *[(0, 1)] * 20, (0, 0)], [10, 11]) | {"popularity": popularity}
    results = model(schemes=ALL, topology=TWO, caches={"edge": "10B"}, workload=workload, run=SEQUENTIAL)
    for scheme in results.runs:
        assert results.column("served_by", scheme)[1:] == ["cdn"] * 20 + ["bs0"]


def test_on_a_tree_the_core_stays_empty_and_a_peer_beyond_the_cdn_is_not_asked():
    results = model(schemes=ALL[::2], topology={"t1": ["10ms", "10ms", "101ms"]}, workload={"requests": 300})
    assert set(results.column("tier")) == {"edge", "peer", "origin"}
    assert {row["cell"] for row in results.rows() if row["served_by"] == "bs2"} == {"2"}


def assert_same_decisions(results, oracle):
    for scheme, run in results.runs.items():
        for column in ("served_by", "expected_ms"):
            assert results.column(column, scheme) == oracle.column(column, scheme), scheme
        for figure in ("backhaul_bytes", "control_messages", "counters"):
            assert run[figure] == oracle.runs[scheme][figure], scheme
    assert oracle.runs["p2phybrid"]["counters"]["refresh_bytes"] > 0


@pytest.mark.parametrize(("popularity", "cells"), [("learned", 1), ("learned", 4), ("known", 4)])
def test_with_no_overlap_timed_pace_refreshes_as_sequential_pace_does(popularity, cells):
    scenario = {
        "schemes": ALL,
        "topology": RING | {"cells": cells, "t1": "2ms"},
        "caches": {"edge": "20kB"},
        "workload": SIZED | {"warmup": 25, "requests": 500, "rate": "0.0001/s", "popularity": popularity},
    }
    assert_same_decisions(model(**scenario), model(**scenario, run=SEQUENTIAL))


@pytest.mark.parametrize("popularity", ["learned", "known"])
def test_refreshes_that_overlap_each_other_overfill_nothing(popularity):
    results = model(
        schemes=[{"name": "p2phybrid", "refresh": 3, "similarity": 0.1}],
        topology=RING | {"sidehaul": {"rate": "5Mbit/s"}},
        caches={"edge": ["20kB", 2, 0]},
        workload=SIZED | {"requests": 900, "rate": "2000/s", "popularity": popularity},
    )
    run = results.runs["p2phybrid"]
    assert (run["failed"], run["counters"]["refreshes"]) == (0, 300) and run["joined_share"] > 0


@pytest.mark.parametrize("option", [{"fetch": "closest"}, {"refresh": -1}, {"refresh": "1s"}, {"similarity": -0.1}])
def test_a_bad_option_is_refused(option):
    outcome = edgebed("check", scenario_file(schemes=[{"name": "p2phybrid", **option}]))
    assert outcome.exit_code == 2 and f"schemes[0].{next(iter(option))}" in outcome.stderr


@pytest.mark.parametrize(
    ("topology", "said"), [({"kind": "hetnet", "ues": 4}, 'topology.kind = "mesh"'), ({"cells": 251}, "up to 250")]
)
def test_an_unsuited_network_is_refused(topology, said):
    outcome = edgebed("check", scenario_file(schemes=["p2pgreedy"], topology=topology))
    assert outcome.exit_code == 2 and said in " ".join(outcome.stderr.split())


def test_the_verdicts_follow_from_what_was_run(monkeypatch):
    for name, size in {"WARMUP": 0, "REQUESTS": 300, "ALPHAS": (0.4, 0.8)}.items():
        monkeypatch.setattr(p2p, name, size)
    lab = Lab(1, clock=None)
    monkeypatch.setattr(lab, "model", lambda tables: Sample([summary(tables, 1)]))  # here, with no workers to start
    _, claims = p2p.study(lab, None)()
    # The two leads fail at full size. They hold here, where greedy is still filling its caches.
    assert len(claims) == 9 and [claim.verdict for claim in claims[:4]] == ["cannot be checked", *["holds"] * 3]


@pytest.mark.emulation
@pytest.mark.parametrize(("popularity", "fetch"), [("learned", "nearest"), ("known", "random")])
def test_both_engines_agree_on_a_mesh_through_refreshes(popularity, fetch):
    scenario = {
        "schemes": [ALL[2] | {"fetch": fetch}],
        "topology": RING,
        "caches": {"edge": "20kB"},
        "workload": SIZED | {"warmup": 25, "requests": 80, "popularity": popularity},
        "run": SEQUENTIAL,
    }
    assert_same_decisions(emulate(**scenario), model(**scenario))
