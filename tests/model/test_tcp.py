"""The model's TCP transfers, on cases that can be worked out by hand."""

import pytest
from support import CASES, edgebed, emulate, model, run_case, scenario_file, trace_file

FRAMING = 1514 / 1460
ONE_LINK = {"cells": 1, "t0": "10ms", "t1": "0ms", "t2": "0ms"}


def completions(requests, engine=model, schemes=("nocache",), topology=ONE_LINK, caches=None, **run):
    """Of requests given as a time, an object and a size."""
    workload = {"file": trace_file(requests, ("time", "object", "size"))}
    results = engine(schemes=schemes, topology=topology, workload=workload, caches=caches or {}, run=run)
    return results.column("complete_ms", kind=float)


@pytest.mark.parametrize("pace", ["timed", "sequential"])
@pytest.mark.parametrize(("size", "round_trips"), [(63_000, 1), (65_000, 2), (270_000, 2), (280_000, 3), (10**6, 4)])
def test_the_syn_caps_only_the_first_flight_of_a_large_window(size, round_trips, pace):
    assert completions([(0, "a", size)], pace=pace, transfers="tcp", initial_window=100) == [10 * round_trips]


def test_an_initial_window_is_refused_beside_ideal_transfers():
    outcome = edgebed("check", scenario_file(run={"pace": "sequential", "initial_window": 20}))
    assert outcome.exit_code == 2 and "run.initial_window" in outcome.stderr and '"tcp"' in outcome.stderr


def test_ideal_transfers_are_the_default_at_sequential_pace_alone():
    assert [completions([(0, "a", 10**6)], pace=pace) for pace in ("timed", "sequential")] == [[70], [10]]


@pytest.mark.parametrize("engine", [model, pytest.param(emulate, marks=pytest.mark.emulation)])
@pytest.mark.parametrize(("connections", "later_ms"), [("fresh", 600), ("kept", 100)])
def test_only_a_kept_connection_between_caches_keeps_its_window(engine, connections, later_ms):
    far = ONE_LINK | {"t0": "0ms", "t2": "100ms"}
    requests = [(0, "a", 900_000), (5, "b", 600_000)]
    assert completions(requests, engine, topology=far, connections=connections) == [600, later_ms]


def test_a_later_transfer_gets_about_half_of_a_link_that_never_idles():
    link = ONE_LINK | {"access": {"rate": "8Mbit/s"}}
    first, second = completions([(0, "a", 30 * 10**6), (10, "b", 5 * 10**6)], topology=link)
    assert 2 < second / (5000 * FRAMING) < 2.5  # Reno's windows take some losses to become equal
    assert first == pytest.approx(35_000 * FRAMING, rel=0.002)


def test_a_queue_holds_no_more_than_its_room_however_many_transfers_share_it():
    link = ONE_LINK | {"access": {"rate": "8Mbit/s"}}
    requests = [*((0, f"long{number}", 150_000) for number in range(100)), *((at, "short", 100) for at in range(1, 14))]
    times = completions(requests, topology=link)
    assert max(times[100:]) == pytest.approx(10 + 200 * 1.514, rel=0.25)  # 200 packets, give or take a burst
    assert max(times) > 15_000 * FRAMING


def test_a_fill_takes_its_share_of_a_link():
    link = ONE_LINK | {"t0": "0ms", "backhaul": {"rate": "8Mbit/s"}}
    requests = [(0, "a", 5 * 10**6), (60, "b", 5 * 10**6)]
    alone, _ = completions(requests, topology=link)
    beside_a_fill, _ = completions(requests, schemes=[str(CASES / "filling.py")], topology=link, caches={"core": 1})
    assert alone == pytest.approx(5000 * FRAMING, rel=0.002)
    assert beside_a_fill == pytest.approx(2 * alone, rel=0.15)


def test_an_overloaded_link_is_named_and_its_delays_grow_with_the_run():
    short, long = (run_case("overload", "--set", f"workload.requests={count}") for count in (100, 400))
    assert "lce:lru: the link from bs" in long.said and "carries 100 Mbit/s." in long.said
    assert long.runs["lce:lru"]["mean_complete_ms"] > 3 * short.runs["lce:lru"]["mean_complete_ms"]
    idle = run_case("overload", "--set", "workload.rate=2/s", "--set", "workload.requests=50").runs["lce:lru"]
    assert idle["overloaded_links"] == [] and idle["mean_complete_ms"] < 400


@pytest.mark.emulation
def test_the_engines_agree_where_a_link_with_a_rate_lies_between_two_switches():
    mesh = {"kind": "mesh", "cells": 2, "t0": "5ms", "t1": "8ms", "t2": "60ms", "backhaul": {"rate": "30Mbit/s"}}
    requests = [(time, f"o{time}", 100_000 + 7919 * time) for time in range(12)]
    emulated, modelled = (completions(requests, one, topology=mesh, caches={"edge": 0}) for one in (emulate, model))
    assert emulated == pytest.approx(modelled, rel=0.05)
