"""A cache's connections to the servers that it fetches from, and the address that each fetch calls."""

import socket
from collections.abc import Callable
from typing import NamedTuple

from edgebed.experiment.addresses import HTTP_PORT, address_of, object_ip
from edgebed.experiment.plan import Plan
from edgebed.experiment.wire import one_flight_bytes
from edgebed.nodes.backend import CacheStart
from edgebed.nodes.http_client import Address, Fetcher, RotatingPorts, client_closes_first
from edgebed.schemes.base import ObjectId, Scheme, Source
from edgebed.topologies.network import Host, Kind

# On a longer round trip the SYN is retransmitted, which TCP takes for a loss and answers with a small window.
_SYN_TIMEOUT_S = 0.9


class FetchTargets(NamedTuple):
    """The addresses that a cache's fetches go to."""

    default: Source
    # Returns an object's own address. None if the cache has no switch, and the controller names its servers.
    steered: Callable[[ObjectId], Address] | None
    origin: Address
    reusable_up_to: int = 0  # a fetch of up to this many real bytes may use a persistent connection


class Upstream:
    """Chooses the address and the kind of connection for each of one cache's fetches."""

    def __init__(self, plan: Plan, targets: FetchTargets, ports: RotatingPorts) -> None:
        self.directions: dict[ObjectId, Source | None] = {}  # the controller's choices, if no switch steers
        self.origin = targets.origin
        self.ports = ports
        self._plan = plan
        self._targets = targets
        patience_s, fast_open = plan.wall_patience_s, plan.run.fast_open
        self._non_persistent = Fetcher(
            ports, keep_alive=False, patience_s=patience_s, closes_first=client_closes_first(plan), fast_open=fast_open
        )
        self._persistent = Fetcher(ports, keep_alive=True, patience_s=patience_s, fast_open=fast_open)

    @classmethod
    def of(cls, how: CacheStart, new_socket: Callable[[], socket.socket]) -> "Upstream":
        plan, node, scheme = how.plan, how.node, how.job.deployment.scheme
        origin = plan.ips[plan.topology.origin], HTTP_PORT
        steered = _address_of_object if how.has_switch else None
        targets = FetchTargets(scheme.upstream(node), steered, origin, _reusable_up_to(plan, scheme, node))
        shares_host_with_users = plan.topology.nodes[node].kind is Kind.USER  # the users take the odd ports
        return cls(plan, targets, RotatingPorts(how.first_port, new_socket, step=2 if shares_host_with_users else 1))

    @property
    def default_address(self) -> Address:
        return self._address_of(self._targets.default)

    def address_for(self, obj: ObjectId, part: range | None) -> Address:
        """Returns the address to connect to: the object's own, which a switch rewrites, or else a server's."""
        if self._targets.steered and not self._may_reuse_connection(obj, part):
            return self._targets.steered(obj)
        return self._address_of(self.directions.get(obj) or self._targets.default)

    def fetcher_for(self, obj: ObjectId, part: range | None) -> Fetcher:
        return self._persistent if self._may_reuse_connection(obj, part) else self._non_persistent

    def close(self) -> None:
        self._non_persistent.close()
        self._persistent.close()

    def _may_reuse_connection(self, obj: ObjectId, part: range | None) -> bool:
        size = len(part) if part else self._plan.wall_file_size(obj)
        return self._plan.run.connections == "kept" or 0 < size <= self._targets.reusable_up_to

    def _address_of(self, source: Source) -> Address:
        return address_of(source, self._plan.ips, self._plan.topology.origin)


def _address_of_object(obj: ObjectId) -> Address:
    return object_ip(obj), HTTP_PORT


def _reusable_up_to(plan: Plan, scheme: Scheme, node: Host) -> int:
    """Returns the real bytes up to which a fetch has the same path and time on an old connection as on a new one."""
    topology, upstream = plan.topology, scheme.upstream(node).host
    if (plan.run.steering and scheme.steers(node)) or topology.phases:  # a rule steers only a new connection
        return 0
    if not plan.run.fast_open or plan.run.may_pace:  # an old connection would save the handshake, or be paced
        return 0
    is_plain = all(link.only_delays for link in topology.links_on(node, upstream))
    is_short = plan.run.is_virtual or plan.wall_seconds(topology.rtt_ms(node, upstream)) < _SYN_TIMEOUT_S
    return one_flight_bytes(plan.run.initial_window) if is_plain and is_short else 0
