"""The virtual clock gives the same numbers whatever the machine does meanwhile."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest
from sabotage import run_sabotaged
from support import COMMAND, Results, edgebed, emulate, model, run_case, scenario_file, shared, trace_file

emulation = pytest.mark.emulation


@contextmanager
def busy_machine():
    spinners = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(4)]
    try:
        yield
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.wait()


def verdicts(results):
    return {run["fidelity"]["verdict"] for run in results.runs.values()}


def assert_same_as_model(emulated, modelled):
    assert emulated.column("served_by") == modelled.column("served_by")
    first_bytes = (results.column("first_byte_ms", kind=float) for results in (emulated, modelled))
    assert next(first_bytes) == pytest.approx(next(first_bytes), abs=0.01)
    assert verdicts(emulated) == {"faithful"}


@pytest.mark.parametrize(
    ("run", "clock", "congestion"),
    [
        ({}, "virtual", "reno"),
        ({"dilation": 1, "links": "userspace", "congestion": "reno"}, "virtual", "reno"),
        ({"clock": "real"}, "real", "cubic"),
        ({"clock": "real", "congestion": "reno"}, "real", "reno"),
        ({"dilation": 2}, "real", "cubic"),
        ({"dilation": "auto"}, "real", "cubic"),
        ({"congestion": "cubic"}, "real", "cubic"),
        ({"external_controller": "6653"}, "real", "cubic"),
    ],
)
def test_auto_follows_from_the_scenarios_values_and_survives_being_written_out(run, clock, congestion, tmp_path):
    said = edgebed("check", scenario_file(run={"engine": "emulate"} | run)).stdout
    assert f"on the {clock} clock, with {congestion} congestion" in said
    (tmp_path / "again.toml").write_text(said)
    assert f"on the {clock} clock, with {congestion} congestion" in edgebed("check", "again.toml").stdout


@pytest.mark.parametrize(
    "run", [{"dilation": 2}, {"congestion": "cubic"}, {"links": "kernel"}, {"external_controller": "6653"}]
)
def test_what_needs_real_time_is_refused_on_it(run):
    outcome = edgebed("check", scenario_file(run=run), "--engine", "emulate", "--clock", "virtual")
    assert outcome.exit_code == 2 and "run.clock" in outcome.stderr and next(iter(run)) in outcome.stderr


def test_a_shell_refuses_it():
    outcome = edgebed("shell", "--set", "run.clock=virtual")
    assert outcome.exit_code == 2 and "run.clock" in outcome.stderr


@emulation
def test_a_thousand_requests_a_second_equal_the_model_on_a_busy_machine():
    with busy_machine():
        emulated = run_case("busy")
    assert_same_as_model(emulated, run_case("busy", "--engine", "model"))
    assert "on the virtual clock, with reno congestion control and userspace links" in emulated.said


@emulation
def test_hash_routing_on_a_mesh_equals_the_model():
    scenario = {
        "schemes": ["hash:lru"],
        "topology": {"kind": "mesh", "cells": 7, "t0": "2ms", "t1": "5ms", "t2": "30ms"},
        "caches": {"edge": 10},
        "workload": {"objects": 300, "warmup": 500, "requests": 600, "rate": "500/s"},
    }
    assert_same_as_model(emulate(**scenario), model(**scenario))


@emulation
def test_a_scheme_that_shares_its_process_with_all_caches_is_timed_once():
    Path("slow.py").write_text(
        "import time\n"
        "from edgebed import Part, Scheme\n"
        "class Spin(Part):\n"
        "    def on_request(self, request, held, role):\n"
        "        until = time.thread_time() + 0.005\n"
        "        while time.thread_time() < until: pass\n"
        "class Slow(Scheme):\n"
        "    def part(self, node): return Part() if node == 'core' else Spin()\n"
    )
    results = emulate(schemes=[str(Path("slow.py").absolute())], workload={"warmup": 0, "requests": 40})
    assert results.runs["slow"]["scheme_cpu_s"] == pytest.approx(40 * 0.005, rel=0.5)


@emulation
@pytest.mark.parametrize("case", ["overflow", "lossy"])
def test_tcp_repairs_every_loss_and_alike_in_each_run(case):
    first, second = (run_case(case, "--set", "schemes=cch").runs["cch"] for _ in range(2))
    assert first["lost_packets"] > 50 and (first["failed"], first["fidelity"]["verdict"]) == (0, "faithful")
    assert second["mean_complete_ms"] == first["mean_complete_ms"]


@emulation
def test_a_repair_that_waits_for_a_timer_of_the_kernel_is_alike_in_each_run():
    results = run_case("lost-acks")
    first, *others = (results.column("complete_ms", label) for label in results.runs)
    assert others == [first, first] and results.runs["b"]["lost_packets"] > 20


@emulation
def test_no_real_timer_fires_though_a_fetch_takes_seconds_of_real_time():
    few = ("workload.size=200kB", "workload.requests=400", "workload.rate=300/s", "schemes=cch")
    with busy_machine():
        results = run_case("default", *(word for key in few for word in ("--set", key)))
    assert results.runs["cch"]["fidelity"]["timeouts"] == 0 and verdicts(results) == {"faithful"}
    fetched = [row for row in results.rows() if (row["tier"], row["joined"]) == ("origin", "0")]
    assert {row["complete_ms"] for row in fetched} == {"8120.000"}  # a resent SYN would shrink the first window


@emulation
def test_a_link_that_is_down_for_a_while_gives_the_same_rows_in_each_run():
    path = scenario_file(workload={"requests": 120, "rate": "20/s", "size": "30kB"}, run={"engine": "emulate"})
    event = '[[events]]\nkind = "link_down"\nat = "1s"\nlasts = "2.5s"\nbetween = ["core", "cdn"]\n'
    path.write_text(path.read_text() + event)
    first, second = run_case(path), run_case(path)
    assert first.rows() == second.rows() and set(first.column("status")) == {"ok"} and verdicts(first) == {"faithful"}
    assert 2500 < max(first.column("first_byte_ms", kind=float)) < 3200  # a SYN comes again after 1 s and 3 s


@emulation
@pytest.mark.parametrize(
    "arguments",
    [
        ("multitier", "--set", "schemes=mitctc", "--set", "workload.requests=200"),
        ("lvc", "--set", "schemes=lvc", "--set", "workload.requests=4"),
        ("Geant2012",),
    ],
    ids=lambda arguments: arguments[0],
)
def test_large_networks_are_faithful(arguments):
    if arguments == ("Geant2012",):
        network = {"kind": "file", "file": str(shared("data/topology/Geant2012.graphml"))}
        changes = {"topology": network, "caches": {"edge": 5}, "workload": {"requests": 20}}
        arguments = (scenario_file(schemes=["nrr:lru"], **changes), "--engine", "emulate")
    assert verdicts(run_case(*arguments)) == {"faithful"}


@emulation
def test_a_step_that_is_taken_too_early_fails_the_verdict(monkeypatch):
    hasty = """
        from edgebed.emulation.virtual.loop import _Stepper
        ready = _Stepper._ready
        def after_another_step(stepper, fd, event):
            stepper._links.advance(stepper._clock.time + 0.01)
            return ready(stepper, fd, event)
        _Stepper._ready = after_another_step
    """
    status, said = run_sabotaged(monkeypatch, hasty, scenario_file(workload={"requests": 40}))
    assert status == 0 and "moved on too early" in said
    assert verdicts(Results("out")) == {"degraded"}


@emulation
def test_a_run_that_crashes_keeps_its_rows_and_is_not_faithful(monkeypatch):
    crashing = """
        from edgebed.nodes.client import Client
        send = Client._send
        Client._send = lambda client, request, due: send(client, request, due) if request.index < 90 else 1 / 0
    """
    status, said = run_sabotaged(monkeypatch, crashing, scenario_file())
    assert status == 1 and "ZeroDivisionError" in said
    assert Results("out").rows() and verdicts(Results("out")) == {"unchecked"}


@emulation
def test_neither_the_probe_nor_a_scheme_leaves_a_connection_that_would_disturb_the_next(monkeypatch):
    listing = f"""
        from pathlib import Path
        from edgebed.emulation.virtual.network import TapNetwork
        end_connections = TapNetwork.end_connections
        def end_and_list(network):
            end_connections(network)
            for host in network.hosts.values():
                with host.visited(), open({str(Path("connections").absolute())!r}, "a") as file:
                    file.writelines(Path("/proc/thread-self/net/tcp").read_text().splitlines()[1:])
        TapNetwork.end_connections = end_and_list
    """
    topology = {"cells": 10, "access": {"loss": "30%"}, "fronthaul": {"loss": "5%"}}
    scenario = scenario_file(schemes=["lce:lru", "cch"], topology=topology, workload={"requests": 30, "size": "1kB"})
    event = '[[events]]\nkind = "link_down"\nat = "100ms"\nlasts = "400ms"\nbetween = ["bs1", "core"]\n'
    scenario.write_text(scenario.read_text() + event)
    assert run_sabotaged(monkeypatch, listing, scenario)[0] == 0
    assert Path("connections").read_text() == ""


@emulation
def test_neither_a_schemes_label_nor_its_place_changes_its_rows():
    labels = ["b", "a much longer label, with ünïcode", "c"]
    results = emulate(
        schemes=[{"name": "edge:lru", "label": label} for label in labels],
        topology={"cells": 1, "t2": "2ms", "fronthaul": {"rate": "5Mbit/s"}},
        workload={"requests": 20, "rate": "10/s", "size": "1kB", "size_max": "60kB"},
    )
    first, *others = ([row | {"scheme": ""} for row in results.rows(label)] for label in labels)
    assert others == [first, first]


@emulation
@pytest.mark.parametrize("clock", ["virtual", "real"])
def test_users_on_a_lossy_link_get_round_their_dead_cache(clock):
    topology = {"cells": 1, "t0": "20ms", "t1": "10ms", "t2": "10ms", "access": {"loss": "5%"}}
    path = scenario_file(schemes=["lce:lru"], topology=topology, workload={"requests": 40, "rate": "50/s"})
    path.write_text(path.read_text() + '[[events]]\nkind = "cache_fails"\ncache = "bs0"\nat = "100ms"\n')
    results = run_case(path, "--engine", "emulate", "--clock", clock, "--set", "run.links=userspace")
    assert results.column("status") == ["ok"] * 40 and results.runs["lce:lru"]["lost_packets"]
    assert set(results.column("served_by")[-20:]) == {"cdn"}


@emulation
def test_requests_that_are_under_way_when_their_phones_cache_dies_go_to_the_origin():
    asked = trace_file([(turn / 100, 0, f"o{turn}") for turn in range(40)], ("time", "cell", "object"))
    workload = {"file": asked, "size": "8kB"}
    path = scenario_file(schemes=["nocache"], topology={"kind": "hetnet", "ues": 1}, workload=workload)
    path.write_text(path.read_text() + '[[events]]\nkind = "cache_fails"\ncache = "ue0"\nat = "302ms"\n')
    results = run_case(path, "--engine", "emulate", "--set", "caches.ue=1", "--set", "caches.edge=1")
    assert results.column("status") == ["ok"] * 40 and verdicts(results) == {"faithful"}


@emulation
def test_it_keeps_to_one_of_the_cores_that_it_was_given_with_no_priority():
    core = min(os.sched_getaffinity(0))
    scenario = scenario_file(workload={"requests": 3000}, run={"engine": "emulate"})
    seen = set()
    with psutil.Popen(["taskset", "-c", str(core), *COMMAND, "run", scenario], stdout=subprocess.DEVNULL) as run:
        while run.poll() is None and not seen:
            processes = run.children(recursive=True)
            if any(psutil.pid_exists(one.pid) and name_of(one) == "edgebed-daemons" for one in processes):
                seen = {(*one.cpu_affinity(), os.sched_getscheduler(one.pid), one.nice()) for one in processes}
    assert seen and {how[:-2] for how in seen} == {(core,)}
    assert all(policy in (os.SCHED_OTHER, os.SCHED_BATCH) and nice >= 0 for *_, policy, nice in seen)


def name_of(process):
    try:
        return process.name()
    except psutil.NoSuchProcess:
        return None


@pytest.mark.emulation
def test_a_silent_fetch_times_out_however_its_deadline_is_rounded():
    workload = {"file": trace_file([(time / 7, f"o{time}") for time in range(25)], ("time", "object"))}
    path = scenario_file(schemes=["nocache"], topology={"cells": 1, "t2": "100.1ms"}, workload=workload)
    path.write_text(path.read_text() + '[[events]]\nkind = "link_down"\nbetween = ["core", "cdn"]\nat = "1ms"\n')
    assert run_case(path, "--engine", "emulate").runs["nocache"]["failed"] == 25
