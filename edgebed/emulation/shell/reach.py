"""Ways from users' hosts to the rest of the network. In a run they talk to their base station alone."""

from collections.abc import Mapping

from edgebed.common.linux import Namespace
from edgebed.controllers.fabric import Fabric
from edgebed.controllers.rules import FORWARD_TABLE
from edgebed.emulation.network.bypass import forward_for_users
from edgebed.emulation.sandbox.commands import run
from edgebed.experiment.addresses import mac_of
from edgebed.experiment.plan import Plan
from edgebed.topologies.network import Host


def route_users(plan: Plan, hosts: Mapping[Host, Namespace]) -> None:
    """Each base station forwards for its users. Call it after the scheme is deployed, which empties the switches."""
    fabric, ips = Fabric(plan.topology), plan.ips
    cells = [cell for cell in plan.topology.cells if cell.station in fabric.entry and cell.users not in fabric.entry]
    forward_for_users(plan, hosts, cells)
    for switch in fabric.switches:
        flows = [
            f"table={FORWARD_TABLE},priority=0,ip,nw_dst={ips[cell.users]},"
            f"actions=mod_dl_dst:{mac_of(ips[cell.station])},output:{fabric.port_towards(switch, cell.station)}\n"
            for cell in cells
        ]
        run("ovs-ofctl", "-O", "OpenFlow13", "add-flows", f"s{switch.dpid}", "-", stdin="".join(flows))
