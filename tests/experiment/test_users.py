"""Users who have positions: their rates and handovers, the files of their tracks, and what they combine with."""

import math
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from roads import ENGINES, ROAD, on_tracks
from support import edgebed, emulate, experiment, model, run_case, scenario_file, tables, trace_file

from edgebed.scenarios.settings.schema import Scenario

MOVING = {"speed": "100m/s", "users_per_cell": 3}
SMALL_CELLS = {"spacing_m": 100, "coverage_m": 120, "interference": False}


def bits_per_hz(x, cell):
    milliwatts = [10 ** ((20 - 140.7 - 36.7 * math.log10(max(10, m) / 1000)) / 10) for m in (x, 1000 - x)]
    return min(7.4, math.log2(1 + milliwatts[cell] / (milliwatts[1 - cell] + 1e-10)))


def test_rates_and_handovers_on_a_straight_road_equal_the_arithmetic():
    requests = trace_file([(step / 10, "car", "a") for step in range(1000)], ("time", "client", "object"))
    rows = model(**on_tracks(ROAD, file=requests, warmup=0)).rows()
    ratio = 10 ** (3 / 36.7)  # of the two distances, when one signal is 3 dB stronger
    there_s = 1000 * ratio / (1 + ratio) / 20
    assert len(rows) == 1000
    for row in rows:
        time = float(row["time_s"])
        x = 20 * min(time, 100 - time)
        cell = int(there_s < time < 50 + there_s)
        assert (int(row["cell"]), float(row["x_m"])) == (cell, pytest.approx(x, abs=0.06))
        assert float(row["rate_bit_s"]) == pytest.approx(1e7 * bits_per_hz(x, cell), rel=1e-6)


@pytest.mark.parametrize(
    ("run", "settings", "bits_per_byte"),
    [
        (model, {"transfers": "ideal"}, 8),
        (model, {}, 8 * 1514 / 1460),
        pytest.param(emulate, {}, 8 * 1514 / 1460, marks=pytest.mark.emulation),
    ],
)
def test_a_long_download_on_a_straight_road_takes_as_long_as_the_arithmetic(run, settings, bits_per_byte):
    requests = trace_file([(0, "car", "a", 2_000_000)], ("time", "client", "object", "size"))
    topology = {"cells": 2, "radio": {"shadowing_db": 0, "bandwidth_mhz": 0.1}}
    (row,) = run(**on_tracks(ROAD, topology, file=requests, warmup=0), run=settings).rows()
    ratio, time, bits = 10 ** (3 / 36.7), 0.14, 0
    while bits < 2e6 * bits_per_byte:
        time += 0.001
        bits += 0.001 * 1e5 * bits_per_hz(20 * min(time, 100 - time), cell=int(20 * time > 1000 * ratio / (1 + ratio)))
    assert time > 40  # so the car has handed over. At its first rate the download would take 22 s
    assert float(row["complete_ms"]) / 1000 == pytest.approx(time, rel=0.003)


@pytest.mark.parametrize("load", [0.3, 0.6])
def test_a_cells_users_wait_as_long_as_under_processor_sharing(load):
    radio = {"spacing_m": 20, "max_efficiency": 1, "shadowing_db": 0}  # everyone has 10 Mbit/s alone
    workload = {"size": "125kB", "rate": f"{10 * load}/s", "requests": 8000}  # which sends one in 100 ms
    run = model(
        schemes=["nocache"], topology={"cells": 1, "radio": radio}, workload=workload, run={"transfers": "ideal"}
    )
    sending_ms = run.runs["nocache"]["mean_complete_ms"] - run.mean_ms("nocache")
    assert sending_ms == pytest.approx(100 / (1 - load), rel=0.05)


def test_the_serving_station_follows_the_track_however_seldom_a_user_asks():
    workload = {"mobility": MOVING, "requests": 150, "rate": "2/s"}
    built = experiment(topology={"cells": 7, "radio": {"shadowing_db": 0, "hysteresis_db": 9}}, workload=workload)
    stations, ticks = built.topology.sites.points, np.arange(int(built.workload.times[-1] * 10) + 1)
    serving = {}
    for user in range(21):
        points, velocities = built.workload.walks.at(np.full(len(ticks), user), ticks / 10)
        assert np.abs(velocities) == pytest.approx(100)
        signals = -36.7 * np.log10(np.maximum(10, np.abs(points[:, None] - stations)))
        station = signals[0].argmax()
        for tick, now in enumerate(signals):
            station = now.argmax() if now.max() > now[station] + 9 else station
            serving[user, tick] = station
    requests = list(built.measured_requests())
    users = [built.radio_users.reception(request).user for request in requests]
    expected = [serving[user.number, int(request.now * 10)] for user, request in zip(users, requests, strict=True)]
    assert [user.serving for user in users] == expected != [request.cell for request in requests]


