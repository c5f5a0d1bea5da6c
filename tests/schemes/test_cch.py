"""The CCH paper's worked cases and figures, in the model."""

from itertools import pairwise

import numpy as np
import pytest
from support import experiment, model, trace_file, worked_case

from edgebed.model.sequential import SequentialModel

SCHEMES = ["ich", "cch"]
PAPER = {"cells": 100, "t0": "20ms", "t1": "100ms", "t2": "2s"}


def load_case(name, scheme):
    case = worked_case(f"cch_{name}")
    return case["expected"][scheme], {
        "schemes": [scheme],
        "topology": {"cells": case["cells"], **{key: f"{case[key]}ms" for key in ("t0", "t1", "t2")}},
        "caches": {"edge": case["edge"], "core": case["core"]},
        "workload": {"file": trace_file(case["requests"]), "popularity": case["popularity"]},
        "run": {"pace": "sequential"},
    }


def assert_holds(built, deployment, expected):
    held = {node: {built.workload.object_names[obj] for obj in store.kept} for node, store in deployment.stores.items()}
    assert held == {"core": set(expected["core"])} | {f"bs{n}": set(names) for n, names in enumerate(expected["edge"])}


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("name", ["known", "learned"])
def test_worked_case_is_served_as_given(name, scheme):
    expected, scenario = load_case(name, scheme)
    results = model(**scenario)
    assert results.column("served_by") == expected["served_by"]
    assert results.column("expected_ms", kind=float) == expected["expected_ms"]
    assert results.mean_ms(scheme) == pytest.approx(expected["mean_ms"], abs=1e-4)
    assert results.runs[scheme]["hit_ratio"] == pytest.approx(expected["hits"] / len(expected["served_by"]), abs=1e-6)
    assert results.runs[scheme]["fill_bytes"] == 8000 * sum(len(step["fills"]) for step in expected.get("after", []))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_known_case_has_the_given_placement(scheme):
    expected, scenario = load_case("known", scheme)
    built = experiment(**scenario)
    assert_holds(built, built.deploy(built.scenario.schemes[0]), expected)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_learned_case_holds_the_given_objects_after_each_request(scheme):
    expected, scenario = load_case("learned", scheme)
    built = experiment(**scenario)
    deployment = built.deploy(built.scenario.schemes[0])
    engine = SequentialModel(built, deployment)
    for request, after in zip(built.requests(built.workload.measured), expected["after"], strict=True):
        engine.serve(request)
        assert_holds(built, deployment, after)


@pytest.mark.parametrize(
    ("edge", "t2", "means"),
    [
        (2, 2000, (1026.56, 1023.45)),
        (4, 2000, (1022.52, 1016.32)),
        (10, 2000, (1015.76, 1000.44)),
        (16, 2000, (1011.66, 987.42)),
        (20, 2000, (1009.55, 979.47)),
        (20, 500, (323.22, 315.70)),
        (20, 4000, (1924.65, 1864.51)),
    ],
)
def test_known_popularity_gives_the_exact_mean_delay(edge, t2, means):
    built = experiment(
        schemes=SCHEMES,
        topology=PAPER | {"t2": f"{t2}ms"},
        caches={"edge": edge, "core": 200},
        workload={"objects": 2000, "popularity": "known"},
    )
    for choice, mean in zip(built.scenario.schemes, means, strict=True):
        stores = built.deploy(choice).stores
        delay = np.full((100, 2000), 120.0 + t2)
        delay[:, [obj for cell in range(100) for obj in stores[f"bs{cell}"].kept]] = 220
        delay[:, list(stores["core"].kept)] = 120
        for cell in range(100):
            delay[cell, list(stores[f"bs{cell}"].kept)] = 20
        assert (delay * built.workload.known_demand()).sum() == pytest.approx(mean, abs=0.01)


def learned_means(edge=20, t2=2000, warmup=1_000_000, requests=200_000):
    results = model(
        schemes=SCHEMES,
        topology=PAPER | {"t2": f"{t2}ms"},
        caches={"edge": edge, "core": 200},
        workload={"objects": 2000, "warmup": warmup, "requests": requests},
        run={"pace": "sequential", "rows": False},
    )
    return results.mean_ms("ich"), results.mean_ms("cch")


def test_figure_2s_last_point_at_the_papers_size():
    ich, cch = learned_means(edge=20)
    assert ich == pytest.approx(1009.5, rel=0.01)
    assert ich - cch == pytest.approx(40.8, abs=5)


def test_figure_3_both_delays_and_the_gain_grow_with_t2():
    points = [learned_means(t2=t2, warmup=50_000, requests=20_000) for t2 in (500, 2000, 4000)]
    for (ich, cch), (next_ich, next_cch) in pairwise(points):
        assert ich < next_ich and cch < next_cch and 0 < ich - cch < next_ich - next_cch
