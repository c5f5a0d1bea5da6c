"""The link process on the virtual clock. Whenever the sandbox is idle, it does the next thing that is due."""

import os
import select
import socket
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from heapq import heappop
from math import inf
from multiprocessing.connection import Connection

from edgebed.common.clocks.base import DIGITS
from edgebed.common.clocks.virtual import VirtualClock
from edgebed.common.errors import RunFailed
from edgebed.common.linux import Namespace
from edgebed.emulation.links.capture import Capture
from edgebed.emulation.links.frames import IP, finished_packet
from edgebed.emulation.links.idle import IdleCheck
from edgebed.emulation.links.queue import LinkQueue
from edgebed.emulation.links.repair_pace import RepairPace
from edgebed.emulation.links.tcp_timers import TcpTimers
from edgebed.emulation.links.userspace import Links, TapPair
from edgebed.experiment.delivery import CONDUCTOR
from edgebed.experiment.messages import Ready
from edgebed.experiment.plan import Plan
from edgebed.schemes.plugins.watchdog import SET_UP_ALLOWANCE
from edgebed.topologies.network import Host

_YIELDS = 50
_NAP_S, _LONGEST_NAP_S = 0.0001, 0.01
_SOURCE_IN_MAC = slice(IP - 6, IP - 2)


class VirtualLinks(Links):
    def __init__(
        self,
        hosts: Mapping[Host, Namespace],
        watched: tuple[int, int, Sequence[int]],
        plan: Plan,
        pairs: Sequence[TapPair],
        hub: Connection,
        capture: Capture | None,
    ) -> None:
        super().__init__(plan, pairs, hub, capture)
        assert isinstance(plan.clock, VirtualClock)
        self._clock = plan.clock
        self._idle = IdleCheck(plan.clock, *watched)
        self._hosts = hosts
        self._host_at = {socket.inet_aton(ip): host for host, ip in plan.ips.items()}
        self._timers = TcpTimers(self._rtt_s_of)
        self._repairs = RepairPace(hosts, plan.ips)
        self._owes_tally = False
        self._raw_sockets: dict[Host, socket.socket] = {}

    def run(self) -> None:
        clock, in_flight, poller = self._clock, self._in_flight, self._poller()
        self._hub.send(Ready())
        self._hub.recv()  # the switches have connected
        self._idle.find_threads()
        while True:
            self._wait_until_idle()
            ready = sorted(poller.poll(0))  # so that frames of one moment keep one order
            if sum(self._attend(fd) for fd, _ in ready):
                continue
            if self._owes_tally and not in_flight:
                self._tally()
                continue
            frame_at, timer_at = in_flight[0][0] if in_flight else inf, self._timers.next_deadline()
            alarm_at, slot = clock.next_alarm()
            if (now := min(frame_at, timer_at, alarm_at)) == inf:
                poller.poll(_LONGEST_NAP_S)
                continue
            clock.move_to(round(now, DIGITS))
            self._repairs.next_step()
            if now == frame_at:
                self._deliver_next()
            elif now == timer_at:
                self._send_again(self._timers.expire())
            else:
                clock.ring(slot)
            self._report_if_due()

    def _take(self, fd: int) -> None:
        now = self._clock.now()
        while frame := self._read(fd):
            self._admit(fd, frame, now)

    def _passes(self, key: tuple[bytes, bool], frame: bytes, queue: LinkQueue, now: float, due: float | None) -> None:
        super()._passes(key, frame, queue, now, due)
        self._timers.note(*key, frame, queue, now, due)
        if due is not None:
            if self._timers.may_reveal_loss(key, frame) and queue.ends[0] == self._sender_of(frame):
                self._repairs.resent(frame, queue.ends[0], self._timers.began_late(key))
            self._repairs.admitted(key[0], frame)

    def _deliver_next(self) -> None:
        """To one device, so that the order in which hosts hear of a moment is not the scheduler's choice."""
        in_flight = self._in_flight
        due, _, device, _ = in_flight[0]
        while in_flight and in_flight[0][0] == due and in_flight[0][2] == device:
            frame = heappop(in_flight)[3]
            self._repairs.before_delivery(frame, self._queues[device][0].ends[0])
            self._write(device, frame, due)

    def _wait_until_idle(self) -> None:
        for _ in range(_YIELDS):
            if self._idle.is_idle():
                return
            os.sched_yield()
        nap_s, waited_s = _NAP_S, 0.0
        limit_s = 60 + SET_UP_ALLOWANCE * self._plan.run.scheme_timeout / 1000
        while not self._idle.is_idle():
            if self._capture and select.select([self._capture.fd], [], [], 0)[0]:
                self._capture.hear_writer()
            time.sleep(nap_s)
            nap_s, busy = min(_LONGEST_NAP_S, 1.1 * nap_s), self._clock.busy()
            waited_s = 0 if CONDUCTOR in busy else waited_s + nap_s  # it waits while a scheme warms up
            if waited_s > limit_s:
                raise RunFailed(f"{', '.join(busy) or 'a process'} has been busy or stopped for {limit_s:g} s.")

    def _asked_for_tally(self) -> None:
        """It waits for the links to be empty, so that no packet counts for the next scheme."""
        self._owes_tally = True

    def _tally(self) -> None:
        super()._tally()
        self._timers, self._owes_tally = TcpTimers(self._rtt_s_of), False

    def _sender_of(self, frame: bytes) -> Host | None:
        """A steered answer has the object's address, and still its sender's MAC."""
        return self._host_at.get(frame[IP + 12 : IP + 16]) or self._host_at.get(frame[_SOURCE_IN_MAC])

    def _rtt_s_of(self, frame: bytes) -> float:
        topology, sender = self._plan.topology, self._sender_of(frame)
        receiver = self._host_at.get(frame[IP + 16 : IP + 20])  # unknown until a switch has steered it
        return (topology.rtt_ms(sender, receiver) if sender and receiver else topology.longest_fetch_ms()) / 1000

    def _send_again(self, frame: bytes) -> None:
        """From its sender's host, so that it crosses the whole path as that is now."""
        sender = self._sender_of(frame)
        assert sender
        if sender not in self._raw_sockets:
            with self._hosts[sender].visited():
                self._raw_sockets[sender] = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_RAW)
        with suppress(OSError):  # the timer comes round again
            self._raw_sockets[sender].sendto(finished_packet(frame), (socket.inet_ntoa(frame[IP + 16 : IP + 20]), 0))
