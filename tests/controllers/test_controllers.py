"""Ryu itself, and a controller that the user started."""

import re
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from support import COMMAND, ROOT, edgebed, emulate, model, scenario_file

SHORT = {"t0": "1ms", "t1": "2ms", "t2": "6ms"}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        return taken.getsockname()[1]


@pytest.fixture
def manuals_controller():
    page = (ROOT / "docs/guides/inspecting.md").read_text(encoding="utf-8")
    source = re.search(r"```python\n(.*?)```", page, re.S)[1]
    Path("counter.py").write_text(source)
    port = free_port()
    with Path("counts").open("w") as counts:
        process = psutil.Popen([sys.executable, "counter.py", str(port)], stdout=counts)
    try:
        deadline = time.monotonic() + 60
        while not process.net_connections():
            assert process.poll() is None and time.monotonic() < deadline
            time.sleep(0.05)
        yield port
    finally:
        process.kill()
        process.wait()


def failure_of(**changes):
    command = [*COMMAND, "run", scenario_file(topology=SHORT, **changes), "--engine", "emulate"]
    outcome = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert outcome.returncode == 1 and "Traceback" not in outcome.stderr
    return outcome.stderr


@pytest.mark.emulation
def test_ryu_steers_as_the_model_says_and_spares_the_rules_of_the_users_controller(manuals_controller, monkeypatch):
    Path("shadow").mkdir()
    Path("shadow/os_ken.py").write_text("raise ImportError('only Ryu may run')")
    monkeypatch.setenv("PYTHONPATH", f"{Path('shadow').absolute()}:{ROOT}")
    scenario = {
        "schemes": ["ich", "cch"],
        "topology": SHORT,
        "workload": {"warmup": 200, "requests": 120},
        "run": {"pace": "sequential", "controller": "ryu", "external_controller": manuals_controller},
    }
    emulated = emulate(**scenario)
    assert emulated.summary["versions"]["ryu"] == "4.34"
    assert "peer" in emulated.column("tier", "cch")
    assert emulated.column("served_by") == model(**scenario | {"run": {"pace": "sequential"}}).column("served_by")
    assert re.fullmatch(r"1 \[[1-9]\d*\]", Path("counts").read_text().splitlines()[-1])  # one rule, which saw packets


@pytest.mark.emulation
def test_a_users_controller_that_does_not_answer_fails_the_run():
    port = free_port()
    assert f"127.0.0.1:{port} does not answer" in failure_of(run={"external_controller": f"localhost:{port}"})


@pytest.mark.emulation
def test_a_rule_that_a_switch_refuses_fails_the_run():
    Path("spoil.py").write_text(  # a scheme's file also runs in the sandbox, before the controller starts
        "import edgebed.controllers.steering\n"
        "edgebed.controllers.steering.STEER_TABLE = 255\n"
        "class Spoil(edgebed.Scheme): pass\n"
    )
    scheme = {"name": "Spoil", "file": str(Path("spoil.py").absolute())}
    assert "refused a message" in failure_of(schemes=[scheme], run={"controller": "ryu"})


@pytest.mark.parametrize("address", ["example.invalid:6653", "ptcp:6653", "127.0.0.1", "0", "65536", "true", "1;2"])
def test_only_a_port_of_this_machine_is_accepted(address):
    outcome = edgebed("check", "quick", "--set", f"run.external_controller={address}")
    assert outcome.exit_code == 2 and "run.external_controller" in outcome.stderr and "ssh -L" in outcome.stderr


def test_a_network_without_switches_refuses_a_users_controller():
    outcome = edgebed("check", "lvc", "--set", "run.external_controller=6653")
    assert outcome.exit_code == 2 and "no switch" in outcome.stderr


def test_without_ryu_the_message_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "ryu", None)
    outcome = edgebed("run", "quick", "--set", "run.controller=ryu")
    assert outcome.exit_code == 2 and "the extra `ryu`" in outcome.stderr
    assert not Path("results").exists()
