"""What a process of the sandbox asks of the clock. These methods are the real clock's."""

import selectors
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    import asyncio  # the model does without it

DIGITS = 9  # times are whole nanoseconds, so that equal ones tie exactly


class Alarm(Protocol):
    def set(self, when: float | None) -> None:
        """It replaces the time that was set before. None switches it off."""


class Clock:
    is_virtual = False
    now = staticmethod(time.monotonic)  # seconds

    def new_loop(self) -> "asyncio.AbstractEventLoop":
        """Its timers follow this clock."""
        import uvloop  # only Linux has it

        return uvloop.new_event_loop()

    def selector(self) -> selectors.BaseSelector:
        """Its timeout follows this clock. A process has one at a time, and its loop counts."""
        return selectors.DefaultSelector()

    def alarm(self, callback: Callable[[], None]) -> Alarm:
        """In the running loop, and more exact than that loop's timers."""
        import asyncio

        from edgebed.common.linux import TimerFd

        timer = TimerFd()
        asyncio.get_running_loop().add_reader(timer.fd, callback)
        return timer

    def hold(self) -> Callable[[], None]:
        """This process has work under way that no selector shows. Gives what to call when that has ended."""
        return lambda: None

    def watch(self, fd: int) -> None:
        """For a process with no selector: it has work while this descriptor is readable, or while it holds."""

    def starting(self, name: str) -> None:
        """Before that process is forked."""

    def join(self, name: str) -> None:
        """In that process."""

    def ended(self, name: str) -> None:
        """After that process has gone."""
