"""Lets users' packets pass their base station's host, which otherwise ends all their connections."""

from collections.abc import Iterable, Mapping

from edgebed.common.linux import Namespace, set_sysctls
from edgebed.emulation.network.tcp_settings import route_options
from edgebed.emulation.sandbox.commands import run
from edgebed.experiment.plan import Plan
from edgebed.topologies.network import Cell, Host


def forward_for_users(plan: Plan, hosts: Mapping[Host, Namespace], cells: Iterable[Cell]) -> None:
    for cell in cells:
        station = plan.ips[cell.station]
        with hosts[cell.users].visited():
            _, _, device, *_ = run("ip", "route", "show", station).split()
            way = ("via", station, "dev", device, "onlink")
            run("ip", "route", "replace", "default", *way, *route_options(plan).split())
        with hosts[cell.station].visited():
            set_sysctls({"ipv4/ip_forward": 1})
