"""The one core that a sandbox on the virtual clock runs on."""

import os
import socket
from contextlib import ExitStack, suppress

import psutil


def claim_core(held: ExitStack) -> int:
    """One of this process's cores, and if possible one that no other run has. Other programs may use it as before."""
    cores = sorted(os.sched_getaffinity(0), reverse=True)
    claim = held.enter_context(socket.socket(socket.AF_UNIX))
    for turn in range(1000 * len(cores)):
        with suppress(OSError):
            claim.bind(f"\0edgebed-core-{cores[turn % len(cores)]}-{turn // len(cores)}")  # it goes with the socket
            break
    return cores[turn % len(cores)]


def open_softirq_stats(core: int, held: ExitStack) -> list[int]:
    """The state of the kernel's thread for that core's packets, which the sandbox cannot see. Nor can a container."""
    threads = (one for one in psutil.process_iter(["name"]) if one.info["name"] == f"ksoftirqd/{core}")
    fds = [os.open(f"/proc/{thread.pid}/stat", os.O_RDONLY) for thread in threads]
    for fd in fds:
        held.callback(os.close, fd)
    return fds
