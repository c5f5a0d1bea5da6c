"""Checks the paths that span several links. Each link may work, and a rule or a route on the path still be missing."""

import math
import selectors
import socket
from collections.abc import Mapping, Sequence
from contextlib import ExitStack

from edgebed.common.errors import RunFailed
from edgebed.common.linux import Namespace
from edgebed.controllers.fabric import Fabric
from edgebed.experiment.plan import Plan
from edgebed.topologies.network import Host, Topology

_Ends = tuple[Host, Host]

_AT_ONCE = 200  # this many datagrams fit in a socket's buffer
_FRUITLESS_ROUNDS = 5
_COPIES_IF_LOSSY = 5
_SMALL_FRAME = 100
_STALL_S = 0.5


def check_paths(plan: Plan, hosts: Mapping[Host, Namespace]) -> None:
    """Sends a datagram along each path, and fails the run if one does not arrive."""
    missing, fruitless = _pairs_to_try(plan.topology), 0
    with ExitStack() as stack:
        sockets = {}
        for host in {host for ends in missing for host in ends}:
            sockets[host] = sock = stack.enter_context(hosts[host].new_socket(socket.SOCK_DGRAM))
            sock.bind((plan.ips[host], 0))
        selector = stack.enter_context(selectors.DefaultSelector())
        for host, sock in sockets.items():
            selector.register(sock, selectors.EVENT_READ, host)
        while missing and fruitless < _FRUITLESS_ROUNDS:
            lost = _try(plan, missing[:_AT_ONCE], sockets, selector)
            fruitless = fruitless + 1 if len(lost) == len(missing[:_AT_ONCE]) else 0
            missing[:_AT_ONCE] = lost
    if missing:
        path = " – ".join(plan.topology.path(*missing[0]))
        raise RunFailed(f"no packet gets through on the path {path}. `edgebed doctor` checks the machine.")


def _pairs_to_try(topology: Topology) -> list[_Ends]:
    """Returns the pairs of hosts to try.

    A switch forwards by destination alone, so one cache of each switch stands for its others.
    """
    entry = Fabric(topology).entry
    askers = {entry[cache].device if cache in entry else cache: cache for cache in topology.caches}.values()
    fetches = {(cache, server) for cache in askers for server in topology.reachable(cache)}
    fetches |= {(cell.users, first) for cell, first in zip(topology.cells, topology.first_caches, strict=True)}
    pairs = sorted(fetches | {(end, start) for start, end in fetches})
    # Where most packets are meant to be lost, silence proves nothing.
    return [ends for ends in pairs if len(topology.path(*ends)) > 2 and _survival(topology, ends) >= 0.5]


def _survival(topology: Topology, ends: _Ends) -> float:
    return math.prod(1 - (link.shape.loss or 0) for link in topology.links_on(*ends))


def _try(
    plan: Plan, pairs: Sequence[_Ends], sockets: Mapping[Host, socket.socket], selector: selectors.BaseSelector
) -> list[_Ends]:
    """Sends a datagram between each pair of hosts, and returns the pairs for which nothing arrived."""
    awaited = dict.fromkeys(pairs)
    for start, end in pairs:
        try:
            for _ in range(1 if _survival(plan.topology, (start, end)) == 1 else _COPIES_IF_LOSSY):
                sockets[start].sendto(start.encode(), sockets[end].getsockname())
        except OSError:  # no route
            continue
    silence_s = _STALL_S + max(_crossing_s(plan, ends) for ends in pairs)
    while awaited and (ready := selector.select(silence_s)):
        for key, _ in ready:
            awaited.pop((sockets[key.data].recv(_SMALL_FRAME).decode(), key.data), None)
    return list(awaited)


def _crossing_s(plan: Plan, ends: _Ends) -> float:
    """Returns the longest time that a small frame can take on a path, as jitter never exceeds the round trip."""
    senders = plan.topology.path(*ends)
    links = map(plan.topology.one_way, plan.topology.links_on(*ends), senders)
    return sum(plan.wall_seconds(link.rtt_ms) + plan.wall_send_seconds(link, _SMALL_FRAME) for link in links)
