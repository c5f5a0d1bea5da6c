"""Joins the user's terminal to one of the sandbox's own, where Ctrl-C reaches only the command that is running."""

import fcntl
import os
import select
import signal
import sys
import termios
import tty
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_CHUNK = 65536


@contextmanager
def modes_restored() -> Iterator[None]:
    """Restores the terminal's modes afterwards. A program that is cut short leaves the terminal as it had set it."""
    modes = termios.tcgetattr(0) if os.isatty(0) else None
    try:
        yield
    finally:
        with suppress(termios.error):  # the terminal has been closed
            if modes and modes != termios.tcgetattr(0):
                termios.tcsetattr(0, termios.TCSADRAIN, modes)


class Relay:
    """Copies bytes between the user's terminal and the sandbox's. It must be used within `modes_restored`."""

    def __init__(self) -> None:
        self._near, self.far = os.openpty()
        self._typed = b""
        termios.tcsetattr(self.far, termios.TCSANOW, termios.tcgetattr(0))
        os.set_blocking(self._near, False)
        self._resize()
        self._on_resize = signal.signal(signal.SIGWINCH, self._resize)
        tty.setraw(0, termios.TCSANOW)

    def until_readable(self, fd: int) -> None:
        while True:
            readable, writable, _ = select.select([0, self._near, fd], [self._near] if self._typed else [], [])
            if writable:
                self._typed = self._typed[os.write(self._near, self._typed) :]
            if 0 in readable:
                self._typed += _keys()
            if self._near in readable:
                self._show()
            if fd in readable:
                return

    def close(self) -> None:
        with suppress(OSError):
            self._show()
        signal.signal(signal.SIGWINCH, self._on_resize)
        os.close(self._near)
        os.close(self.far)

    def _show(self) -> None:
        with suppress(BlockingIOError):
            sys.stdout.buffer.write(os.read(self._near, _CHUNK))
            sys.stdout.buffer.flush()

    def _resize(self, *_: object) -> None:
        fcntl.ioctl(self._near, termios.TIOCSWINSZ, fcntl.ioctl(0, termios.TIOCGWINSZ, bytes(8)))


def _keys() -> bytes:
    with suppress(OSError):
        if keys := os.read(0, _CHUNK):
            return keys
    raise KeyboardInterrupt  # the terminal has been closed
