"""What a daemon asks of the clock. These methods are the real clock's."""

import sys
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol, TypeVar

if TYPE_CHECKING:
    import asyncio  # the model does without it

DIGITS = 9  # times are whole nanoseconds, so that equal ones tie exactly

_T = TypeVar("_T")
_THREADS_TAKE_TURNS_S = 0.0002


class Alarm(Protocol):
    """A timer that calls back once, at the time that was last set."""

    def set(self, when: float | None) -> None:
        """Replaces the time that was set before. None switches the alarm off."""


class Clock:
    """The real clock, and the base class of the virtual one."""

    is_virtual = False
    now = staticmethod(time.monotonic)  # seconds

    def alarm(self, callback: Callable[[], None]) -> Alarm:
        """Returns an alarm in the running loop that is more exact than that loop's timers."""
        import asyncio

        from edgebed.common.linux import TimerFd

        timer = TimerFd()
        asyncio.get_running_loop().add_reader(timer.fd, callback)
        return timer

    def in_background(self, work: Callable[[], _T]) -> "asyncio.Future[_T]":
        """Does long work without holding the daemon's requests up."""
        import asyncio

        sys.setswitchinterval(_THREADS_TAKE_TURNS_S)
        return asyncio.get_running_loop().run_in_executor(None, work)