@pytest.mark.parametrize(
    "text",
    [
        "timestep_time;vehicle_id;vehicle_speed;vehicle_x;vehicle_y\n0,0;car;20;0,0;0\n50,0;car;20;1000,0;0\n",
        "My drive\n\nUser\tX (km)\tY (km)\tTime (ms)\ncar\t1\t0\t57000\ncar\tNA\tNA\t9000\ncar\t0\t0\t7000\n",
        "id,timestamp,x,y\ncar,2024-03-01 23:59:30,0,0\ncar,2024-03-02 00:00:20,1000,0\n",
    ],
)
def test_tracks_are_read_as_people_save_them(text):
    points, _ = experiment(**on_tracks(text)).workload.walks.at(np.zeros(3, int), np.array([0.0, 10, 99]))
    assert points == pytest.approx([0, 200, 1000])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("time,user,lat,lon\n0,a,1,1\n", "x and y in metres"),
        ("time,user,x,y\n0,a,1,1\n1,a,east,1\n", "line 3: x is 'east'"),
        ("time,user,x,y\n01/02/2024 10:00,a,1,1\n", "line 2: cannot read the time"),
        ("time,user,x,y\n0,a,500000,4000000\n", "line 2: lies 4,031 km"),
        ("time,user,x,y\n0,a,1,1\n1,,2,1\n", "line 3: user is empty"),
        ("time,user,x,y\n45365.41667,a,1,1\n45365.41701,a,600,1\n", "a spreadsheet's days"),
        ("time,user,x,y\n", "no row has a position"),
    ],
)
def test_bad_tracks_are_refused(text, said):
    outcome = edgebed("check", scenario_file(**on_tracks(text)))
    assert outcome.exit_code == 2 and said in " ".join(outcome.stderr.split())


def test_the_first_measured_request_finds_its_user_at_the_start_of_its_track():
    rows = model(**on_tracks("time,user,x,y\n0,car,0,0\n50,car,1000,0\n", warmup=7, requests=1)).rows()
    assert (rows[0]["x_m"], rows[0]["cell"]) == ("0.0", "0")


def test_a_request_goes_to_a_user_who_is_under_way():
    text = "time,user,x,y\n0,early,0,0\n5,early,9,0\n5,late,0,0\n20,late,9,0\n"
    rows = model(**on_tracks(text, rate="10/s")).rows()
    assert all(row["client"] == ("early" if float(row["time_s"]) < 5 else "late") for row in rows)


def test_gps_tracks_move_users_between_a_networks_own_stations():
    nodes = {"west": {"latitude": 60.0, "longitude": 10.0}, "east": {"latitude": 60.0, "longitude": 10.02}}
    network = {"kind": "file", "nodes": nodes, "links": [["west", "east", "5ms"]], "radio": {"shadowing_db": 0}}
    text = "time,user,lat,lon\n0,car,60.0,10.0\n10,car,60.0,10.02\n"
    rows = model(**on_tracks(text, network, rate="5/s"), caches={"edge": 5}).rows()
    assert (rows[0]["cell"], rows[-1]["cell"]) == ("0", "1")
    assert float(rows[-1]["x_m"]) == pytest.approx(1112, abs=1)  # 0.02 degrees, where they are half as long
    nodes["east"] = {}
    outcome = edgebed("check", scenario_file(topology=network))
    assert outcome.exit_code == 2 and "every station's position" in outcome.stderr


def test_settings_of_movement_are_saved_whole():
    workload = {"mobility": {"speed": "72km/h"}}
    scenario = Scenario.read(tables(topology={"radio": {"max_efficiency": "shannon"}}, workload=workload))
    assert scenario.workload.table()["mobility"] == {"speed": "20m/s"}
    outcome = edgebed("check", scenario_file(workload=workload))
    assert outcome.exit_code == 2 and "[topology.radio]" in outcome.stderr


@pytest.mark.parametrize("run", ENGINES)
def test_a_users_scheme_sees_coverage_motion_and_rate(run):
    Path("mine.py").write_text(
        "from edgebed import Part, Scheme\n"
        "class Listener(Part):\n"
        "    seen = ()\n"
        "    def on_request(self, request, held, role):\n"
        "        user = request.user\n"
        "        self.seen += ([user.covering, user.position.real, user.velocity.real, user.rate],)\n"
        "    def figures(self):\n"
        "        return self.seen\n"
        "class Mine(Scheme):\n"
        "    def part(self, node):\n"
        "        return Listener()\n"
    )
    requests = trace_file([(time, "car", "a") for time in (0, 30, 90)], ("time", "client", "object"))
    topology = {"cells": 2, "radio": {"shadowing_db": 0, "coverage_m": 700}}
    scenario = on_tracks(ROAD, topology, file=requests, warmup=0) | {"schemes": [str(Path("mine.py").absolute())]}
    seen = run(**scenario).runs["mine"]["figures"]["caches"]
    assert seen["bs1"] == [[[1, 0], 600, 20, pytest.approx(1e7 * bits_per_hz(600, 1))]]
    assert seen["bs0"][1] == [[0], 200, -20, pytest.approx(1e7 * bits_per_hz(200, 0))]


