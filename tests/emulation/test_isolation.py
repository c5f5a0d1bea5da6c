"""A run takes nothing from its surroundings, and shows nothing to them."""

import os
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
import tomli_w
from support import COMMAND, Results, edgebed, scenario_file, tables

from edgebed.emulation import engine
from edgebed.emulation.sandbox import requirements
from edgebed.emulation.sandbox.namespaces import Sandbox
from edgebed.results import owner


def sockets_outside(process):
    """Those of its sockets that are in this test's network namespace, and that another program could reach."""
    own = set()
    for link in Path(f"/proc/{process.pid}/fd").iterdir():
        with suppress(FileNotFoundError):  # a connection has just closed
            own.add(str(link.readlink()))
    rows = {
        kind: map(str.split, Path("/proc/self/net", kind).read_text().splitlines()[1:])
        for kind in ("tcp", "tcp6", "udp", "udp6", "unix")
        if Path("/proc/self/net", kind).exists()
    }
    inodes = [row[6] for row in rows.pop("unix") if len(row) > 7]  # with a name
    inodes += [row[9] for table in rows.values() for row in table]
    return own.intersection(f"socket:[{inode}]" for inode in inodes)


@pytest.mark.emulation
def test_a_run_listens_only_inside_and_is_deaf_to_odd_names_paths_and_shells(tmp_path):
    folder, temporary, mark = Path("mes expériences; $(x) 'a'").absolute(), tmp_path / "temporary", tmp_path / "ran"
    folder.mkdir()
    temporary.mkdir()
    labels = [f"$(touch {mark})", f"`touch {mark}`", f"a'; touch {mark} #", "--help"]
    nodes = "".join(f'node [ id {number} label "{label}" ]' for number, label in enumerate(labels))
    edges = "".join(f"edge [ source {number} target {number + 1} ]" for number in range(3))
    (folder / "réseau $x.gml").write_text(f"graph [ {nodes} {edges} ]")
    scenario = tables(
        schemes=[{"name": "nrr:lru", "label": "$(touch ran); é"}],
        topology={"kind": "file", "file": "réseau $x.gml", "t0": "2ms", "t1": "4ms", "t2": "10ms"},
        caches={"edge": 5},
        workload={"requests": 500},
        run={"engine": "emulate", "report": True},
    )
    (folder / "à moi.toml").write_text(tomli_w.dumps(scenario), encoding="utf-8")
    (folder / "rc").write_text(f"echo error; touch {mark}")
    surroundings = {"PATH": "/nowhere", "BASH_ENV": str(folder / "rc"), "TMPDIR": str(temporary), "OVS_RUNDIR": "/no"}
    command = [*COMMAND, "run", folder / "à moi.toml", "--out", folder / "résultats"]
    with psutil.Popen(command, env=os.environ | surroundings, stderr=subprocess.PIPE, text=True) as run:
        assert any("measuring (" in line for line in run.stderr)
        seen = {}
        while "edgebed-daemons" not in seen and run.poll() is None:
            for process in (run, *run.children(recursive=True)):
                with suppress(OSError, psutil.Error):
                    seen[process.name()] = sockets_outside(process)
        temporary_files = list(temporary.iterdir())
        said = run.stderr.read()
    assert run.returncode == 0, said
    assert {"ovsdb-server", "ovs-vswitchd", "edgebed-control", "edgebed-daemons"} <= set(seen)
    assert not any(seen.values())
    assert not temporary_files and not mark.exists()
    assert set(Results(folder / "résultats").column("status")) == {"ok"}
    assert (folder / "résultats/report.html").exists()


def test_a_drafts_name_cannot_be_foreseen(tmp_path):
    names = set()
    for _ in range(3):
        with owner.draft(tmp_path, "text") as draft:
            names.add(draft.name)
    assert len(names) == 3 and not list(tmp_path.iterdir())


@pytest.mark.emulation
def test_a_way_that_is_broken_between_working_links_stops_the_run(monkeypatch, tmp_path):
    (tmp_path / "sabotaged.py").write_text(
        "from edgebed.emulation import conductor\n"
        "from edgebed.emulation.network import paths\n"
        "from edgebed.controllers.fabric import Fabric\n"
        "cut, right, paths._FRUITLESS_ROUNDS = ['bs0', 'bs2'], Fabric.port_towards, 1\n"
        "Fabric.port_towards = lambda f, s, to, _: 99 if [f.switches[s], to] == cut else right(f, s, to)\n"
        "conductor.main()\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(engine, "Sandbox", lambda _, **how: Sandbox("sabotaged", **how))
    scenario = scenario_file(schemes=["nocache"], topology={"kind": "mesh", "cells": 5, "t1": "4ms", "t2": "20ms"})
    outcome = edgebed("run", scenario, "--engine", "emulate", "--clock", "real")
    assert outcome.exit_code == 1 and "bs0 – bs1 – bs2" in outcome.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux emulates")
def test_a_network_that_needs_too_many_descriptors_is_refused_with_the_number():
    command = ["prlimit", "--nofile=256", *COMMAND, "check", "quick", "--set", "topology.cells=100"]
    outcome = subprocess.run(command, capture_output=True, text=True)
    assert outcome.returncode == 2 and "open files, and the limit is 256" in " ".join(outcome.stderr.split())


@pytest.mark.emulation
def test_requests_under_way_count_too_and_the_number_that_is_named_will_do():
    workload = {"objects": 100_000, "alpha": 0, "requests": 500, "rate": "5000/s", "size": "1kB"}
    scenario = scenario_file(schemes=["lce:lru"], topology={"t2": "2s"}, workload=workload, run={"engine": "emulate"})

    def run_with(limit):
        command = ["prlimit", f"--nofile={limit}", *COMMAND, "run", scenario, "--out", "out"]
        return subprocess.run(command, capture_output=True, text=True)

    refused = run_with(900)
    assert refused.returncode == 2 and not Path("out").exists()
    needed = re.search(r"500 requests at once need ([\d,]+) open files", " ".join(refused.stderr.split()))[1]
    assert run_with(needed.replace(",", "")).returncode == 0 and Results("out").runs["lce:lru"]["failed"] == 0


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux emulates")
def test_doctor_names_each_missing_piece_with_its_fix(monkeypatch):
    monkeypatch.setattr(requirements, "SYSTEM_PATH", "/nowhere")
    for module in ("mininet", "os_ken", "ryu", "distributed"):
        monkeypatch.setitem(sys.modules, module, None)
    outcome = edgebed("doctor")
    assert outcome.exit_code == 1
    for package in ("mininet", "openvswitch-switch", "iproute2", "util-linux", "mount"):
        assert f"missing  the {package} package. Run: sudo apt-get install" in outcome.stdout
    assert "missing  the Python module os_ken. Install" in outcome.stdout
    assert "optional the extra `ryu`" in outcome.stdout and "pip install '.[cluster]'" in outcome.stdout
