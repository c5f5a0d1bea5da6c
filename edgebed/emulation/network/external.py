"""Connects the switches to a controller that the user started, beside edgebed's own.

That controller is outside the sandbox, where the switches cannot reach. A relay listens inside and calls out.
"""

import asyncio
import socket
import struct
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection

from edgebed.common.errors import RunFailed
from edgebed.controllers.daemon import ADDRESS
from edgebed.controllers.fabric import Fabric
from edgebed.emulation.router import Router
from edgebed.emulation.sandbox.commands import run
from edgebed.emulation.sandbox.namespaces import enter_outer_network
from edgebed.emulation.sandbox.processes import Processes
from edgebed.experiment.messages import Ready
from edgebed.experiment.plan import Plan

RELAY = "edgebed-relay"

_HEADER = struct.Struct("!BBHI")  # version, type, length, number
_FEATURES_REPLY_1_3 = (4, 6)
_HANDSHAKE_S = 10


def attach_controllers(plan: Plan, processes: Processes, router: Router) -> None:
    """Attaches any further controller, once edgebed's own has the switches."""
    bridges = [f"s{switch.dpid}" for switch in Fabric(plan.topology).switches]
    if plan.run.controller == "ryu":
        # While Ryu's one thread works a large scheme's rules out, it answers no echo, and a switch would hang up.
        for bridge in bridges:
            run("ovs-vsctl", "set", "controller", bridge, "inactivity_probe=0")
    if not plan.run.external_controller:
        return
    with socket.create_server((ADDRESS, 0), backlog=len(bridges)) as listener:
        processes.fork(RELAY, partial(_run_relay, listener, plan.run.external_controller, len(bridges)))
        record = ("controller", f'target="tcp:{ADDRESS}:{listener.getsockname()[1]}"', "inactivity_probe=0")
    for bridge in bridges:
        run("ovs-vsctl", "--", "--id=@c", "create", *record, "--", "add", "bridge", bridge, "controller", "@c")
    router.expect(Ready, [RELAY])


def _run_relay(listener: socket.socket, address: str, switches: int, hub: Connection) -> None:
    enter_outer_network()  # the listener stays in the sandbox
    asyncio.run(_OpenFlowRelay(address, switches, hub).serve(listener))


class _OpenFlowRelay:
    """Carries OpenFlow between the sandbox's switches and a controller outside it."""

    def __init__(self, address: str, switches: int, hub: Connection) -> None:
        self._address = address
        self._awaited = switches
        self._hub = hub

    async def serve(self, listener: socket.socket) -> None:
        await asyncio.start_server(self._carry, sock=listener)
        await asyncio.Future()

    async def _carry(self, from_switch: asyncio.StreamReader, to_switch: asyncio.StreamWriter) -> None:
        host, _, port = self._address.partition(":")
        try:
            from_user, to_user = await asyncio.open_connection(host, port)
        except OSError:
            self._fail("does not answer. Start it first.")
            return
        answers = asyncio.create_task(_copy(from_user, to_switch))
        try:
            await asyncio.wait_for(_handshake(from_switch, to_user), _HANDSHAKE_S)
        except (asyncio.TimeoutError, EOFError, OSError):
            self._fail("did not agree on OpenFlow 1.3 with a switch. Check the port and its OpenFlow versions.")
            return
        self._awaited -= 1
        if not self._awaited:
            self._hub.send(Ready())
        await asyncio.gather(_copy(from_switch, to_user), answers)
        self._fail("lost its connection to a switch. See its own log.")

    def _fail(self, what: str) -> None:
        self._hub.send(RunFailed(f"run.external_controller: the controller at {self._address} {what}"))


async def _handshake(from_switch: asyncio.StreamReader, to_user: asyncio.StreamWriter) -> None:
    """Pass the switch's messages on, until it has told the controller who it is."""
    while True:
        header = await from_switch.readexactly(_HEADER.size)
        version, kind, length, _ = _HEADER.unpack(header)
        to_user.write(header + await from_switch.readexactly(length - _HEADER.size))
        if (version, kind) == _FEATURES_REPLY_1_3:
            return


async def _copy(source: asyncio.StreamReader, sink: asyncio.StreamWriter) -> None:
    with suppress(OSError):
        while chunk := await source.read(2**16):
            sink.write(chunk)
            await sink.drain()
    sink.close()
