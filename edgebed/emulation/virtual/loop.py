"""The event loop of the virtual clock. Where an ordinary loop would sleep, this one moves frames and the time on."""

import asyncio
import os
import select
import selectors
import socket
from collections.abc import Callable, Sized
from math import inf, nextafter
from typing import Any

from edgebed.common.clocks.base import DIGITS
from edgebed.common.clocks.virtual import VirtualClock
from edgebed.common.errors import RunFailed
from edgebed.emulation.virtual.controller_channel import ControllerChannel
from edgebed.emulation.virtual.links import VirtualLinks

_TIMERS_LAG_S = 1e-6


class VirtualLoop(asyncio.SelectorEventLoop):
    """An asyncio loop on the virtual clock. Time stands still while `inbox` holds messages for the conductor."""

    def __init__(self, clock: VirtualClock, links: VirtualLinks, controller: ControllerChannel, inbox: Sized) -> None:
        self._virtual_clock = clock
        self._stepper = _Stepper(clock, links, controller, inbox)
        super().__init__(self._stepper)

    def time(self) -> float:
        return self._stepper.time_for_timers()

    def call_later(self, delay: float, callback: Callable[..., object], *args: Any, context: Any = None) -> Any:  # type: ignore[override]
        return self.call_at(round(self._virtual_clock.time + delay, DIGITS), callback, *args, context=context)


class _Stepper(selectors.EpollSelector):
    """A selector that does whatever is next until a daemon has work.

    A write to a TAP device runs the receiver's TCP before it returns. So one poll tells whether all hosts are idle.
    """

    def __init__(self, clock: VirtualClock, links: VirtualLinks, controller: ControllerChannel, inbox: Sized) -> None:
        super().__init__()
        self._clock = clock
        self._links = links
        self._controller = controller
        self._inbox = inbox
        self._timers_may_fire = False
        self._any_socket = socket.socket()
        self._epoll = select.epoll.fromfd(os.dup(self.fileno()))  # the selector's own, which asyncio fills
        for tap in links.taps:
            self._epoll.register(tap, select.EPOLLIN)

    def time_for_timers(self) -> float:
        """Returns the time that the loop sees.

        The loop sees a time just before the clock's until all frames of this moment have arrived.

        Its timers thus fire after those frames, and after all that the frames cause.
        """
        return nextafter(self._clock.time, inf) if self._timers_may_fire else self._clock.time - _TIMERS_LAG_S

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        next_timer = inf if timeout is None else self.time_for_timers() + timeout
        self._timers_may_fire = False
        if timeout == 0:  # callbacks are ready to run
            return []
        limit = max(self._clock.time, round(next_timer, DIGITS))
        links, taps = self._links, self._links.taps
        while not self._inbox:
            self._finish_packet_work()
            events = self._epoll.poll(0, len(taps) + 1)
            ready_sockets = [self._ready(fd, event) for fd, event in events if fd not in taps]
            if ready_sockets:
                return ready_sockets
            for tap, _ in sorted(events):  # frames of one moment keep one order
                links.take_frames(tap)
            if self._controller.has_urgent_messages:
                self._controller.exchange()
            elif not self._inbox and not links.advance(limit):
                self._move_to_timer(limit)
                break
        return []

    def _ready(self, fd: int, event: int) -> tuple[selectors.SelectorKey, int]:
        """Returns what a descriptor is ready for. An error or a hang-up wakes both the reader and the writer."""
        key = self.get_key(fd)
        readable = selectors.EVENT_READ if event & ~select.EPOLLOUT else 0
        writable = selectors.EVENT_WRITE if event & ~select.EPOLLIN else 0
        return key, (readable | writable) & key.events

    def _move_to_timer(self, when: float) -> None:
        if when == inf:
            raise RunFailed("the emulation waits for something that cannot happen. Please report the scenario.")
        self._clock.time = when
        self._timers_may_fire = True

    def _finish_packet_work(self) -> None:
        """Takes a socket's lock, which makes the kernel do the packet work that it had put off.

        That work is TCP's tasklets. Before Linux 6.5 a qdisc's work could wait for `ksoftirqd`, so no device has one.
        """
        self._any_socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 1)
