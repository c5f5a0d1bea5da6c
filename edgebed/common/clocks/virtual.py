"""The virtual clock. The link process moves it on, and only while every other process is idle.

Each process has a slot in shared memory: whether it is busy, and when it wants to be woken. Each also waits in an epoll
instance that the link process can see, so work that has arrived shows before the process has run.
"""

import asyncio
import math
import mmap
import os
import select
import selectors
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from edgebed.common.clocks.base import DIGITS, Alarm, Clock

_START_S = 1000.0
_RUNG = -1.0


class VirtualClock(Clock):
    """Made before any process is forked."""

    is_virtual = True

    def __init__(self, names: Sequence[str]) -> None:
        self._slots = {name: slot for slot, name in enumerate(names)}
        self._slot, self._has_selector = -1, False
        self._holds, self._holding = 0, threading.Lock()
        self._busy = mmap.mmap(-1, len(names))
        self._has_held = mmap.mmap(-1, 1)
        self._times = memoryview(mmap.mmap(-1, 8 * (len(names) + 1))).cast("d")  # each slot's alarm, and then now
        self._alarms = np.asarray(self._times)[:-1]
        self._alarms[:], self._times[-1] = math.inf, _START_S
        self._bells = [os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC) for _ in names]
        self._epolls = [select.epoll() for _ in names]
        self._any_work = select.epoll()
        for epoll, bell in zip(self._epolls, self._bells, strict=True):
            epoll.register(bell, select.EPOLLIN)
            self._any_work.register(epoll, select.EPOLLIN)

    def now(self) -> float:
        return self._times[-1]

    def new_loop(self) -> asyncio.AbstractEventLoop:
        return _Loop(self)

    def selector(self) -> selectors.BaseSelector:
        self._has_selector = True
        return _Selector(self, self._epolls[self._slot].fileno())

    def alarm(self, callback: Callable[[], None]) -> Alarm:
        return _Alarm(callback)

    def hold(self) -> Callable[[], None]:
        self._count_holds(1)
        return lambda: self._count_holds(-1)

    def watch(self, fd: int) -> None:
        self._epolls[self._slot].register(fd, select.EPOLLIN)
        self._count_holds(0)

    def starting(self, name: str) -> None:
        if name in self._slots:
            self._busy[self._slots[name]] = 1

    def join(self, name: str) -> None:
        self._slot, self._holds, self._has_selector = self._slots.get(name, -1), 0, False

    def ended(self, name: str) -> None:
        slot = self._slots[name]
        self._busy[slot], self._times[slot] = 0, math.inf

    def wait(self, in_epoll: Callable[[], Any], timeout: float | None) -> Any:
        """This process is idle meanwhile."""
        slot, times = self._slot, self._times
        times[slot] = math.inf if timeout is None else round(times[-1] + timeout, DIGITS)
        self._busy[slot] = bool(self._holds)
        try:
            return in_epoll()
        finally:
            self._busy[slot] = 1
            if times[slot] == _RUNG:
                os.eventfd_read(self._bells[slot])
            times[slot] = math.inf

    def _count_holds(self, change: int) -> None:
        with self._holding:
            self._holds += change
            self._busy[self._slot], self._has_held[0] = bool(self._holds) or self._has_selector, 1

    # The rest is for the link process.

    def has_work(self) -> bool:
        return self._busy.find(b"\1", 0) >= 0 or bool(self._any_work.poll(0, 1))

    def busy(self) -> list[str]:
        return [name for name, slot in self._slots.items() if self._busy[slot]]

    @property
    def has_held(self) -> bool:
        """Since it was last reset. Only then can a process's other threads have work."""
        return bool(self._has_held[0])

    @has_held.setter
    def has_held(self, value: bool) -> None:
        self._has_held[0] = value

    def next_alarm(self) -> tuple[float, int]:
        """Its time and its slot."""
        slot = int(self._alarms.argmin())
        return self._times[slot], slot

    def move_to(self, time: float) -> None:
        self._times[-1] = max(time, self._times[-1])

    def ring(self, slot: int) -> None:
        self._times[slot] = _RUNG
        os.eventfd_write(self._bells[slot], 1)


class _Selector(selectors.EpollSelector):
    def __init__(self, clock: VirtualClock, epoll: int) -> None:
        super().__init__()
        os.dup2(epoll, self.fileno(), inheritable=False)
        self._clock = clock

    def select(self, timeout: float | None = None) -> Any:
        if timeout is not None and timeout <= 0:
            return super().select(0)
        return self._clock.wait(super().select, timeout)

    def close(self) -> None:
        """The epoll instance outlives this selector."""
        for key in list(self.get_map().values()):
            self.unregister(key.fd)
        super().close()


class _Loop(asyncio.SelectorEventLoop):
    def __init__(self, clock: VirtualClock) -> None:
        self._now = clock.now
        super().__init__(clock.selector())

    def time(self) -> float:
        now = self._now()
        self._clock_resolution = 10.0**-DIGITS + now * 1e-15  # a timer this close is due, as alarms are rounded
        return now


class _Alarm:
    def __init__(self, callback: Callable[[], None]) -> None:
        self._callback = callback
        self._timer: asyncio.TimerHandle | None = None

    def set(self, when: float | None) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = None if when is None else asyncio.get_running_loop().call_at(when, self._callback)
