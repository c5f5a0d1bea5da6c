"""The link engine of the virtual clock. It takes frames from each host's TAP device, and forwards them over links."""

import os
import socket
from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from math import inf

from edgebed.common.clocks.base import DIGITS
from edgebed.common.clocks.virtual import VirtualClock
from edgebed.emulation.links.capture import Capture
from edgebed.emulation.links.frames import DESTINATION, MAX_FRAME, SOURCE, Direction, as_gso_packets, connection_of
from edgebed.emulation.links.queues import LinkChain, Queues
from edgebed.emulation.virtual.network import TapNetwork
from edgebed.emulation.virtual.rack_guard import RackGuard, Retransmission
from edgebed.emulation.virtual.routes import Routes
from edgebed.emulation.virtual.steered import PrepareRule, SteeredConnections
from edgebed.emulation.virtual.tcp_timers import TcpTimers
from edgebed.experiment.messages import Collect, LinkReport, Reroute
from edgebed.experiment.plan import Plan
from edgebed.topologies.network import Host

# When a frame arrives, when it entered its last link, and a number: these give the order. Then come its leg, its
# destination, the frame, its connection, and the retransmission that it is or acknowledges.
_InFlight = tuple[float, float, int, LinkChain, Host, bytes, Direction | None, Retransmission | None]


class VirtualLinks:
    """Carries frames between the hosts on the virtual clock.

    `send` leads to the conductor, and `report` straight to the command.
    """

    def __init__(
        self,
        plan: Plan,
        network: TapNetwork,
        prepare_rule: PrepareRule,
        capture: Capture | None,
        send: Callable[[object], None],
        report: Callable[[LinkReport], None],
    ) -> None:
        assert isinstance(plan.clock, VirtualClock)
        self.taps = {tap: host for host, tap in network.taps.items()}
        self._clock = plan.clock
        self._tap_of = network.taps
        self._host_at = {socket.inet_aton(ip): host for host, ip in plan.ips.items()}
        self._gets_single_segments = network.sends_single_segments
        self._capture = capture
        self._send = send
        self._queues = Queues(plan, capture, report)
        self._routes = Routes(plan, self._queues)
        self._timers = TcpTimers(self._rtt_s_of)
        self._guard = RackGuard(network.hosts)
        self._steered = SteeredConnections(plan, network.bridge_port, prepare_rule, self._timers.is_retransmitting)
        self._in_flight: list[_InFlight] = []
        self._numbers = count()
        self._owes_tally = False

    def on_message(self, message: object) -> None:
        if isinstance(message, Reroute):
            self._routes.reroute(message)
        elif isinstance(message, Collect):
            self._owes_tally = True  # once the links are empty, so that the tally misses no packet
        else:
            self._queues.on_message(message)

    def take_frames(self, tap: int) -> None:
        """Puts all that a host has sent on its way."""
        sender = self.taps[tap]
        for frame in self._frames_from(tap):
            direction = connection_of(frame)
            if direction and not direction[1]:
                frame = self._steered.from_client(sender, direction[0], frame)
            destination = self._host_at.get(frame[DESTINATION])
            if destination:  # or else it belongs to a connection that was closed long ago
                self._enter(sender, destination, frame, direction, self._guard.acknowledged_by(direction))

    def advance(self, limit: float) -> bool:
        """Moves the clock on until frames have reached a host. Returns False if none does by `limit`."""
        in_flight, clock = self._in_flight, self._clock
        self._queues.report_if_due()
        while True:
            frame_at = in_flight[0][0] if in_flight else inf
            timer_at = self._timers.next_deadline()
            if frame_at == timer_at == inf:
                return self._send_tally_if_owed()
            if frame_at > limit and timer_at > limit:
                return False
            self._guard.next_step()
            if timer_at < frame_at:
                clock.time = max(clock.time, round(timer_at, DIGITS))
                self._send_again(self._timers.expire())
                continue
            clock.time = frame_at
            _, _, _, leg, destination, frame, direction, retransmission = in_flight[0]
            if leg.end == destination:
                self._deliver(destination)
                return True
            heappop(in_flight)
            if self._capture:
                self._capture.left(leg.queue.ends, frame, frame_at)
            self._enter(leg.end, destination, frame, direction, retransmission)

    def _frames_from(self, tap: int) -> list[bytes]:
        """Returns the frames that a host has sent in this moment, with its bursts as GSO packets."""
        frames = []
        try:
            while True:
                frames.append(os.read(tap, MAX_FRAME))
        except BlockingIOError:
            return as_gso_packets(frames) if self._gets_single_segments else frames

    def _enter(
        self,
        node: Host,
        destination: Host,
        frame: bytes,
        direction: Direction | None,
        retransmission: Retransmission | None,
    ) -> None:
        """Puts a frame on the next leg of its path."""
        leg, now, timers = self._routes.leg(node, destination), self._clock.time, self._timers
        for piece, queue, due in self._queues.carry(leg, frame, direction, now):
            if direction and (due is None or timers.has_seen_losses):
                timers.note(*direction, piece, queue, now, due)
                if due and timers.may_reveal_loss(direction, piece) and node == self._host_at[piece[SOURCE]]:
                    retransmission = self._guard.resent(piece, node, timers.began_late(direction))
            if due:
                entered_at = round(due - leg.last_delay_s, DIGITS) if leg.onward_delay_s else now
                order = next(self._numbers)
                heappush(self._in_flight, (due, entered_at, order, leg, destination, piece, direction, retransmission))

    def _deliver(self, host: Host) -> None:
        """Hands one host the frames that reach it now. The other hosts get those of this moment after it."""
        in_flight, now, tap = self._in_flight, self._clock.time, self._tap_of[host]
        while in_flight and in_flight[0][0] == now and in_flight[0][3].end == in_flight[0][4] == host:
            _, _, _, leg, _, frame, direction, retransmission = heappop(in_flight)
            if self._capture:
                self._capture.left(leg.queue.ends, frame, now)
            if direction and retransmission:
                self._guard.before_delivery(retransmission, direction[0], host)
            if direction and direction[1]:
                frame = self._steered.to_client(direction[0], frame)
            os.write(tap, frame)
            if direction and self._timers.has_seen_losses and self._timers.misses_segments(direction):
                self._guard.after_delivery(frame, host)

    def _send_again(self, frame: bytes) -> None:
        """Retransmits a lost segment from its sender, so that it crosses the whole path as that is now."""
        self._enter(self._host_at[frame[SOURCE]], self._host_at[frame[DESTINATION]], frame, connection_of(frame), None)

    def _send_tally_if_owed(self) -> bool:
        if not self._owes_tally:
            return False
        self._owes_tally = False
        tally = self._queues.tally()
        tally.checked_connections = self._steered.checked
        tally.missteered_connections = self._steered.missteered
        self._send(tally)
        return True

    def _rtt_s_of(self, frame: bytes) -> float:
        return self._routes.rtt_ms(self._host_at[frame[SOURCE]], self._host_at[frame[DESTINATION]]) / 1000
