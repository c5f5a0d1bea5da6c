"""The event loop of a node's process."""

import asyncio
from collections.abc import Callable, Coroutine
from multiprocessing.connection import Connection
from typing import Any

import uvloop

from edgebed.fatal import die

# The loop holds only weak references to its tasks.
_running: set[asyncio.Task[None]] = set()


def run_forever(start: Coroutine[Any, Any, object]) -> None:
    """Run `start`, then serve what it set up. The conductor ends the process."""
    loop = uvloop.new_event_loop()
    _started = loop.run_until_complete(start)
    loop.run_forever()


def spawn(work: Coroutine[Any, Any, None]) -> None:
    """Run in the background. A fault there ends the process."""
    task = asyncio.create_task(work)
    _running.add(task)
    task.add_done_callback(_reap)


def on_message(hub: Connection, handle: Callable[[Any], None]) -> None:
    def read() -> None:
        try:
            handle(hub.recv())
        except Exception as error:
            die(error)

    asyncio.get_running_loop().add_reader(hub.fileno(), read)


def _reap(task: asyncio.Task[None]) -> None:
    _running.remove(task)
    if not task.cancelled() and (error := task.exception()):
        die(error)
