"""When a cache may fetch on a connection that it has used before, which spares the machine half the packets."""

from edgebed.experiment.plan import FIRST_WINDOW_BYTES, Plan
from edgebed.schemes.base import Scheme
from edgebed.topologies.network import Host

_SYN_COMES_AGAIN_S = 0.9  # TCP takes that for a loss, and starts the connection's later answers slowly


def reusable_up_to(plan: Plan, scheme: Scheme, node: Host) -> int:
    """The largest fetch, in real bytes, that takes the same way and time on an old connection as on a new one."""
    topology, upstream = plan.topology, scheme.upstream(node).host
    if (plan.run.steering and scheme.steers(node)) or topology.phases:  # a rule steers only a new connection
        return 0
    is_plain = all(link.only_delays for link in topology.links_on(node, upstream))
    is_short = plan.run.is_virtual or plan.wall_seconds(topology.rtt_ms(node, upstream)) < _SYN_COMES_AGAIN_S
    return FIRST_WINDOW_BYTES if is_plain and is_short else 0
