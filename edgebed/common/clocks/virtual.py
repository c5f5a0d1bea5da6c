"""The virtual clock. It stands still while any code runs, and the event loop moves it on when all daemons wait."""

import asyncio
from collections.abc import Callable
from typing import TypeVar

from edgebed.common.clocks.base import Alarm, Clock

START_S = 1000.0

_T = TypeVar("_T")


class VirtualClock(Clock):
    """A clock that moves only when the event loop moves it."""

    is_virtual = True

    def __init__(self) -> None:
        self.time = START_S

    def now(self) -> float:
        return self.time

    def alarm(self, callback: Callable[[], None]) -> Alarm:
        return _VirtualAlarm(callback)

    def in_background(self, work: Callable[[], _T]) -> "asyncio.Future[_T]":
        """Does the work at once. It takes no virtual time, so it holds no request up."""
        done: asyncio.Future[_T] = asyncio.get_running_loop().create_future()
        done.set_result(work())
        return done


class _VirtualAlarm:
    """An alarm on the virtual clock."""

    def __init__(self, callback: Callable[[], None]) -> None:
        self._callback = callback
        self._timer: asyncio.TimerHandle | None = None

    def set(self, when: float | None) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = None if when is None else asyncio.get_running_loop().call_at(when, self._callback)
