import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import tomli
from support import COMMAND, ROOT, Results, edgebed, scenario_file

from edgebed.scenarios import built_in
from edgebed.schemes.classic import STRATEGIES
from edgebed.schemes.listing import whole_names
from edgebed.schemes.policies import POLICIES


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"caches": {"egde": 1}}, ["caches.egde", "Did you mean 'edge'"]),
        ({"topology": {"t0": 20}}, ["topology.t0", "no unit", '"20ms"']),
        ({"topology": {"t0": "20 parsecs"}}, ["topology.t0", "unknown unit"]),
        ({"topology": {"dr": "5ms"}}, ["dr", "t1"]),
        ({"topology": {"t1": ["1ms"]}}, ["t1", "cells is 3"]),
        ({"topology": {"kind": "tre"}}, ["topology.kind", "tree"]),
        ({"topology": {"cells": 0}}, ["topology.cells"]),
        ({"caches": {"edge": -1}}, ["caches.edge", "negative"]),
        ({"caches": {"edge": 1.5}}, ["caches.edge", '"400MB"']),
        ({"workload": {"size": "-8kB"}}, ["workload.size", "negative"]),
        ({"workload": {"rate": "0/s"}}, ["workload.rate"]),
        ({"workload": {"kind": "trace", "objects": None}}, ["workload.file", "requests.csv"]),
        ({"schemes": ["cchh"]}, ["schemes[0]", "Did you mean 'cch'"]),
        ({"schemes": ["cch", "cch"]}, ["schemes[1]", "label"]),
        ({"schemes": []}, ["schemes"]),
        ({"run": {"pace": "fast"}}, ["run.pace", "sequential"]),
        ({"workload": {"requests": 10**13}}, ["workload.requests", "memory"]),
        ({"workload": {"size": "9TB"}, "run": {"engine": "emulate"}}, ["100 GB", "run.size_scale"]),
        ({"topology": {"t2": "2min"}, "run": {"engine": "emulate", "clock": "real"}}, ["topology", "run.dilation"]),
        ({"topology": {"access": {"jitter": "1s"}}, "run": {"engine": "emulate"}}, ["topology.access.jitter"]),
    ],
)
@pytest.mark.parametrize("command", ["run", "check"])
def test_a_bad_scenario_is_refused_with_its_file_key_and_fix(command, changes, said):
    outcome = edgebed(command, scenario_file(**changes))
    assert outcome.exit_code == 2
    for words in ("mine.toml", *said):
        assert words in outcome.stderr
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["run", "absent.toml"], "absent.toml: no such scenario"),
        (["run", "quik"], "Did you mean 'quick'"),
        (["run", "quick", "--set", "topology.t2"], "KEY=VALUE"),
        (["run", "quick", "--set", "topology.t2=80"], "quick with --set: topology.t2"),
        (["run", "quick", "--set", "workload.kind=trace", "--set", "workload.file=absent.csv"], "absent.csv"),
        (["run", "quick", "--engine", "model", "--out", "/dev/null/out"], "--out"),
        (["trace", "absent.csv"], "absent.csv"),
        (["trace", "a.csv", "--format", "cvs"], "Did you mean 'csv'"),
        (["trace", "a.csv", "--column", "url"], "FIELD=HEADING"),
    ],
)
def test_a_bad_argument_is_refused(arguments, said):
    outcome = edgebed(*arguments)
    assert outcome.exit_code == 2 and said in outcome.stderr


def test_broken_toml_is_refused_with_its_line():
    Path("mine.toml").write_text('schemes = ["cch"]\n[topology]\nt0 = 20ms\n')
    outcome = edgebed("check", "mine.toml")
    assert outcome.exit_code == 2 and "line 3" in outcome.stderr and "quotes" in outcome.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux emulates")
