"""What a scheme hears of handovers, and when."""

import math
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from roads import ENGINES, ROAD, on_tracks
from support import emulate, experiment, model, run_case, tables, trace_file

LISTENER = """
from edgebed import Keep, Part, Scheme

class Listener(Part):
    def __init__(self, node):
        self.node, self.heard = node, []

    def on_handover(self, handover):
        now, from_cell, to_cell, request = handover
        self.heard.append([round(now, 6), from_cell, to_cell, request.client, request.index])
        if self.node == f"bs{to_cell}" and FETCHES:
            yield Keep(request.obj)

    def figures(self):
        return self.heard

class Mine(Scheme):
    def part(self, node):
        return Listener(node)
"""


def listener(fetches=False):
    Path("mine.py").write_text(f"FETCHES = {fetches}\n{LISTENER}")
    return [str(Path("mine.py").absolute())]


def heard_at(results, station):
    return results.runs["mine"]["figures"]["caches"][station]


def all_heard(results, cells):
    """Each handover once, as the station that the user joins has heard of it."""
    return sorted(news for cell in range(cells) for news in heard_at(results, f"bs{cell}") if news[2] == cell)


def on_the_road(times, fetches=False, warmup=0):
    requests = trace_file([(time, "car", "a") for time in times], ("time", "client", "object"))
    return on_tracks(ROAD, file=requests, warmup=warmup) | {"schemes": listener(fetches)}


@pytest.mark.parametrize("pace", ["timed", "sequential"])
@pytest.mark.parametrize("run", ENGINES)
def test_both_stations_hear_of_a_handover_at_the_time_that_the_arithmetic_gives(run, pace):
    results = run(**on_the_road([0, 20, 40, 60, 90]), run={"pace": pace})
    ratio = 10 ** (3 / 36.7)  # of the two distances, when one signal is 3 dB stronger
    there_s = math.ceil(10 * 1000 * ratio / (1 + ratio) / 20) / 10
    expected = [[there_s, 0, 1, "car", 1], [50 + there_s, 1, 0, "car", 3]]
    assert heard_at(results, "bs0") == heard_at(results, "bs1") == expected
    assert heard_at(results, "core") == []


@pytest.mark.parametrize("control_delay", [False, True])
@pytest.mark.parametrize("run", ENGINES)
def test_what_the_new_station_fetches_at_a_handover_is_there_for_the_next_request(run, control_delay):
    results = run(**on_the_road([0, 28], fetches=True), run={"control_delay": control_delay})
    assert results.column("served_by") == ["cdn", "bs1"] and results.column("joined") == ["0", "0"]


@pytest.mark.parametrize("run", ENGINES)
def test_a_user_who_has_long_been_idle_hands_over_at_its_next_request(run):
    assert [news[:3] for news in all_heard(run(**on_the_road([0, 90, 95])), 2)] == [[27.4, 0, 1], [90, 1, 0]]


def test_every_handover_of_many_users_equals_a_plain_loop():
    workload = {"mobility": {"speed": "30m/s", "users_per_cell": 1}, "warmup": 200, "requests": 400, "rate": "10/s"}
    topology = {"cells": 7, "radio": {"spacing_m": 100, "shadowing_db": 0, "hysteresis_db": 6}}
    scenario = {"schemes": listener(), "topology": topology, "workload": workload}
    built = experiment(**scenario)
    times, start_s = built.workload.times, built.workload.times[200]
    ticks = start_s + np.arange(-int(start_s * 10), int((times[-1] - start_s) * 10) + 1) / 10
    expected = []
    for user in range(7):
        points, _ = built.workload.walks.at(np.full(len(ticks), user), ticks)
        signals = -36.7 * np.log10(np.maximum(10, np.abs(points[:, None] - built.topology.sites.points)))
        station, first_asked_s = signals[0].argmax(), times[built.workload.clients == user][0]
        for now, measured in zip(ticks, signals, strict=True):
            if measured.max() > measured[station] + 6:
                if now > first_asked_s:
                    expected.append([round(now, 6), station, measured.argmax(), f"user{user}"])
                station = measured.argmax()
    assert len(expected) > 50
    assert [news[:4] for news in all_heard(model(**scenario), 7)] == sorted(expected)


@pytest.mark.emulation
def test_without_a_radio_both_engines_follow_users_from_cell_to_cell():
    workload = {"mobility": {"dwell": "2s", "users_per_cell": 1}, "requests": 40, "rate": "2/s"}
    emulated, modelled = (run(schemes=listener(), workload=workload) for run in (emulate, model))
    handovers = all_heard(emulated, 3)
    assert len(handovers) > 10 and handovers == all_heard(modelled, 3)
    for row in emulated.rows():
        reached = [news[2] for news in handovers if news[3] == row["client"] and news[0] <= float(row["time_s"]) + 1e-5]
        assert reached[-1:] in ([], [int(row["cell"])])


@pytest.mark.parametrize("engine", ["model", pytest.param("emulate", marks=pytest.mark.emulation)])
def test_prefetch_follows_a_viewer_through_a_handover_event(engine):
    workload = {"kind": "video", "requests": 1, "length": "20s", "buffer": "4s", "bitrates": ["100kbit/s"]}
    scenario = tables(["edge:lru", "prefetch"], topology={"cells": 2}, workload=workload)
    first_cell = int(experiment(topology={"cells": 2}, workload=workload).workload.cells[0])
    scenario["events"] = [{"kind": "handover", "at": "7s", "from_cell": first_cell, "to_cell": 1 - first_cell}]
    Path("moved.toml").write_text(tomli_w.dumps(scenario))
    results = run_case("moved.toml", "--engine", engine)
    hits = [row for row in results.rows() if row["tier"] == "edge"]
    assert [(row["scheme"], row["joined"], int(row["cell"])) for row in hits] == [("prefetch", "0", 1 - first_cell)] * 3
