"""What differs between kernels and containers. benchmarks/kernels.py compares the rows of real ones."""

import resource
import subprocess
from pathlib import Path

import pytest
from support import COMMAND, Results, edgebed, scenario_file

from edgebed.common import linux
from edgebed.emulation import engine
from edgebed.emulation.sandbox import namespaces

pytestmark = pytest.mark.emulation


@pytest.fixture
def run_after(monkeypatch, tmp_path):
    """Emulate a small scenario in a sandbox that first runs the given program."""

    def run(program, *options, out="out"):
        imports = "from edgebed.emulation import conductor\nfrom edgebed.emulation.virtual import testbed"
        Path("changed.py").write_text(f"{imports}\n{program}\nconductor.main()\n")
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.setattr(engine, "Sandbox", lambda _, **how: namespaces.Sandbox("changed", **how))
        scenario = scenario_file(workload={"requests": 10})
        return edgebed("run", scenario, "--engine", "emulate", "--out", out, *options)

    return run


def test_a_kernel_before_6_1_is_refused_for_the_virtual_clock_alone(monkeypatch):
    monkeypatch.setattr(linux, "linux_version", lambda: (5, 15))
    for command in ("run", "sweep"):
        outcome = edgebed(command, "quick", "--engine", "emulate", "--out", "out")
        assert outcome.exit_code == 2 and "needs Linux 6.1" in " ".join(outcome.output.split()), outcome.output
        assert not Path("out").exists()
    doctor = edgebed("doctor")
    assert doctor.exit_code == 0 and "so does emulation with --clock real" in doctor.output


def test_a_run_stops_if_the_kernel_repeats_a_handshake_for_want_of_bpf(run_after):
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
    assert outcome.exit_code == 1 and "right to load a BPF program" in " ".join(outcome.output.split())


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


@pytest.mark.parametrize("capability", ["sys_admin", "net_admin", "net_raw"])
def test_a_container_is_told_which_privileges_it_needs(capability):
    command = ["setpriv", "--bounding-set", f"-{capability}", "--inh-caps", "-all", *COMMAND, "run", "quick"]
    outcome = subprocess.run(command, capture_output=True, text=True)
    assert outcome.returncode == 2 and f"--cap-add {capability.upper()}" in " ".join(outcome.stderr.split())


def test_an_old_kernels_way_of_closing_gives_the_same_rows(run_after):
    """A response of 31 segments needs a third window, unless its last segment slips out with a FIN."""
    rows = []
    for version in ((6, 1), (6, 10)):
        program = f"from edgebed.nodes import http_client\nhttp_client.linux_version = lambda: {version}"
        outcome = run_after(program, "--set", "workload.size=44472B", out=f"linux-{version[1]}")
        assert outcome.exit_code == 0, outcome.output
        rows.append(Results(f"linux-{version[1]}").rows())
    assert rows[0] == rows[1] and len(rows[0]) == 10


def test_rows_behind_a_rate_do_not_depend_on_how_the_kernel_builds_gso_packets(run_after):
    """Other settings of TCP stand in for a kernel that builds them in another way."""
    other_kernel = """
from edgebed.emulation.network import tcp_settings

tcp_settings._WHOLE_BURSTS["ipv4/tcp_min_tso_segs"] = 7
tcp_settings._ACK_CLOCKED["ipv4/tcp_tso_win_divisor"] = 3
"""
    rates = [f"--set=topology.{links}.rate=1Gbit/s" for links in ("access", "fronthaul", "backhaul")]
    options = "--set=workload.size=300kB", *rates
    for out, program in (("usual", ""), ("other", other_kernel)):
        outcome = run_after(program, *options, out=out)
        assert outcome.exit_code == 0, outcome.output
    assert Results("usual").rows() == Results("other").rows()
