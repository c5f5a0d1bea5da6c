"""Users who move."""

import numpy as np
import pytest
from scipy import stats
from support import asked_for, emulate, experiment, model, schemes_for_a_tree, trace_file

from edgebed.common.errors import BadKey

PLANE = {"x": "east", "y": "north", "stations": [[0, 0], [100, 0], [0, 100]]}


def moves(workload):
    """Between each user's successive requests: the cell before, the cell after, and the time between."""
    order = np.argsort(workload.clients, kind="stable")
    is_same = np.diff(workload.clients[order]) == 0
    cells = workload.cells[order]
    return cells[:-1][is_same], cells[1:][is_same], np.diff(workload.times[order])[is_same]


def placed(rows, mobility=PLANE, **changes):
    trace = trace_file([(client, "a", *place) for client, *place in rows], ("client", "object", "east", "north"))
    return experiment(workload={"file": trace, "mobility": mobility}, **changes).workload


def test_stays_are_exponential_and_end_in_a_neighbouring_cell():
    mobility = {"dwell": "60s", "users_per_cell": 4}
    walks = experiment(
        topology={"cells": 5}, workload={"requests": 100, "rate": "1/min", "mobility": mobility}
    ).workload.walks
    paths = walks.cells_at(np.arange(20)[:, None], np.arange(0, 4000, 0.1), 0)
    assert paths[:, 0].tolist() == np.repeat(range(5), 4).tolist()
    stays = np.concatenate([0.1 * np.diff(np.flatnonzero(np.diff(path))) for path in paths])
    assert len(stays) > 1000 and stats.kstest(stays, stats.expon(scale=60).cdf).pvalue > 0.001
    steps = np.bincount(np.diff(paths).ravel() % 5)[1:]
    assert steps / steps.sum() == pytest.approx([0.5, 0, 0, 0.5], abs=0.04)


@pytest.mark.parametrize(
    ("topology", "given", "pairs"),
    [
        ({"kind": "mesh", "cells": 4, "links": [[0, 1], [0, 2], [0, 3]]}, {}, {(0, 1), (0, 2), (0, 3)}),
        ({"cells": 4}, {}, {(0, 1), (1, 2), (2, 3), (0, 3)}),
        ({"cells": 4}, {"neighbours": [[3, 1]]}, {(1, 3)}),
    ],
)
def test_requests_follow_their_users_between_neighbours(topology, given, pairs):
    mobility = {"dwell": "20s", "users_per_cell": 1, **given}
    before, after, _ = moves(
        experiment(topology=topology, workload={"requests": 40_000, "mobility": mobility}).workload
    )
    assert {tuple(sorted(pair)) for pair in zip(before, after, strict=True) if pair[0] != pair[1]} == pairs


