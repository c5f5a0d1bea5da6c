"""Lets users' packets pass their base station's host, which otherwise ends all their connections."""

from collections.abc import Iterable, Mapping

from edgebed.common.linux import Namespace, set_sysctls
from edgebed.controllers.fabric import Fabric
from edgebed.controllers.rules import FORWARD_TABLE
from edgebed.emulation.network.tcp_settings import route_options
from edgebed.emulation.sandbox.commands import run
from edgebed.experiment.addresses import mac_of
from edgebed.experiment.plan import Plan
from edgebed.topologies.network import Cell, Host


def forward_for_users(plan: Plan, hosts: Mapping[Host, Namespace], cells: Iterable[Cell]) -> None:
    for cell in cells:
        station = plan.ips[cell.station]
        with hosts[cell.users].visited():
            _, _, device, *_ = run("ip", "route", "show", station).split()
            next_hop = ("via", station, "dev", device, "onlink")
            run("ip", "route", "replace", "default", *next_hop, *route_options(plan.run).split())
        with hosts[cell.station].visited():
            set_sysctls({"ipv4/ip_forward": 1})


def route_users(plan: Plan, hosts: Mapping[Host, Namespace]) -> None:
    """Makes each base station forward for its users.

    Call it after the scheme is deployed, which empties the switches.
    """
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
