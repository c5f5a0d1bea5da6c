"""The sandbox's private Open vSwitch, on the userspace datapath."""

import socket
import struct
from contextlib import suppress
from pathlib import Path

from edgebed.emulation.commands import run
from edgebed.emulation.processes import Processes
from edgebed.emulation.sandbox import SCRATCH
from edgebed.linux import borrow_socket, enlarge_buffers

# Each steered connection leaves a cached flow of its own, which must be gone before its port comes round again.
_FLOWS_EXPIRE = "other_config:max-idle=500"
_PORT_BUFFER = 16 * 2**20
_SOL_PACKET, _PACKET_STATISTICS = 263, 6


class OpenVswitch:
    def __init__(self, processes: Processes, bundles: bool) -> None:
        database, database_socket = str(SCRATCH / "conf.db"), SCRATCH / "db.sock"
        run("ovsdb-tool", "create", database)
        processes.launch("ovsdb-server", database, f"--remote=punix:{database_socket}", "-vsyslog:off")
        processes.wait_until(database_socket.exists, "ovsdb-server")
        offload = f"other_config:userspace-tso-enable={str(bundles).lower()}"
        run("ovs-vsctl", "--retry", "--no-wait", "init", "--", "set", "Open_vSwitch", ".", _FLOWS_EXPIRE, offload)
        self._pid = processes.launch("ovs-vswitchd", f"unix:{database_socket}", "--pidfile", "-vsyslog:off")
        self._port_sockets: list[socket.socket] = []

    def tune(self) -> None:
        """Once the switches have their ports."""
        # With Fast Open, data flows before the handshake ends. The sequence check would call that invalid.
        run("ovs-appctl", "dpctl/ct-disable-tcp-seq-chk")
        # The datapath reads each port through a packet socket, whose default buffer drops bursts.
        for entry in Path(f"/proc/{self._pid}/fd").iterdir():
            with suppress(OSError):  # where this is forbidden, bulk flows are slower
                if str(entry.readlink()).startswith("socket:"):
                    borrowed = borrow_socket(self._pid, int(entry.name))
                    if borrowed.family == socket.AF_PACKET:
                        enlarge_buffers(borrowed, _PORT_BUFFER)
                        self._port_sockets.append(borrowed)
                    else:
                        borrowed.close()

    def take_drops(self) -> int:
        """Packets that the switches were too slow to read, since the last call."""
        statistics = (port.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8) for port in self._port_sockets)
        return sum(struct.unpack("II", packets_and_drops)[1] for packets_and_drops in statistics)

    def version(self) -> str:
        return run("ovs-vswitchd", "--version").splitlines()[0].split()[-1]