def test_users_take_their_tastes_along_and_the_known_demand_follows_them():
    keys = {"requests": 90_000, "locality": "100%", "popularity": "known"}
    still, moving = (experiment(workload=keys | more).workload for more in ({}, {"mobility": {"dwell": "10min"}}))
    assert asked_for(moving) == asked_for(still) and (moving.times == still.times).all()
    assert (moving.clients // 100 == still.cells).all() and len(set(moving.clients)) == 300
    away = 2 / 3 * (1 - np.exp(-1.5 * moving.times / 600))  # on a ring of three
    assert (moving.cells != still.cells).mean() == pytest.approx(away.mean(), abs=0.05)
    assert moving.counts(slice(None)) / 90_000 == pytest.approx(moving.known_demand(), abs=0.002)
    assert np.abs(moving.known_demand() - still.known_demand()).max() > 0.01


def test_a_downloads_layers_have_one_user():
    workload = experiment(workload={"kind": "layered", "videos": 5, "mobility": {"dwell": "5s"}}).workload
    assert len(set(zip(workload.downloads, workload.clients, workload.cells, strict=True))) == 2000


def test_a_traces_own_clients_walk_from_their_first_cell():
    trace = trace_file([(time, "ab"[time % 2], 2, "x") for time in range(400)], ("time", "client", "cell", "object"))
    workload = experiment(workload={"file": trace, "mobility": {"dwell": "20s"}}).workload
    assert list(workload.client_names) == ["a", "b"] and workload.cells[0] == 2
    before, after, _ = moves(workload)
    assert (before != after).mean() == pytest.approx(2 / 3 * (1 - np.exp(-1.5 * 2 / 20)), abs=0.04)


def test_a_position_gives_the_nearest_cell_and_an_empty_one_the_last():
    rows = [("a", 10, 5), ("b", " 90,5", 0), ("a", "-3", "8e1"), ("b", "", ""), ("a", 1, ""), ("b", 0, 0)]
    workload = placed(rows)
    assert workload.cells.tolist() == [0, 1, 2, 1, 2, 0] and not workload.extra
    assert "2 requests have no position" in workload.notes[-1]


def test_degrees_are_measured_on_the_globe():
    mobility = {"longitude": "east", "latitude": "north", "stations": [[0, 179], [80, 30], [72, 0]]}
    assert placed([("a", -179, 0), ("a", 0, 80), ("a", 1, 71)], mobility).cells.tolist() == [0, 1, 2]


def test_stations_are_put_where_users_gather():
    rows = [("a", 13.4 + n % 3 / 100 + n / 1e6, 52.5) for n in range(30)]
    cells = placed(rows, {"longitude": "east", "latitude": "north"}).cells
    assert set(cells) == {0, 1, 2} and (cells[3:] == cells[:-3]).all()


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: placed([("a", "here", 0)]), "mobility.x: the trace has 'here'"),
        (lambda: placed([("a", "1,200", 0)]), "decimals or thousands"),
        (lambda: placed([("a", "", "")]), "no request has a position"),
        (lambda: placed([("a", 0, 91)], {"longitude": "east", "latitude": "north"}), "is no latitude"),
        (lambda: placed([("a", 0, 0)], {"x": "east", "y": "north"}), "1 places for 3 cells"),
        (lambda: placed([("a", 0, 0)], topology={"cells": 4}), "one for each of 4"),
        (lambda: placed([("a", 0, 0)], {"dwell": "1s", "users_per_cell": 2}), "own clients move"),
        (lambda: placed([("a", 0, 0)], PLANE | {"dwell": "1s"}), "does not go with dwell"),
        (lambda: placed([("a", 0, 0)], {"x": "east"}), "should say how users move"),
        (lambda: experiment(workload={"mobility": PLANE}), "only a trace has"),
        (lambda: experiment(workload={"mobility": {"dwell": "0.001ms"}}), "over 10,000,000 moves"),
        (lambda: experiment(workload={"mobility": {"dwell": "1s", "neighbours": [[0, 3]]}}), "from 0 to 2"),
        (lambda: experiment(workload={"mobility": {"dwell": "1s"}}, topology={"cells": 1}), "there is one"),
        (lambda: experiment(workload={"mobility": {"dwell": "1s"}}, topology={"kind": "hetnet", "ues": 3}), "wired"),
    ],
)
def test_what_cannot_move_is_refused(make, said):
    with pytest.raises(BadKey, match=said):
        make()


DEMAND = {
    **{"kind": "shotnoise", "objects": 30, "lifetime": "2s", "warmup": 200, "requests": 60, "locality": "50%"},
    **{"size_law": "pareto", "size_max": "80kB", "mobility": {"dwell": "1s"}},
}


def test_every_scheme_runs_on_shot_noise_with_drawn_sizes_and_moving_users():
    results = model(schemes=schemes_for_a_tree(pairs=False), workload=DEMAND, caches={"edge": "20%"})
    assert set(results.column("status")) == {"ok"} and len(set(results.column("bytes"))) > 10


@pytest.mark.emulation
def test_both_engines_serve_that_demand_alike():
    settings = {"schemes": ["nrr:lru"], "workload": DEMAND, "run": {"pace": "sequential"}}
    emulated, modelled = emulate(**settings), model(**settings)
    for column in ("client", "cell", "object", "bytes", "served_by"):
        assert emulated.column(column) == modelled.column(column)
