"""What a daemon gets from the process that it runs in: messages, and sockets on its host."""

import asyncio
import socket
from collections.abc import Callable, Coroutine
from multiprocessing.connection import Connection
from typing import Any

import uvloop

from edgebed.common.errors import RunFailed
from edgebed.common.fatal import die


class Context:
    """A daemon's access to control messages and sockets.

    On the real clock a daemon has a process of its own. On the virtual clock all daemons share one.
    """

    def send(self, message: object) -> None:
        """Hands a message to the conductor, which passes it on if it is for another."""
        raise NotImplementedError

    def on_message(self, handle: Callable[[Any], None]) -> None:
        raise NotImplementedError

    def new_socket(self) -> socket.socket:
        """Returns a TCP socket on the daemon's host."""
        return socket.socket()

    def on_kill(self, close: Callable[[], None]) -> None:
        """Registers what to close when the daemon is killed.

        On the virtual clock no process ends, so nothing else would.
        """

    def set_busy(self, is_busy: bool) -> None:
        """Reports whether a fetch or a timer is under way, so that the conductor need poll only the busy caches."""


# A daemon's function sets it up in the running loop, and returns whatever must be kept alive while it serves.
Daemon = Callable[[Context], Coroutine[Any, Any, object]]


class _OwnProcess(Context):
    """The context of a daemon that has a process of its own, on the real clock."""

    def __init__(self, conductor: Connection) -> None:
        self._conductor = conductor

    def send(self, message: object) -> None:
        self._conductor.send(message)

    def on_message(self, handle: Callable[[Any], None]) -> None:
        asyncio.get_running_loop().add_reader(self._conductor.fileno(), lambda: handle(self._conductor.recv()))


def run_daemon(daemon: Daemon, conductor: Connection) -> None:
    """Serves until the conductor ends this process."""
    loop = uvloop.new_event_loop()
    die_on_faults(loop)
    _kept_alive = loop.run_until_complete(daemon(_OwnProcess(conductor)))
    loop.run_forever()


def die_on_faults(loop: asyncio.AbstractEventLoop) -> None:
    """Makes a fault in any callback end the process, where asyncio would log it and go on."""
    loop.set_exception_handler(lambda _, fault: die(fault.get("exception") or RunFailed(fault["message"])))
