"""A Fast Open answer that loses its SYN-ACK comes again after about a second, and not after four."""

import pytest
from support import run_case, scenario_file, trace_file


@pytest.mark.emulation
@pytest.mark.parametrize(
    "run",
    [
        {"clock": "virtual"},
        {"clock": "real", "congestion": "reno"},
        {"clock": "real", "connections": "kept"},
    ],
    ids=lambda run: "-".join(run.values()),
)
def test_a_lost_syn_ack_costs_one_second_and_one_timeout(run):
    # The SYN enters the backhaul at 2 ms, and the origin answers at 102 ms.
    path = scenario_file(
        topology={"cells": 1, "t0": "2ms", "t1": "2ms", "t2": "200ms"},
        workload={"file": trace_file([(0, "a"), (0.1, "a")], ("time", "object"))},
        run={"engine": "emulate"} | run,
    )
    event = '[[events]]\nkind = "link_down"\nat = "90ms"\nlasts = "500ms"\nbetween = ["core", "cdn"]\n'
    path.write_text(path.read_text() + event)
    results = run_case(path)
    row = results.rows()[0]
    assert row["status"] == "ok" and 1200 < float(row["complete_ms"]) < 3000
    assert results.runs["cch"]["control_messages"] == 2  # the SYN that is sent again is no further request


@pytest.mark.emulation
def test_a_handshake_that_a_dead_cache_refuses_is_not_the_testbeds_delay():
    assert run_case("refused-handshake").runs["lce:slru"]["fidelity"]["verdict"] == "faithful"
