"""A few random scenarios. benchmarks/random_scenarios.py runs thousands, and finds a failure's smallest scenario."""

import pytest
from combinations import checks
from combinations.folder import Folder
from combinations.scenarios import TWIN
from combinations.trial import try_seed
from support import emulate, tables, trace_file

import edgebed


@pytest.mark.parametrize("seed", range(40))
def test_a_modelled_scenario_has_no_contradiction(seed, tmp_path):
    scenario, faults = try_seed(seed, "model", tmp_path)
    assert not faults, scenario


@pytest.mark.emulation
@pytest.mark.parametrize("seed", range(4))
def test_an_emulated_scenario_has_no_contradiction(seed, tmp_path):
    scenario, faults = try_seed(seed, "emulate", tmp_path)
    assert not faults, scenario


@pytest.mark.emulation
def test_the_direction_of_the_acknowledgements_adds_no_room_for_a_rate():
    # At sequential pace each has the link alone, so their rows overlap by more than it carries, but less than twice.
    workload = {"file": trace_file([(0, 0, "a", 200_000), (0, 1, "b", 200_000)], ("time", "cell", "object", "size"))}
    changes = {"topology": {"backhaul": {"rate": "2Mbit/s"}}, "workload": workload, "run": {"pace": "sequential"}}
    assert emulate(schemes=["nocache"], **changes).runs["nocache"]["link_classes"]["to_origin"]["peak_bit_s"] is None


@pytest.mark.emulation
def test_a_radio_user_whose_cache_dies_goes_on_to_the_origin():
    workload = {"file": trace_file([(0, 0, "a", 400_000), (0.5, 0, "b", 1000)], ("time", "cell", "object", "size"))}
    scenario = tables(["lce:lru"], topology={"cells": 2, "radio": {}}, workload=workload, run={"engine": "emulate"})
    scenario["events"] = [{"kind": "cache_fails", "cache": "bs0", "at": "300ms"}]
    results = edgebed.run(scenario, out="out")
    rows = results.rows()
    assert rows["status"] == ["ok", "ok"] and rows["first_byte_ms"][0] < 300 < rows["complete_ms"][0]
    assert results.runs()[0]["fidelity"]["verdict"] == "faithful"


def test_the_checks_notice_a_wrong_figure_and_a_wrong_row(tmp_path):
    schemes = ["lce:lru", {"name": "lce:lru", "label": TWIN}, "nocache"]
    edgebed.run(tables(schemes, topology={"backhaul": {"rate": "10Mbit/s"}}, workload={"warmup": 0}), out="out")

    def faults_after(change):
        folder = Folder(tmp_path / "out")
        change(folder.runs["lce:lru"], folder.rows["lce:lru"][5])
        return set(dict(checks.contradictions(folder)))

    assert not faults_after(lambda run, row: None)
    assert "hit_ratio" in faults_after(lambda run, row: run.update(hit_ratio=run["hit_ratio"] + 0.01))
    assert "saving.delay" in faults_after(lambda run, row: run["saving"].update(delay=0.99))
    assert "origin_bytes" in faults_after(lambda run, row: run.update(fill_origin_bytes=8000))
    assert "peak of to_origin" in faults_after(
        lambda run, row: run["link_classes"]["to_origin"].update(peak_bit_s=11e6)
    )
    assert {"twins", "faster than its path"} <= faults_after(lambda run, row: row.update(first_byte_ms=1.0))
