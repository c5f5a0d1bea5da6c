"""Whole runs on Mininet, Open vSwitch, the controller and the daemons."""

import pytest
from support import emulate, model, schemes_for_a_tree, shared, trace_file

pytestmark = pytest.mark.emulation

UMASS = "data/requests/youtube.parsed.012908.S1.dat"
SHORT = {"t0": "1ms", "t1": "2ms", "t2": "6ms"}


def errors_ms(results):
    rows = [row for row in results.rows() if row["joined"] == "0"]
    return [float(row["first_byte_ms"]) - float(row["expected_ms"]) for row in rows]


@pytest.mark.parametrize("popularity", ["learned", "known"])
def test_both_engines_name_the_same_server_for_every_request_of_every_scheme(popularity):
    scenario = {
        "schemes": schemes_for_a_tree(),
        "topology": SHORT | {"t1": ["3ms", "1ms", "2ms"]},
        "caches": {"edge": 3, "core": 5},
        "workload": {"objects": 30, "warmup": 30, "requests": 60, "popularity": popularity},
        "run": {"pace": "sequential"},
    }
    emulated, modelled = emulate(**scenario), model(**scenario)
    for scheme in schemes_for_a_tree():
        for column in ("served_by", "tier", "expected_ms"):
            assert emulated.column(column, scheme) == modelled.column(column, scheme), scheme
        for figure in ("backhaul_bytes", "control_messages", "counters"):
            assert emulated.runs[scheme][figure] == modelled.runs[scheme][figure], scheme
        # An order that comes after the bytes have passed costs a fill.
        assert emulated.runs[scheme]["fill_bytes"] == pytest.approx(modelled.runs[scheme]["fill_bytes"], abs=15 * 8000)
    assert set(emulated.column("tier")) >= {"edge", "core", "origin"}


def test_each_tier_takes_its_round_trips_once():
    results = emulate(workload={"warmup": 200, "requests": 300, "rate": "50/s"})
    assert {(row["tier"], float(row["expected_ms"])) for row in results.rows()} >= {
        ("edge", 10),
        ("core", 40),
        ("peer", 70),
        ("origin", 140),
    }
    assert set(errors_ms(results)) == {0}  # a handshake of its own would add a whole round trip


def test_hundreds_of_fetches_under_way_at_once_each_take_one_round_trip():
    trace = trace_file([(number / 200, number) for number in range(350)], ("time", "object"))
    results = emulate(schemes=["nocache"], topology={"cells": 1, "t2": "2s"}, workload={"file": trace})
    assert set(errors_ms(results)) == {0}


def test_without_per_object_rules_no_peer_serves_and_nothing_fails():
    scenario = {"topology": SHORT, "workload": {"warmup": 200, "requests": 150}}
    assert "peer" in emulate(**scenario).column("tier")
    assert set(emulate(**scenario, run={"steering": False}).column("tier")) == {"edge", "core", "origin"}


def test_at_the_papers_delays_the_emulation_agrees_with_the_model():
    scenario = {
        "topology": {"cells": 7, "t0": "20ms", "t1": "100ms", "t2": "2s"},
        "caches": {"edge": 20, "core": 200},
        "workload": {"objects": 2000, "warmup": 20_000, "requests": 600, "rate": "60/s"},
    }
    emulated, modelled = emulate(**scenario), model(**scenario)
    assert emulated.runs["cch"]["joined_share"] > 0
    assert emulated.mean_ms("cch") == pytest.approx(modelled.mean_ms("cch"), abs=0.01)
    assert emulated.runs["cch"]["control_messages"] == 600


def test_the_real_umass_trace_runs_with_no_failed_request():
    file = str(shared(UMASS))
    results = emulate(topology={"cells": 7}, workload={"file": file, "requests": 800, "rate": "100/s"})
    assert results.runs["cch"]["requests"] == 800


def test_octopus_runs_on_the_real_umass_trace_and_its_fills_cross_the_links():
    scenario = {
        "schemes": ["octopus"],
        "topology": {"cells": 7, "t1": [f"{dr}ms" for dr in (10, 13, 17, 20, 23, 27, 30)], "t2": "80ms"},
        "workload": {"file": str(shared(UMASS)), "warmup": 2000, "requests": 500, "rate": "100/s"},
    }
    results = emulate(**scenario)
    run = results.runs["octopus"]
    to_stations = sum(link["bytes"] for link in run["link_bytes"] if link["from"] == "core" and link["to"] != "cdn")
    missed = sum(row["tier"] != "edge" and row["joined"] == "0" for row in results.rows())
    assert run["fill_bytes"] > 0 and to_stations > 8000 * missed + run["fill_bytes"]


def test_a_large_object_streams_through_two_caches():
    trace = trace_file([(0, "film"), (0, "film"), (1, "film")])
    results = emulate(schemes=["lce:lru"], workload={"file": trace, "size": "20MB"}, run={"pace": "sequential"})
    assert results.column("served_by") == ["cdn", "bs0", "core"]
    assert results.column("first_byte_ms", kind=float)[0] < results.column("complete_ms", kind=float)[0] / 2
    sent = {(link["from"], link["to"]): link["bytes"] for link in results.runs["lce:lru"]["link_bytes"]}
    assert sent["cdn", "core"] == pytest.approx(20e6 * 1514 / 1460, rel=0.005)


@pytest.mark.parametrize("link", ["access", "fronthaul", "backhaul"])
def test_a_rate_limits_a_transfer_on_any_link_at_any_scale(link):
    results = emulate(
        topology={"cells": 1, link: {"rate": "800Mbit/s"}},
        caches={"edge": 0, "core": 0},
        workload={"size": "50MB", "requests": 3},
        run={"pace": "sequential", "size_scale": 0.01},
    )
    assert 140 + 500 < results.median("complete_ms") < 140 + 750
    assert results.median("first_byte_ms") == pytest.approx(140, abs=0.1)  # the head is not scaled up with the rate


def test_lossy_and_jittery_links_deliver_every_byte():
    shape = {"rate": "20Mbit/s", "queue": 30, "loss": "3%", "jitter": "10ms"}
    results = emulate(topology={"fronthaul": shape}, workload={"size": "40kB", "requests": 40, "rate": "20/s"})
    probed = [link for link in results.summary["probe"] if link["set_rtt_ms"] == 30]
    assert len(probed) == 3 and all(link["round_trips_lost"] > 0 for link in probed)


def test_any_name_survives_http():
    names = ["a/b?c=d#e", "..", ".", "%2F", "/", "a b", "a\nX: y", "видео", "007", "7", "é" * 2000]
    trace = trace_file([("a; b=c", name) for name in names * 2], ("client", "object"))
    results = emulate(topology=SHORT, caches={"edge": 20}, workload={"file": trace}, run={"pace": "sequential"})
    assert results.column("object") == names * 2
    assert results.column("served_by") == ["cdn"] * len(names) + ["bs0"] * len(names)


def test_an_object_beyond_the_initial_window_gains_nothing_from_a_scheme_that_is_never_steered():
    trace = trace_file([(0, name) for name in "abcd"])
    results = emulate(schemes=["lce:lru"], workload={"file": trace, "size": "20kB"}, run={"pace": "sequential"})
    assert set(results.column("complete_ms", kind=float)) == {140 + 100}  # a second round trip to the origin
