"""A topology's Mininet hosts, each in a network namespace of its own. Each clock joins them in its own way."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from edgebed.common.linux import Namespace, set_sysctls
from edgebed.controllers import daemon as controller
from edgebed.controllers.fabric import Switch
from edgebed.emulation.network import tcp_settings
from edgebed.emulation.network.mininet_parts import (
    OwnController,
    PlainInterface,
    SandboxHost,
    SandboxNet,
    SandboxSwitch,
)
from edgebed.emulation.sandbox.commands import run_in_each
from edgebed.experiment.plan import Plan
from edgebed.topologies.network import Host

DEVICE_QUEUE = 10_000
IP_BATCH = ("ip", "-batch", "-")

_QUIET = {"ipv6/conf/all/disable_ipv6": 1, "ipv6/conf/default/disable_ipv6": 1}


class Hosts:
    """The Mininet hosts of a topology, and what both clocks do with them."""

    switched_hosts: frozenset[Host]  # the hosts whose misses pass a switch, which steers them

    def __init__(self, plan: Plan, sysctls: Mapping[str, int | str]) -> None:
        self.hosts: dict[Host, Namespace] = {}
        self._plan = plan
        self._mininet = SandboxNet(
            build=False, controller=None, host=SandboxHost, switch=SandboxSwitch, intf=PlainInterface
        )
        self._root = Namespace()
        self._nodes: dict[Host | Switch, Any] = {}
        self._setup: defaultdict[Namespace, list[str]] = defaultdict(list)  # lines for `ip -batch`
        self._route_options = tcp_settings.route_options(plan.run)
        self._timeouts_so_far = 0
        self._drops_so_far = 0
        set_sysctls(_QUIET)
        for host in plan.topology.nodes:
            self._add_host(host, {**_QUIET, **sysctls})

    def start_switches(self) -> list[str]:
        """Connects the switches to the controller, and returns their names."""
        remote = self._mininet.addController(
            "c0", OwnController, ip=controller.ADDRESS, port=controller.PORT, namespace=self._root
        )
        SandboxSwitch.start_all(self._mininet.switches, remote)
        return [switch.name for switch in self._mininet.switches]

    def take_drops(self) -> int:
        """Counts the packets that a device had no room for since the last call.

        A link's own drops are not among them.
        """
        total = 0
        for namespace in (self._root, *self.hosts.values()):
            with namespace.visited():
                devices = Path("/proc/thread-self/net/dev").read_text()
            for line in devices.splitlines()[2:]:
                total += int(line.partition(":")[2].split()[11])
        new, self._drops_so_far = total - self._drops_so_far, total
        return new

    def take_timeouts(self) -> int:
        """Returns how often the kernel's own retransmission timers have fired, since the last call."""
        total = 0
        for namespace in self.hosts.values():
            with namespace.visited():
                names, counts = Path("/proc/thread-self/net/netstat").read_text().splitlines()[:2]
            counted = dict(zip(names.split(), counts.split(), strict=True))
            total += max(int(counted["TCPTimeouts"]), int(counted["TCPSynRetrans"])) + int(counted["TCPLossProbes"])
        new, self._timeouts_so_far = total - self._timeouts_so_far, total
        return new

    def _add_host(self, host: Host, sysctls: Mapping[str, int | str]) -> None:
        self.hosts[host] = namespace = self._root.make_another()
        self._nodes[host] = self._mininet.addHost(host, ip=self._plan.ips[host], namespace=namespace)
        with namespace.visited():
            set_sysctls(sysctls)
        self._setup[namespace].append("link set lo up")

    def _add_switch(self, switch: Switch, datapath: str) -> Any:
        self._nodes[switch] = self._mininet.addSwitch(
            f"s{switch.dpid}", datapath=datapath, protocols="OpenFlow13", namespace=self._root
        )
        return self._nodes[switch]

    def _configure_devices(self) -> None:
        run_in_each(IP_BATCH, self._setup)
