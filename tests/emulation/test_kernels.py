"""What differs between kernels and containers. benchmarks/kernels.py compares the rows of real ones."""

import resource
from pathlib import Path

import pytest
from support import edgebed, scenario_file

from edgebed.emulation import engine
from edgebed.emulation.sandbox import namespaces

pytestmark = pytest.mark.emulation


@pytest.fixture
def run_after(monkeypatch, tmp_path):
    """Emulate a small scenario in a sandbox that first runs the given program."""

    def run(program):
        imports = "from edgebed.emulation import conductor\nfrom edgebed.emulation.virtual import testbed"
        Path("changed.py").write_text(f"{imports}\n{program}\nconductor.main()\n")
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.setattr(engine, "Sandbox", lambda _, **how: namespaces.Sandbox("changed", **how))
        return edgebed("run", scenario_file(workload={"requests": 10}), "--engine", "emulate", "--out", "out")

    return run


def test_a_run_stops_if_an_old_kernel_repeats_a_handshake(run_after):
    outcome = run_after("""
import time
from edgebed.emulation.virtual.links import VirtualLinks

testbed.lengthen_syn_timeout = lambda hosts: False
start_client, take_frames = conductor.start_client, VirtualLinks.take_frames

def stall_once(links, tap):
    VirtualLinks.take_frames = take_frames
    time.sleep(1.3)
    take_frames(links, tap)

def start_and_stall(*arguments):
    VirtualLinks.take_frames = stall_once
    return start_client(*arguments)

conductor.start_client = start_and_stall
""")
    assert outcome.exit_code == 1 and "needs Linux 6.1" in " ".join(outcome.output.split())


def test_no_packet_waits_in_a_qdisc_or_on_a_hosts_loopback(run_after, tmp_path):
    """Before Linux 6.5 either could leave a packet to ksoftirqd, while the clock moved on."""
    outcome = run_after(f"""
take_link_tally = testbed.VirtualTestbed.take_link_tally

def look_and_tally(self, router):
    with open({str(tmp_path / "seen")!r}, "w") as seen:
        for host in self.network.hosts.values():
            with host.visited():
                loopback = open("/proc/thread-self/net/dev").read().partition("lo:")[2]
                print(testbed.run("tc", "qdisc", "show", "dev", "eth1").split()[1], loopback.split()[0], file=seen)
    return take_link_tally(self, router)

testbed.VirtualTestbed.take_link_tally = look_and_tally
""")
    assert outcome.exit_code == 0, outcome.output
    assert set(Path("seen").read_text().splitlines()) == {"noqueue 0"}


@pytest.mark.parametrize(("hard", "soft"), [(20_000, 20_000), (2**30, 2**20)])
def test_the_sandbox_never_allows_more_open_files_than_mnexec_can_close(monkeypatch, hard, soft):
    limits = []
    monkeypatch.setattr(resource, "getrlimit", lambda _: (1024, hard))
    monkeypatch.setattr(resource, "setrlimit", lambda _, new: limits.append(new))
    namespaces._raise_open_files_limit()
    assert limits == [(soft, hard)]
