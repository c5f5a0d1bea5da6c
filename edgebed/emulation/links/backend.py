"""Chooses the link back end, from what the scenario needs and what this machine's kernel can do."""

import os
import subprocess
import sys
from functools import cache
from typing import Literal

from edgebed.common.errors import BadKey
from edgebed.emulation.sandbox.commands import SYSTEM_PATH
from edgebed.scenarios.settings.features import keys_beyond_netem
from edgebed.scenarios.settings.run import RunSettings
from edgebed.topologies.network import Topology

Backend = Literal["kernel", "userspace"]


_TRIAL_TIMEOUT_S = 60
_OR_USERSPACE = 'set run.links to "auto" or "userspace".'
# What a run asks of the kernel, the shell command that tries it, and the fix. Asking loads the module, if there is one.
_TRIALS = (
    (
        "netem",
        "tc qdisc add dev lo root handle 1: netem delay 1ms && tc qdisc add dev lo parent 1:1 netem rate 1mbit",
        "Run: sudo modprobe sch_netem (some distributions have it in a package of extra modules)",
    ),
    (
        "Open vSwitch datapath that rewrites addresses",
        "ovs-dpctl add-dp trial && "
        "ovs-dpctl add-flow trial 'in_port(0),eth(),eth_type(0x0800),ipv4()' 'ct(commit,zone=1,nat(dst=10.0.0.1))'",
        "Run: sudo modprobe openvswitch",
    ),
)


def choose(topology: Topology, run: RunSettings) -> Backend:
    if run.links == "userspace" or run.is_virtual or any(keys_beyond_netem(topology, run)):
        return "userspace"
    obstacle = _machine_obstacle()
    if obstacle and run.links == "kernel":
        raise BadKey("run.links", obstacle)
    return "userspace" if obstacle else "kernel"


def require_links(topology: Topology, run: RunSettings) -> None:
    """Refuses `links = "kernel"` before anything starts. Only root can try the kernel, and only root can emulate."""
    if run.links == "kernel" and sys.platform == "linux" and os.geteuid() == 0:
        choose(topology, run)


@cache
def _machine_obstacle() -> str | None:
    for feature, trial, fix in _TRIALS:
        if not _works_in_a_namespace(trial):
            return f'"kernel" links cannot work here, as this kernel has no {feature}. {fix}, or {_OR_USERSPACE}'
    return None


def _works_in_a_namespace(trial: str) -> bool:
    """Returns whether a command succeeds in a new network namespace.

    The namespace ends with the command, and takes along whatever that made.
    """
    command = ["unshare", "--net", "sh", "-c", trial]
    try:
        subprocess.run(command, env={"PATH": SYSTEM_PATH}, capture_output=True, timeout=_TRIAL_TIMEOUT_S, check=True)
    except (OSError, subprocess.SubprocessError):
        return False
    return True
