"""On the virtual clock, Open vSwitch decides where each steered fetch goes, and the verdict checks its work."""

import pytest
from sabotage import run_sabotaged
from support import Results, emulate, model, scenario_file

pytestmark = pytest.mark.emulation

# Few objects and tiny caches, so that a rule changes between almost any two fetches of an object.
CHURN = {
    "schemes": ["nrr:lru"],
    "topology": {"kind": "mesh", "cells": 12, "t0": "2ms", "t1": "5ms", "t2": "100ms"},
    "caches": {"edge": 1},
    "workload": {"objects": 6, "warmup": 50, "requests": 500, "rate": "100/s"},
}
WITH_PEERS = {"workload": {"warmup": 200, "requests": 150}}


def assert_no_peer_served_and_the_verdict_failed(status, said):
    results = Results("out")
    assert status == 0 and set(results.column("status")) == {"ok"}
    assert "peer" in model(**WITH_PEERS).column("tier") and "peer" not in results.column("tier")
    assert results.runs["cch"]["fidelity"]["verdict"] == "degraded"
    assert "elsewhere than the controller's rules say" in said


def test_rules_that_change_all_the_time_lead_each_fetch_where_the_model_does():
    emulated, modelled = emulate(**CHURN), model(**CHURN)
    for column in ("served_by", "first_byte_ms"):
        assert emulated.column(column) == modelled.column(column)
    assert emulated.column("tier").count("peer") > 200
    assert emulated.runs["nrr:lru"]["fidelity"]["verdict"] == "faithful"


def test_a_controller_that_stops_writing_rules_leaves_peers_idle(monkeypatch):
    only_default_rules = """
        from edgebed.controllers.lockstep import Lockstep
        hear = Lockstep.on_message
        def hear_and_stop_writing(lockstep, batch):
            if batch.fetch:
                lockstep._switches.apply = lambda changes: None
            hear(lockstep, batch)
        Lockstep.on_message = hear_and_stop_writing
    """
    assert_no_peer_served_and_the_verdict_failed(
        *run_sabotaged(monkeypatch, only_default_rules, scenario_file(**WITH_PEERS))
    )


def test_a_rule_that_the_controller_did_not_write_overrides_the_scheme(monkeypatch):
    all_to_the_origin = """
        from edgebed.emulation.sandbox.commands import run
        from edgebed.emulation.virtual.testbed import VirtualTestbed
        probe = VirtualTestbed.probe
        def add_rule_and_probe(testbed):
            actions = "set_field:10.0.0.1->ip_dst,set_field:80->tcp_dst,in_port"
            run("ovs-ofctl", "-O", "OpenFlow13", "add-flow", "s1", f"priority=1000,tcp,actions={actions}")
            return probe(testbed)
        VirtualTestbed.probe = add_rule_and_probe
    """
    assert_no_peer_served_and_the_verdict_failed(
        *run_sabotaged(monkeypatch, all_to_the_origin, scenario_file(**WITH_PEERS))
    )


def test_a_controller_that_is_stopped_fails_the_run_before_any_peer_serves(monkeypatch):
    stopped = """
        import os, signal
        from edgebed.controllers.lockstep import Lockstep
        from edgebed.emulation.virtual import controller_channel
        controller_channel._PATIENCE_S, controller_channel.SET_UP_ALLOWANCE = 5, 0
        hear = Lockstep.on_message
        def stop_or_hear(lockstep, batch):
            if batch.fetch:
                os.kill(os.getpid(), signal.SIGSTOP)
            hear(lockstep, batch)
        Lockstep.on_message = stop_or_hear
    """
    status, said = run_sabotaged(monkeypatch, stopped, scenario_file(**WITH_PEERS))
    assert status == 1 and "the controller has been busy or stopped" in said
    assert "peer" not in Results("out").column("tier")
