"""The sandbox's private Open vSwitch, on either datapath."""

import math
import re
import socket
import struct
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from edgebed.common.errors import RunFailed
from edgebed.common.linux import borrow_socket, enlarge_buffers, set_sysctls
from edgebed.controllers.fabric import Fabric, Switch
from edgebed.controllers.rules import STEER_TABLE
from edgebed.emulation.sandbox.commands import run
from edgebed.emulation.sandbox.namespaces import SCRATCH
from edgebed.emulation.sandbox.processes import Processes
from edgebed.experiment.addresses import OBJECTS, PORTS
from edgebed.experiment.plan import Plan

# Each steered connection leaves a cached flow of its own, and the switch checks them all after every change of a rule.
_FLOWS_EXPIRE_MS = 500
(_HOSTS,) = OBJECTS.supernet().address_exclude(OBJECTS)
_PORT_BUFFER = 64 * 2**20
_SOL_PACKET, _PACKET_STATISTICS = 263, 6
# A fetch must stay tracked for as long as its cache waits, and no longer, as the table's size belongs to the machine.
# One that is still under way can be in any of these states: a FIN that is sent twice passes for both sides' FINs.
_UNSETTLED_STATES = (
    "syn_sent",
    "syn_recv",
    "fin_wait",
    "close_wait",
    "last_ack",
    "time_wait",
    "max_retrans",
    "unacknowledged",
)


class OpenVswitch:
    """The sandbox's Open vSwitch. A subclass adds what its datapath needs."""

    def __init__(self, processes: Processes, *settings: str, flows_expire_ms: int = _FLOWS_EXPIRE_MS) -> None:
        database, database_socket = str(SCRATCH / "conf.db"), SCRATCH / "db.sock"
        run("ovsdb-tool", "create", database)
        processes.launch("ovsdb-server", database, f"--remote=punix:{database_socket}", "-vsyslog:off")
        processes.wait_until(database_socket.exists, "ovsdb-server")
        expiry = f"other_config:max-idle={flows_expire_ms}"
        run("ovs-vsctl", "--retry", "--no-wait", "init", "--", "set", "Open_vSwitch", ".", expiry, *settings)
        self.pid = processes.launch("ovs-vswitchd", f"unix:{database_socket}", "--pidfile", "-vsyslog:off")

    def tune(self) -> None:
        """Tunes the datapath, once the switches have their ports. It is not called where there is no switch."""
        raise NotImplementedError

    def take_drops(self) -> int:
        """Counts the packets that the switches were too slow or too full to take since the last call."""
        raise NotImplementedError

    def forget_flows(self) -> None:
        """Drops the cached flows. It is called after rules have been replaced, while no packet is under way."""

    def version(self) -> str:
        return run("ovs-vswitchd", "--version").splitlines()[0].split()[-1]


class UserspaceOvs(OpenVswitch):
    """Open vSwitch on its userspace datapath, which needs no kernel module."""

    def __init__(self, processes: Processes) -> None:
        # Open vSwitch 3.1 spoils an unfinished checksum when it rewrites an address, but no link ever finishes one.
        super().__init__(processes, "other_config:userspace-tso-enable=true")
        self._port_sockets: list[socket.socket] = []

    def tune(self) -> None:
        # With Fast Open, data flows before the handshake ends. The sequence check would call that invalid.
        run("ovs-appctl", "dpctl/ct-disable-tcp-seq-chk")
        # The datapath reads each port through a packet socket, whose default buffer drops bursts.
        for entry in Path(f"/proc/{self.pid}/fd").iterdir():
            with suppress(OSError):  # where this is forbidden, bulk flows are slower
                if str(entry.readlink()).startswith("socket:"):
                    borrowed = borrow_socket(self.pid, int(entry.name))
                    if borrowed.family == socket.AF_PACKET:
                        enlarge_buffers(borrowed, _PORT_BUFFER)
                        self._port_sockets.append(borrowed)
                    else:
                        borrowed.close()

    def take_drops(self) -> int:
        statistics = (port.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8) for port in self._port_sockets)
        return sum(struct.unpack("II", packets_and_drops)[1] for packets_and_drops in statistics)


class KernelOvs(OpenVswitch):
    """Open vSwitch on the kernel's datapath.

    Each network namespace has its own datapath, connection table and settings.
    """

    def __init__(self, processes: Processes, plan: Plan) -> None:
        super().__init__(processes, flows_expire_ms=kernel_flows_expire_ms(plan))
        self._plan = plan
        self._has_datapath = False
        self._drops_so_far = 0

    def tune(self) -> None:
        self._has_datapath = True
        patience_s = math.ceil(self._plan.wall_patience_s)
        set_sysctls({f"netfilter/nf_conntrack_tcp_timeout_{state}": patience_s for state in _UNSETTLED_STATES})
        # With Fast Open, data flows before the handshake ends. The sequence check would call that invalid.
        set_sysctls({"netfilter/nf_conntrack_tcp_be_liberal": 1})
        self._drop_stray_resets()

    def _drop_stray_resets(self) -> None:
        """Adds rules that drop a cache's stray resets.

        Connection tracking does not recognise a server's FIN that comes before its SYN-ACK, which may be lost or on the
        detour.

        That segment reaches the cache from an address that it never called, and its reset would end the fetch at the
        server. A steered connection's own reset goes to the object's address, and one that aborts has an ACK.
        """
        flows: defaultdict[str, list[str]] = defaultdict(list)
        for switch, port in Fabric(self._plan.topology).entry.values():
            assert isinstance(switch, Switch)
            resets = f"table={STEER_TABLE},priority=1000,in_port={port},tcp,nw_dst={_HOSTS},tcp_flags=+rst-ack"
            flows[f"s{switch.dpid}"] += (f"{resets},tp_dst={served},actions=drop\n" for served in PORTS.values())
        for bridge, lines in flows.items():
            run("ovs-ofctl", "-O", "OpenFlow13", "add-flows", bridge, "-", stdin="".join(lines))

    def take_drops(self) -> int:
        if not self._has_datapath:
            return 0
        total = lost_upcalls(run("ovs-dpctl", "show")) + refused_connections()
        new, self._drops_so_far = total - self._drops_so_far, total
        return new

    def forget_flows(self) -> None:
        """Drops the cached flows.

        A barrier's reply does not wait for the kernel's cached flows, which may date from the empty tables.
        """
        if self._has_datapath:
            run("ovs-appctl", "revalidator/purge")


def refused_connections() -> int:
    """Counts the connections that this namespace's table had no room for, or threw out.

    The counters come by netlink, as Ubuntu's kernels have no file of them in /proc.
    """
    from pyroute2 import Conntrack, NetlinkError  # only the kernel's datapath needs it

    try:
        with Conntrack() as table:
            return sum(core["drop"] + core["early_drop"] for core in table.stat())
    except NetlinkError:
        raise RunFailed("cannot read the connection table. Run: sudo modprobe nf_conntrack_netlink") from None


def lost_upcalls(datapaths: str) -> int:
    """Counts the packets with no cached flow that never reached `ovs-vswitchd`, from `ovs-dpctl show`."""
    return sum(map(int, re.findall(r"lookups: .* lost:(\d+)", datapaths)))


def kernel_flows_expire_ms(plan: Plan) -> int:
    """Returns how long an idle flow stays cached.

    A packet with no cached flow makes a detour through ovs-vswitchd, so a flow outlasts the wait for an answer.
    """
    return round(1000 * plan.wall_longest_fetch_s + _FLOWS_EXPIRE_MS * min(max(1, plan.run.dilation), 100))
