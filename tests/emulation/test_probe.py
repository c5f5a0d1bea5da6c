"""The probe, on a real network that was built wrongly on purpose."""

from pathlib import Path

import pytest
from sabotage import run_sabotaged
from support import Results, edgebed, scenario_file

from edgebed.emulation import engine
from edgebed.emulation.sandbox.namespaces import Sandbox

pytestmark = pytest.mark.emulation


@pytest.mark.parametrize(
    ("sabotage", "said"),
    [
        ("links.queue.LinkQueue.arrival = lambda self, size, now, packets: now", "ms, not 100 ms"),
        ("network.tcp_settings._EVERYWHERE['ipv4/tcp_fastopen'] = 1", "TCP Fast Open"),
    ],
    ids=["no delay", "no fast open"],
)
def test_a_link_that_is_not_as_set_stops_the_run(sabotage, said, monkeypatch, tmp_path):
    imports = "from edgebed.emulation import conductor, links, network"
    program = f"{imports}\n{sabotage}\nconductor.main()\n"
    (tmp_path / "sabotaged.py").write_text(program)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(engine, "Sandbox", lambda _, **how: Sandbox("sabotaged", **how))
    outcome = edgebed("run", scenario_file(), "--engine", "emulate", "--set", "run.links=userspace", "--out", "out")
    assert outcome.exit_code == 1 and "core – cdn" in outcome.stderr and said in outcome.stderr
    assert Results("out").runs == {}


def test_the_probe_of_a_lossy_link_leaves_no_connection_that_would_retransmit_during_the_run(monkeypatch):
    listing = f"""
        from pathlib import Path
        from edgebed.emulation.virtual.testbed import VirtualTestbed
        probe = VirtualTestbed.probe
        def probe_and_list(testbed):
            facts, connections = probe(testbed), []
            for host in testbed.network.hosts.values():
                with host.visited():
                    connections += Path("/proc/thread-self/net/tcp").read_text().splitlines()[1:]
            Path({str(Path("connections").absolute())!r}).write_text("".join(connections))
            return facts
        VirtualTestbed.probe = probe_and_list
    """
    scenario = scenario_file(topology={"cells": 10, "access": {"loss": "30%"}}, workload={"requests": 1})
    assert run_sabotaged(monkeypatch, listing, scenario)[0] == 0
    assert Path("connections").read_text() == ""
