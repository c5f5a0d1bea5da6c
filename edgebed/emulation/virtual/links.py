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
from edgebed.emulation.links.frames import (
    DESTINATION,
    MAX_FRAME,
    SOURCE,
    Direction,
    as_gso_packets,
    connection_of,
    opens_connection,
    payload_start,
)
from edgebed.emulation.links.queues import LinkChain, Queues
from edgebed.emulation.virtual.cut_bursts import CutBursts
from edgebed.emulation.virtual.network import TapNetwork
from edgebed.emulation.virtual.rack_guard import RackGuard
from edgebed.emulation.virtual.routes import Routes
from edgebed.emulation.virtual.steered import PrepareRule, SteeredConnections
from edgebed.emulation.virtual.tcp_timers import Sent, TcpTimers
from edgebed.experiment.messages import Collect, LinkReport, Reroute
from edgebed.experiment.plan import Plan
from edgebed.topologies.network import Host

# When a frame arrives, when it entered its last link, and a number: these give the order. Then come its leg, its
# destination, the frame, its connection, and its serial. That counts the bytes which all hosts had sent before it.
_InFlight = tuple[float, float, int, LinkChain, Host, bytes, Direction | None, int]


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
        self._guard = RackGuard(network.hosts, network.taps)
        self._cut_bursts = CutBursts() if plan.run.size_scale != 1 and network.sends_single_segments else None
        self._steered = SteeredConnections(plan, network.bridge_port, prepare_rule, self._timers.is_retransmitting)
        self._in_flight: list[_InFlight] = []
        self._numbers = count()
        self._next_serial = 0
        self._rerouted_before = 0  # a frame with a lower serial may be on a former path. 0 once none is left
        self._owes_tally = False

    def on_message(self, message: object) -> None:
        if isinstance(message, Reroute):
            self._routes.reroute(message)
            self._rerouted_before = self._next_serial
        elif isinstance(message, Collect):
            self._owes_tally = True  # once the links are empty, so that the tally misses no packet
        else:
            self._queues.on_message(message)

    def take_frames(self, tap: int) -> None:
        """Puts all that a host has sent on its way."""
        self._send_off(self.taps[tap], self._frames_from(tap))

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
            if timer_at < frame_at:
                clock.time = max(clock.time, round(timer_at, DIGITS))
                self._send_again(self._timers.expire())
                continue
            clock.time = frame_at
            _, _, _, leg, destination, frame, direction, serial = in_flight[0]
            if leg.end == destination:
                self._deliver(destination)
                return True
            heappop(in_flight)
            if self._capture:
                self._capture.left(leg.queue.ends, frame, frame_at)
            self._enter(leg.end, destination, frame, direction, serial)

    def _frames_from(self, tap: int) -> list[bytes]:
        """Returns the frames that a host has sent in this moment, with its bursts as GSO packets."""
        frames = []
        try:
            while True:
                frames.append(os.read(tap, MAX_FRAME))
        except BlockingIOError:
            return as_gso_packets(frames) if self._gets_single_segments else frames

    def _send_off(self, sender: Host, frames: list[bytes]) -> None:
        for frame in frames:
            direction = connection_of(frame)
            if direction and not direction[1]:
                frame = self._steered.from_client(sender, direction[0], frame)
            elif direction and self._cut_bursts:
                self._cut_bursts.from_server(direction[0], Sent(self._next_serial, frame))
            destination = self._host_at.get(frame[DESTINATION])
            if destination:  # or else it belongs to a connection that was closed long ago
                self._enter(sender, destination, frame, direction, self._next_serial)
                self._next_serial += len(frame)

    def _enter(self, node: Host, destination: Host, frame: bytes, direction: Direction | None, serial: int) -> None:
        """Puts a frame on the next leg of its path."""
        leg, now, timers = self._routes.leg(node, destination), self._clock.time, self._timers
        for piece, queue, due in self._queues.carry(leg, frame, direction, now):
            if direction and (due is None or timers.has_seen_losses):
                timers.note(*direction, Sent(serial, piece), queue, now, due)
            if due:
                entered_at = round(due - leg.last_delay_s, DIGITS) if leg.onward_delay_s else now
                order = next(self._numbers)
                heappush(self._in_flight, (due, entered_at, order, leg, destination, piece, direction, serial))
            elif direction:
                self._guard.note_lost(direction, serial, piece)
            if piece is not frame:
                serial += len(piece) - payload_start(piece)

    def _deliver(self, host: Host) -> None:
        """Hands one host the frames that reach it now. The other hosts get those of this moment after it."""
        in_flight, now = self._in_flight, self._clock.time
        while in_flight and in_flight[0][0] == now and in_flight[0][3].end == in_flight[0][4] == host:
            arrival = heappop(in_flight)
            if self._rerouted_before and self._hold_if_overtaking(arrival):
                continue
            _, _, _, leg, _, frame, direction, serial = arrival
            if self._capture:
                self._capture.left(leg.queue.ends, frame, now)
            if direction and self._timers.has_seen_losses:
                for ack in self._guard.take_lost_acks(direction, serial, frame):
                    self._hand_over(host, ack, direction)
            self._hand_over(host, frame, direction)

    def _hold_if_overtaking(self, arrival: _InFlight) -> bool:
        """Puts a frame back behind any earlier one of its connection that is still on a slower, former path."""
        _, _, _, leg, host, frame, direction, serial = arrival
        earlier = [
            (due, entered_at, its_direction)
            for due, entered_at, *_, its_direction, its_serial in self._in_flight
            if its_serial < serial
        ]
        if serial >= self._rerouted_before and not earlier:
            self._rerouted_before = 0
        ahead = [(due, entered_at) for due, entered_at, its_direction in earlier if its_direction == direction]
        if not (direction and ahead):
            return False
        due, entered_at = max(ahead)
        heappush(self._in_flight, (due, entered_at, next(self._numbers), leg, host, frame, direction, serial))
        self._rerouted_before = self._next_serial
        return True

    def _hand_over(self, host: Host, frame: bytes, direction: Direction | None) -> None:
        tap = self._tap_of[host]
        if direction and direction[1]:
            frame = self._steered.to_client(direction[0], frame)
        elif direction and self._cut_bursts:
            frame = self._cut_bursts.to_server(direction[0], frame)
        if direction and self._timers.has_seen_losses:
            self._guard.deliver(host, direction, frame)
        else:
            os.write(tap, frame)
        if self._gets_single_segments and direction and not direction[1] and opens_connection(frame):
            self._answer_syn(host, frame)

    def _answer_syn(self, server: Host, syn: bytes) -> None:
        """Takes a server's SYN-ACK before any daemon runs, so that the guard acknowledges it as soon as possible."""
        frames = self._frames_from(self._tap_of[server])
        if frames and opens_connection(frames[-1]):
            self._guard.time_handshake(server, syn, frames[-1])
        self._send_off(server, frames)

    def _send_again(self, sent: Sent) -> None:
        """Retransmits a segment from its sender, so that it crosses the whole path as that is now."""
        serial, frame = self._cut_bursts.whole_segment(sent) if self._cut_bursts else sent
        sender, receiver = self._host_at[frame[SOURCE]], self._host_at[frame[DESTINATION]]
        self._enter(sender, receiver, frame, connection_of(frame), serial)

    def _send_tally_if_owed(self) -> bool:
        if not self._owes_tally:
            return False
        self._owes_tally = False
        tally = self._queues.tally()
        tally.checked_connections = self._steered.checked
        tally.missteered_connections = self._steered.missteered
        tally.timeouts = self._guard.real_timers
        self._send(tally)
        return True

    def _rtt_s_of(self, frame: bytes) -> float:
        return self._routes.rtt_ms(self._host_at[frame[SOURCE]], self._host_at[frame[DESTINATION]]) / 1000