@pytest.mark.emulation
@pytest.mark.parametrize("kind", ["tree", "mesh"])
def test_both_engines_name_the_same_servers_for_moving_users_in_overlapping_cells(kind):
    scenario = {
        "schemes": [{"name": "multilru", "update": "all"}, {"name": "qlru-delta", "q": 0.5}, "femtocaching"],
        "topology": {"kind": kind, "cells": 3, "radio": SMALL_CELLS},
        "caches": {"edge": 5},
        "workload": {"objects": 30, "warmup": 100, "requests": 50, "rate": "10/s", "size": "1kB", "mobility": MOVING},
        "run": {"pace": "sequential"},
    }
    emulated, modelled = emulate(**scenario), model(**scenario)
    for column in ("cell", "serving_cell", "rate_bit_s", "served_by"):
        assert emulated.column(column) == modelled.column(column)
    assert {row["tier"] for row in emulated.rows() if row["cell"] != row["serving_cell"]} == {"edge"}


@pytest.mark.emulation
def test_a_download_from_a_far_station_under_interference_is_slow_and_does_not_time_out():
    requests = trace_file([(0, "car", "a"), (40, "car", "a")], ("time", "client", "object"))
    tracks = "time,user,x,y\n0,car,0,0\n30,car,900,0\n"
    topology = {"cells": 2, "radio": {"shadowing_db": 0, "coverage_m": 1000, "bandwidth_mhz": 0.1}}
    scenario = on_tracks(tracks, topology, file=requests, warmup=0) | {"schemes": ["multilru"]}
    emulated, modelled = (run(**scenario).rows()[1] for run in (emulate, model))
    assert (emulated["served_by"], emulated["serving_cell"]) == ("bs0", "1") and float(emulated["rate_bit_s"]) < 100
    assert float(emulated["complete_ms"]) == pytest.approx(float(modelled["complete_ms"]), rel=0.05)


@pytest.mark.emulation
def test_layers_a_handover_and_control_delay_combine_with_the_radio():
    workload = {
        "kind": "layered",
        "videos": 5,
        "requests": 12,
        "rate": "5/s",
        "layers": ["5kB", "5kB"],
        "mobility": MOVING,
    }
    radio = SMALL_CELLS | {"shadowing_db": 0}
    scenario = tables(["nrr:lru"], topology={"radio": radio}, workload=workload, run={"control_delay": True})
    scenario["events"] = [{"kind": "handover", "at": "0s", "from_cell": 0, "to_cell": 1}]
    Path("layers.toml").write_text(tomli_w.dumps(scenario))
    emulated, modelled = (run_case("layers.toml", "--engine", engine) for engine in ("emulate", "model"))
    assert set(emulated.column("status")) == {"ok"} and set(emulated.column("home_cell")) == {"1", "2"}
    assert len(emulated.rows()) > 12 and emulated.column("cell") == modelled.column("cell")


@pytest.mark.emulation
def test_viewers_in_cars_get_like_bit_rates_in_both_engines_and_the_same_rows_in_two_emulations():
    short = ("--set", "schemes=prefetch", "--set", "workload.requests=3", "--set", "workload.length=20s")
    emulated, again, modelled = (
        run_case("drive", *short, "--engine", name) for name in ("emulate", "emulate", "model")
    )
    assert emulated.rows() == again.rows()
    means = [np.mean(results.column("bitrate_bit_s", kind=float)) for results in (emulated, modelled)]
    assert means[0] == pytest.approx(means[1], rel=0.15)
    assert len({(row["viewing"], row["cell"]) for row in emulated.rows()}) > 3


def test_the_page_has_a_map_and_a_viewer_with_its_handovers():
    workload = {"kind": "video", "requests": 1, "length": "100s", "buffer": "4s"}
    results = model(**on_tracks(ROAD, **workload), run={"report": True})
    page = (results.folder / "report.html").read_text(encoding="utf-8")
    section = page.partition('<section id="journeys">')[2].partition("</section>")[0]
    assert results.summary["stations_m"] == [[0, 0], [1000, 0]]
    assert section.count("<figure>") == 3 and "north (m)" in section
    assert section.count("stroke-dasharray: 0.8,1.6") == 4  # there and back, in each of the viewer's two charts
