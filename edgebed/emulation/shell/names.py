"""Lets hosts find each other by name. Every mount is the sandbox's own, so the machine's files stay as they are."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from edgebed.emulation.sandbox.commands import run
from edgebed.emulation.sandbox.namespaces import SCRATCH
from edgebed.topologies.network import Host, Topology

EDGE = "edge"

_HOSTS, _LOOKUP_ORDER, _NAME_CACHE = Path("/etc/hosts"), Path("/etc/nsswitch.conf"), Path("/var/run/nscd")


def name_hosts(ips: Mapping[Host, str]) -> None:
    """Writes the table of hosts. It is called before the hosts are made, as each starts with a copy of these mounts."""
    _cover(_HOSTS, _table(ips), "hosts")
    # The machine's resolvers know none of these names, and a question to DNS would only time out.
    if _LOOKUP_ORDER.exists():
        others = re.sub(r"(?m)^\s*hosts:.*", "", _LOOKUP_ORDER.read_text(errors="replace"))
        _cover(_LOOKUP_ORDER, f"{others}\nhosts: files\n", "nsswitch")
    if _NAME_CACHE.is_dir():
        run("mount", "-n", "-t", "tmpfs", "empty", str(_NAME_CACHE))


def name_edges(topology: Topology, ips: Mapping[Host, str], network: Any) -> None:
    """Makes `edge`, on each users' host, the name of the cache where its requests start."""
    for cell, first in zip(topology.cells, topology.first_caches, strict=True):
        table = _table({**ips, EDGE: ips[first]})
        _cover(_HOSTS, table, f"hosts-{cell.users}", *entering(network[cell.users]))


def entering(node: Any) -> list[str]:
    """Returns what goes before a command to run it on a host. Mininet's `mnexec -a` would leave a chroot."""
    return ["nsenter", f"--target={node.pid}", "--net", "--mount", "--root", "env", f"--chdir={Path.cwd()}"]


def _table(ips: Mapping[str, str]) -> str:
    return "".join(f"{ip} {name}\n" for name, ip in {"localhost": "127.0.0.1", **ips}.items())


def _cover(path: Path, text: str, name: str, *on_host: str) -> None:
    (SCRATCH / name).write_text(text)
    (SCRATCH / name).chmod(0o644)  # some programs give up root before they look a name up
    run(*on_host, "mount", "-n", "--bind", str(SCRATCH / name), str(path))