def test_emulation_without_root_is_refused_and_never_modelled_instead(monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    outcome = edgebed("run", "quick")
    assert outcome.exit_code == 2 and "sudo" in outcome.stderr and "--engine model" in outcome.stderr
    assert not Path("results").exists()
    doctor = edgebed("doctor")
    assert doctor.exit_code == 1 and "missing  root" in doctor.stdout


@pytest.mark.emulation
def test_doctor_tries_a_real_network():
    outcome = subprocess.run([*COMMAND, "doctor"], capture_output=True, text=True)
    assert outcome.returncode == 0 and " links have the delays" in outcome.stdout


@pytest.mark.parametrize("name", built_in())
def test_check_prints_a_scenario_that_checks_the_same(name):
    first = edgebed("check", name)
    assert first.exit_code == 0 and "warning" not in first.stderr
    Path("saved.toml").write_text(first.stdout)
    # The last line has the estimate, which is timed.
    assert edgebed("check", "saved.toml").stdout.splitlines()[:-1] == first.stdout.splitlines()[:-1]


def test_check_applies_set_and_gives_each_tiers_time():
    printed = edgebed("check", "quick", "--set", "topology.d0=80 ms", "--set", "schemes=ich,cch").stdout
    resolved = tomli.loads(printed)
    assert (resolved["topology"]["t2"], resolved["schemes"]) == ("80ms", ["ich", "cch"])
    for words in ("10 ms from the edge", "40 ms from the core", "70 ms from a peer", "120 ms from the origin"):
        assert words in printed


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"topology": {"access": {"rate": "100kbit/s"}}}, "one packet takes 121 ms"),
        ({"workload": {"rate": "5000/s", "requests": 3000}}, "busiest second has 3,000 requests"),
        ({"workload": {"rate": "1/min"}}, "hours"),
        ({"caches": {"edge": 0, "core": 0}}, "no cache has room"),
    ],
)
def test_check_warns_of_settings_that_spoil_a_measurement(changes, said):
    outcome = edgebed("check", scenario_file(**changes), "--engine", "emulate", "--clock", "real")
    assert outcome.exit_code == 0 and said in outcome.stderr


def test_list_names_everything_built_in():
    first_words = {line.split()[0] for line in edgebed("list").stdout.splitlines() if line.strip()}
    assert first_words >= {*whole_names(), *STRATEGIES, *POLICIES, *built_in(), "tree", "zipf", "trace", "csv", "umass"}


def test_a_run_ends_with_its_table_and_where_the_results_are():
    outcome = edgebed("run", scenario_file(schemes=[{"name": "cch", "label": "[bold]:smile:"}]), "--out", "here")
    line = next(line for line in outcome.stdout.splitlines() if "[bold]:smile:" in line)
    assert f"{Results('here').mean_ms('[bold]:smile:'):.1f}" in line.split()
    assert outcome.stdout.endswith("Results are in here\n")


def test_run_py_runs_from_any_folder_and_installs_nothing_twice():
    command = [sys.executable, ROOT / "scenarios/run.py", "quick", "--engine", "model", "--out", "here"]
    outcome = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PIP_NO_INDEX": "1"})
    assert outcome.returncode == 0 and "Installing" not in outcome.stderr
    assert list(Results("here").runs) == ["lce:lru", "ich", "cch"]


def test_output_to_a_file_is_utf_8_whatever_the_code_page():
    command = [*COMMAND, "check", "quick", "--set", 'schemes=[{name="cch",label="видео"}]']
    saved = subprocess.run(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True, check=True)
    assert "видео" in saved.stdout.decode()


def test_check_foresees_the_time_that_a_slow_scheme_takes(tmp_path):
    (tmp_path / "busy.py").write_text(
        "import time, edgebed\n"
        "class Slow(edgebed.Part):\n"
        "    def on_request(self, request, held, role):\n"
        "        print('noise')\n"
        "        until = time.process_time() + 0.002\n"
        "        while time.process_time() < until: pass\n"
        "class Busy(edgebed.Scheme):\n"
        "    def part(self, node):\n"
        "        return Slow() if node == 'core' else edgebed.Part()\n"
    )
    path = scenario_file(
        schemes=[str(tmp_path / "busy.py")], caches={"edge": 0, "core": 0}, workload={"requests": 50_000}
    )
    said = edgebed("check", path).stdout
    assert 100 < int(re.search(r"takes about (\d+) s", said)[1]) < 300 and "noise" not in said
