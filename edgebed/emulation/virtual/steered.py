"""Steered connections. Open vSwitch rewrites each SYN, and the connection's later frames are rewritten alike."""

import os
import select
import socket
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from edgebed.common.errors import RunFailed
from edgebed.emulation.links.frames import (
    FIN,
    MAX_FRAME,
    RST,
    SYN,
    Endpoint,
    destination_of,
    flags,
    sequence_space,
    source_of,
    with_destination,
    with_source,
)
from edgebed.experiment.addresses import object_at
from edgebed.experiment.plan import Plan
from edgebed.schemes.base import ObjectId
from edgebed.topologies.network import Host

# Given a cache and an object, this has the controller bring their rule up to date, and says where that should lead.
PrepareRule = Callable[[tuple[Host, ObjectId]], tuple[str, int] | None]

_SWITCH_PATIENCE_MS = 60_000


class _Rewriting(NamedTuple):
    """The address that a connection called, and the server that the switch led it to."""

    called: Endpoint  # the object's address
    server: Endpoint
    first_sequence: int


class SteeredConnections:
    """Rewrites the frames of each steered connection as the switch rewrote its SYN.

    A connection is known by its client's address and port. `is_retransmitting` says whether one still misses a frame.
    """

    def __init__(
        self, plan: Plan, bridge_port: int | None, prepare_rule: PrepareRule, is_retransmitting: Callable[[bytes], bool]
    ) -> None:
        self.checked = 0
        self.missteered = 0  # the connections that went elsewhere than the controller's rule says
        self._now = plan.clock.now
        self._linger_s = plan.wall_patience_s
        self._bridge_port = bridge_port
        self._prepare_rule = prepare_rule
        self._is_retransmitting = is_retransmitting
        self._rewritings: dict[bytes, _Rewriting] = {}
        self._closed: deque[tuple[float, bytes, _Rewriting]] = deque()  # with the time of the client's FIN
        self._poller = select.poll()
        if bridge_port is not None:
            self._poller.register(bridge_port, select.POLLIN)

    def from_client(self, client: Host, connection: bytes, frame: bytes) -> bytes:
        """Returns the frame with its server's address, if it was sent to an object's."""
        rewriting, tcp_flags = self._rewritings.get(connection), flags(frame)
        if tcp_flags & SYN and not (rewriting and rewriting.first_sequence == sequence_space(frame)[0]):
            rewriting = self._open(client, connection, frame)
        if not rewriting or destination_of(frame) != rewriting.called:
            return frame
        if tcp_flags & (FIN | RST):
            self._closed.append((self._now(), connection, rewriting))
        return with_destination(frame, rewriting.server)

    def to_client(self, connection: bytes, frame: bytes) -> bytes:
        """Returns the frame as if it came from the address that the client called."""
        rewriting = self._rewritings.get(connection)
        if not rewriting or source_of(frame) != rewriting.server:
            return frame
        return with_source(frame, rewriting.called)

    def _open(self, client: Host, connection: bytes, syn: bytes) -> _Rewriting | None:
        self._forget_closed()
        self._rewritings.pop(connection, None)
        called = destination_of(syn)
        obj = object_at(called[0])
        if obj is None:
            return None
        expected = self._prepare_rule((client, obj))
        server = destination_of(self._through_switch(client, syn))
        self.checked += 1
        if expected != (socket.inet_ntoa(server[0]), int.from_bytes(server[1], "big")):
            self.missteered += 1
        self._rewritings[connection] = rewriting = _Rewriting(called, server, sequence_space(syn)[0])
        return rewriting

    def _through_switch(self, client: Host, syn: bytes) -> bytes:
        assert self._bridge_port is not None
        os.write(self._bridge_port, syn)
        while self._poller.poll(_SWITCH_PATIENCE_MS):
            returned = os.read(self._bridge_port, MAX_FRAME)
            if source_of(returned) == source_of(syn):
                return returned
        raise RunFailed(f"Open vSwitch did not pass on a connection of {client}. `edgebed doctor` checks the machine.")

    def _forget_closed(self) -> None:
        now = self._now()
        while self._closed and self._closed[0][0] < now - self._linger_s:
            _, connection, rewriting = self._closed.popleft()
            if self._rewritings.get(connection) is not rewriting:
                continue
            if self._is_retransmitting(connection):
                self._closed.append((now, connection, rewriting))
            else:
                del self._rewritings[connection]
