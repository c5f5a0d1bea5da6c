"""On the virtual clock, TCP repairs losses alike however long the machine takes over it."""

import pytest
from sabotage import run_sabotaged
from support import Results, run_case, scenario_file

pytestmark = pytest.mark.emulation

LONG_PAUSE = """
    import time
    from edgebed.emulation.virtual.links import VirtualLinks
    start_client, deliver = conductor.start_client, VirtualLinks._deliver

    def pause_before_first_answer(links, host):
        if any(b"HTTP/1.1 200" in frame for *_, frame, _, _ in links._in_flight):
            VirtualLinks._deliver = deliver
            time.sleep(6)
        deliver(links, host)

    def start_and_pause(*arguments):
        VirtualLinks._deliver = pause_before_first_answer
        return start_client(*arguments)

    conductor.start_client = start_and_pause
"""
SHORT_PAUSES = """
    import os, random, time
    from edgebed.emulation.links.frames import SYN, TCP
    write, chance = os.write, random.Random(1).random

    def write_and_pause(descriptor, data):
        written = write(descriptor, data)
        if chance() < 0.01 or data[TCP + 13 : TCP + 14] == bytes([SYN]):  # a pause after a SYN lengthens min_rtt
            time.sleep(0.005)
        return written

    os.write = write_and_pause
"""


def lossy_scenario(**run):
    """Both links lose segments and ACKs, and one has a queue that overflows."""
    links = {"access": {"loss": "15%"}, "backhaul": {"loss": "15%", "rate": "10Mbit/s", "queue": 20}}
    return scenario_file(
        schemes=["nocache"],
        topology={"cells": 2, "t0": "10ms", "t1": "10ms", "t2": "40ms", **links},
        workload={"warmup": 0, "requests": 30, "rate": "10/s", "size": "100kB"},
        run=run,
    )


def assert_repeats(monkeypatch, pauses, scenario):
    quiet = run_case(scenario, "--engine", "emulate")
    assert run_sabotaged(monkeypatch, pauses, scenario)[0] == 0
    paused = Results("out")
    assert paused.rows() == quiet.rows() and set(quiet.column("status")) == {"ok"}
    assert [results.runs["nocache"]["fidelity"]["timeouts"] for results in (quiet, paused)] == [0, 0]
    return quiet.runs["nocache"]


def test_a_round_trip_that_takes_seconds_of_real_time_changes_no_row(monkeypatch):
    scenario = scenario_file(
        schemes=["nocache"],
        topology={"cells": 1, "t2": "40ms", "backhaul": {"loss": "40%"}},
        workload={"warmup": 0, "requests": 1, "size": "14kB"},
        seed=1,
    )
    assert assert_repeats(monkeypatch, LONG_PAUSE, scenario)["lost_packets"] > 3


@pytest.mark.parametrize("run", [{}, {"fast_open": False}, {"size_scale": 0.5}], ids=str)
def test_pauses_change_no_row_where_segments_and_acks_are_lost(monkeypatch, run):
    assert assert_repeats(monkeypatch, SHORT_PAUSES, lossy_scenario(**run))["lost_packets"] > 500


def test_packets_on_a_quicker_path_do_not_overtake_when_a_link_comes_back(monkeypatch):
    scenario = scenario_file(
        schemes=["nocache"],
        topology={"kind": "mesh", "cells": 3, "t1": "60ms", "t2": "20ms", "backhaul": {"rate": "20Mbit/s"}},
        workload={"warmup": 0, "requests": 4, "rate": "4/s", "size": "1MB"},
        seed=1,
    )
    event = '[[events]]\nkind = "link_down"\nat = "1ms"\nlasts = "600ms"\nbetween = ["bs0", "cdn"]\n'
    scenario.write_text(scenario.read_text() + event)
    assert assert_repeats(monkeypatch, SHORT_PAUSES, scenario)["lost_packets"]


def test_a_run_is_degraded_if_the_kernel_times_a_loss_by_the_real_clock(monkeypatch):
    all_at_once = """
        from edgebed.emulation.virtual.rack_guard import RackGuard
        RackGuard.take_lost_acks = lambda *_: []
    """
    status, said = run_sabotaged(monkeypatch, all_at_once, lossy_scenario())
    assert status == 0 and "real-time timers fired" in said
    assert Results("out").runs["nocache"]["fidelity"]["verdict"] == "degraded"
