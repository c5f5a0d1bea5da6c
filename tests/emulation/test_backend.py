"""The choice of link back end, and what the kernel's is told and tells. kernel_checks.py runs it for real."""

import os

import pytest
from support import edgebed, experiment, scenario_file

from edgebed.emulation.links import backend, netem
from edgebed.emulation.network.ovs import kernel_flows_expire_ms, lost_upcalls
from edgebed.experiment.plan import Plan

EVENT = '[[events]]\nkind = "link_down"\nat = "0.1s"\nlasts = "0.1s"\nbetween = ["bs0", "core"]\n'


@pytest.fixture
def kernel_has(monkeypatch):
    def pretend(*programs):
        backend._machine_obstacle.cache_clear()
        monkeypatch.setattr(backend, "_works_in_a_namespace", lambda trial: trial.startswith(programs))
        monkeypatch.setattr(os, "geteuid", lambda: 0)

    yield pretend
    backend._machine_obstacle.cache_clear()


def plan(run=(), **changes):
    return Plan.of(experiment(run={"engine": "emulate", **dict(run)}, **changes))


def chosen(**changes):
    made = plan(**changes)
    return backend.choose(made.topology, made.run)


def test_auto_takes_the_kernel_only_if_it_has_both_parts(kernel_has):
    for programs, links in ((("tc", "ovs"), "kernel"), (("tc",), "userspace"), (("ovs",), "userspace")):
        kernel_has(*programs)
        shape = {"rate": "1Mbit/s", "loss": "1%", "jitter": "1ms"}
        assert chosen(topology={"access": shape}, run={"clock": "real"}) == links
        assert chosen(run={"links": "userspace", "clock": "real"}) == chosen() == "userspace"


@pytest.mark.parametrize(("present", "fix"), [("ovs", "modprobe sch_netem"), ("tc", "modprobe openvswitch")])
def test_kernel_links_are_refused_where_a_part_is_missing(present, fix, kernel_has, tmp_path):
    kernel_has(present)
    outcome = edgebed("run", scenario_file(run={"links": "kernel"}), "--engine", "emulate", "--out", "out")
    assert outcome.exit_code == 2 and "run.links" in outcome.stderr and fix in outcome.stderr
    assert not (tmp_path / "out").exists()
    assert edgebed("check", scenario_file(run={"links": "kernel"}), "--engine", "model").exit_code == 0


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"run": {"pcap": True}}, "run.pcap"),
        ({"topology": {"radio": {}}}, "topology.radio"),
        ({"topology": {"backhaul": {"jitter": "100ms"}}, "run": {"dilation": 50}}, "topology.backhaul.jitter"),
    ],
)
def test_what_needs_the_link_process_gets_it_or_is_named(changes, named, kernel_has):
    kernel_has("tc", "ovs")
    assert chosen(**changes) == "userspace"
    run = changes.get("run", {}) | {"engine": "emulate", "links": "kernel"}
    outcome = edgebed("check", scenario_file(**changes | {"run": run}))
    assert outcome.exit_code == 2 and named in outcome.stderr


def test_a_link_event_needs_the_link_process(kernel_has):
    kernel_has("tc", "ovs")
    path = scenario_file(run={"engine": "emulate", "links": "kernel"})
    assert edgebed("check", path).exit_code == 0
    path.write_text(path.read_text() + EVENT)
    outcome = edgebed("check", path)
    assert outcome.exit_code == 2 and "events[0]: a capture, a radio link, a link that varies" in outcome.stderr


def test_netem_is_set_in_the_machines_time_and_bytes():
    shape = {"rate": "80Mbit/s", "queue": 30, "loss": "0.5%", "jitter": "4ms"}
    made = plan(topology={"backhaul": shape}, run={"dilation": 5, "size_scale": 0.1})
    lines = {link.rtt_ms: netem.lines_for(made, link, "eth1") for link in made.topology.links}
    delaying, sending = lines[100]
    assert delaying.endswith(" delay 250000us 10000us rate 1000gbit loss random 0.50000000%")
    assert sending == "qdisc replace dev eth1 parent 1:1 handle 2: netem limit 31 rate 1600000bit"
    assert lines[10] == ["qdisc replace dev eth1 root handle 1: netem limit 2147483647 delay 25000us"]


def test_the_kernels_counters_are_read():
    qdiscs = """qdisc noqueue 0: dev lo root refcnt 2
 Sent 0 bytes 0 pkt (dropped 0, overlimits 0 requeues 0)
qdisc netem 1: dev s1-eth2 root refcnt 2 limit 2147483647 delay 50ms
 Sent 5000000123 bytes 41 pkt (dropped 3, overlimits 0 requeues 0)
 backlog 0b 0p requeues 0
qdisc netem 2: dev s1-eth2 parent 1:1 limit 11 rate 10Mbit
 Sent 77 bytes 41 pkt (dropped 3, overlimits 0 requeues 0)
"""
    assert netem.sent_bytes(qdiscs) == {"s1-eth2": 5_000_000_123}
    assert lost_upcalls("system@ovs-system:\n  lookups: hit:900 missed:40 lost:7\n  flows: 3\n") == 7


def test_a_cached_flow_outlasts_the_wait_for_the_origin():
    for dilation, least_ms in ((1, 2030), (4, 8120)):
        made = plan(topology={"t2": "2s"}, run={"clock": "real", "dilation": dilation})
        assert least_ms + 400 < kernel_flows_expire_ms(made) < 1.5 * least_ms
