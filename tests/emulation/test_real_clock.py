"""The real clock: its delays, its verdict and `dilation = "auto"`."""

import csv
import json
import statistics
from pathlib import Path

import pytest
from support import edgebed, emulate, model, run_case, scenario_file

SHORT = {"t0": "1ms", "t1": "2ms", "t2": "6ms"}


def errors_ms(results):
    return [float(row["first_byte_ms"]) - float(row["expected_ms"]) for row in results.rows() if row["joined"] == "0"]


@pytest.mark.emulation
@pytest.mark.delay
def test_the_default_scenario_is_faithful_and_its_packets_bear_every_row_out():
    results = run_case("default", "--clock", "real", "--pcap", "--set", "schemes=cch", "--set", "workload.requests=500")
    run = results.runs["cch"]
    assert (run["clock"], run["congestion"], run["fidelity"]["verdict"]) == ("real", "cubic", "faithful")
    assert min(errors_ms(results)) > 0 and statistics.median(errors_ms(results)) < 20  # no handshake of its own
    assert run["control_messages"] == 500  # each SYN to the origin is sent again, and must not count twice
    assert "agrees with the packets on all 500 requests" in edgebed("analyze", results.folder).stderr


@pytest.mark.emulation
@pytest.mark.delay
def test_a_rate_holds_and_dilation_reports_in_the_scenarios_time():
    results = emulate(
        topology=SHORT | {"access": {"rate": "100Mbit/s"}},
        workload={"requests": 12, "size": "1MB"},
        run={"dilation": 10, "congestion": "reno", "pace": "sequential"},
    )
    assert 0 < statistics.median(errors_ms(results)) < 1
    assert 83 < results.median("complete_ms") < 105


@pytest.mark.emulation
@pytest.mark.delay
@pytest.mark.parametrize("case", ["slow", "strained", "gigabit", "shortened", "mec"])
def test_no_run_is_faithful_with_a_mean_far_from_the_virtual_clocks(case):
    fewer = {"mec": ("schemes=cch", "workload.requests=100"), "gigabit": ("workload.requests=4",)}.get(case, ())
    options = [word for key in (*fewer, "run.congestion=reno") for word in ("--set", key)]
    real = run_case(case, "--clock", "real", *options)
    (run,) = real.runs.values()
    if case == "slow":
        assert run["fidelity"]["verdict"] == "degraded" and "scheme's own code" in run["fidelity"]["cause"]
    elif run["fidelity"]["verdict"] == "faithful":
        (virtual,) = run_case(case, "--set", "run.dilation=1", *options).runs.values()
        for mean in ("mean_access_delay_ms", "mean_complete_ms"):
            assert run[mean] == pytest.approx(virtual[mean], rel=0.15)
    else:
        assert "Use --clock virtual" in real.said


@pytest.mark.emulation
def test_an_overloaded_run_says_that_it_is_degraded():
    workload = {"objects": 2000, "requests": 600, "rate": "100000/s"}
    fidelity = emulate(topology=SHORT, workload=workload, run={"clock": "real"}).runs["cch"]["fidelity"]
    assert fidelity["verdict"] == "degraded" and fidelity["first_byte_share"] > 0.5
    assert fidelity["curing_dilation"] >= 500 and f"run.dilation={fidelity['curing_dilation']:g}" in fidelity["remedy"]


@pytest.mark.emulation
def test_a_sweep_has_one_clock_and_one_dilation():
    topology = {"cells": 1, "t0": "20ms", "t1": "20ms", "t2": "20ms"}
    scenario = scenario_file(schemes=["cch", "nocache"], topology=topology, workload={"requests": 5})
    outcome = edgebed("sweep", scenario, "--engine", "emulate", "--over", "run.dilation=1,auto", "--out", "out")
    assert outcome.exit_code == 0 and outcome.output.count("Choosing the dilation") == 1
    rows = list(csv.DictReader(Path("out/sweep.csv").read_text().splitlines()))
    chosen = json.loads(Path("out/sweep.json").read_text())["dilation"]
    assert [(row["clock"], float(row["fidelity.dilation"])) for row in rows] == [("real", 1)] * 2 + [
        ("real", chosen)
    ] * 2


@pytest.mark.emulation
@pytest.mark.delay
def test_a_run_that_would_overload_the_machine_is_slowed_down_and_saved_with_its_dilation():
    results = emulate(topology=SHORT, workload={"requests": 300, "rate": "20000/s"}, run={"dilation": "auto"})
    fidelity = results.runs["cch"]["fidelity"]
    assert fidelity["verdict"] == "faithful" and fidelity["dilation"] >= 100
    assert f"dilation = {float(fidelity['dilation'])}" in (results.folder / "scenario.toml").read_text()


def test_it_stays_open_where_nothing_is_emulated():
    assert 'dilation = "auto"' in edgebed("check", scenario_file(run={"dilation": "auto"})).output
    assert 'dilation = "auto"' in (model(run={"dilation": "auto"}).folder / "scenario.toml").read_text()


def test_another_word_is_refused():
    outcome = edgebed("check", scenario_file(run={"dilation": "slow"}))
    assert outcome.exit_code == 2 and "run.dilation" in outcome.output and '"auto"' in outcome.output
