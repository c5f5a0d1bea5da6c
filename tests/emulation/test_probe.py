"""The probe, on a real network that was built wrongly on purpose."""

import pytest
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
