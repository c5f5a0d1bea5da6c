"""The sandbox's processes: starts them, reads their messages, and fails the run when one dies."""

import gc
import os
import selectors
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

from edgebed.common.clocks.base import Clock
from edgebed.common.errors import RunFailed, SchemeFault
from edgebed.common.fatal import FAULT_MARK, SCHEME_FAULT, die
from edgebed.common.linux import Namespace, name_process, open_pidfd
from edgebed.emulation.sandbox.namespaces import SCRATCH, channel, last_lines
from edgebed.nodes.context import Daemon, run_daemon

_DYING_S = 0.3


@dataclass
class _Process:
    """A process of the sandbox, and what shows that it has spoken or died."""

    pid: int
    watched: Connection | int  # readable when the process ends, and for a daemon also when it speaks


class Processes:
    """The daemons and programs that run in the sandbox, by name."""

    def __init__(self) -> None:
        self.clock = Clock()
        self._running: dict[str, _Process] = {}
        self._programs: list[subprocess.Popen[bytes]] = []
        self._selector = selectors.DefaultSelector()

    def start(self, name: str, daemon: Daemon, host: Namespace | None = None) -> None:
        """Runs a daemon in a process of its own."""
        self.fork(name, partial(run_daemon, daemon), host)

    def fork(self, name: str, main: Callable[[Connection], None], host: Namespace | None = None) -> int:
        """Runs a function in a new process.

        The new process shares this one's imports and memory, so it starts in milliseconds.
        """
        near, far = channel()
        gc.freeze()  # otherwise the daemon's garbage collector would copy every shared page
        pid = os.fork()
        if not pid:
            try:
                log = os.open(_log_of(name), os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
                os.dup2(log, 2)
                sys.stdout = open(1, "w", 1, closefd=False)  # noqa: SIM115 (whole lines, as all daemons share it)
                name_process(name)
                if host:
                    host.enter()
                main(far)
            except BaseException as error:
                die(error)
            os._exit(0)
        far.close()
        self._watch(name, _Process(pid, near))
        return pid

    def launch(self, *command: str) -> int:
        """Starts a program that must keep running."""
        with _log_of(command[0]).open("wb") as log:
            self._programs.append(subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log))
        pid = self._programs[-1].pid
        self._watch(command[0], _Process(pid, open_pidfd(pid)))
        return pid

    def send(self, name: str, message: object) -> None:
        try:
            self.connection(name).send(message)
        except OSError:
            raise self._death(name) from None

    def receive(self, timeout_s: float | None = None) -> list[tuple[str, Any]]:
        """Returns the messages that have come, with their senders. The list is empty after the timeout."""
        messages = []
        for key, _ in sorted(self._selector.select(timeout_s), key=lambda ready: ready[0].data):
            if not isinstance(key.fileobj, Connection):
                raise self._death(key.data)
            try:
                messages.append((key.data, key.fileobj.recv()))
            except (EOFError, OSError):
                raise self._death(key.data) from None
        return messages

    def receive_from(self, name: str) -> Any:
        """Waits for one process's next message, and leaves those of the others unread."""
        self.watch_until_readable(self.connection(name))
        try:
            return self.connection(name).recv()
        except (EOFError, OSError):
            raise self._death(name) from None

    def busy_caches(self) -> list[str] | None:
        """Returns None. Only the caches themselves know, as each has its own process."""
        return None

    def wait_until(self, condition: Callable[[], bool], what: str, timeout_s: float = 60) -> None:
        """Polls for a condition, for a program that gives no sign of its own.

        No daemon may have anything to say meanwhile.
        """
        deadline = time.monotonic() + timeout_s
        while not condition():
            time.sleep(0.005)
            self.receive(0)
            if time.monotonic() > deadline:
                raise RunFailed(f"waited {timeout_s:g} s for {what}")

    def watch_until_readable(self, connection: Connection) -> None:
        """Watches for the death of a process until the connection is readable.

        What daemons say meanwhile is left for `receive`.
        """
        names = {open_pidfd(process.pid): name for name, process in self._running.items()}
        try:
            for ready in wait([*names, connection]):
                if isinstance(ready, int):
                    raise self._death(names[ready])
        finally:
            for pidfd in names:
                os.close(pidfd)

    def stop(self, names: Iterable[str]) -> None:
        stopping = {name: self._running[name].pid for name in names if name in self._running}
        for pid in stopping.values():
            os.kill(pid, signal.SIGKILL)
        for name, pid in stopping.items():
            os.waitpid(pid, 0)
            connection = self.connection(name)
            self._selector.unregister(connection)
            connection.close()
            del self._running[name]

    def _watch(self, name: str, process: _Process) -> None:
        self._running[name] = process
        self._selector.register(process.watched, selectors.EVENT_READ, name)

    def connection(self, name: str) -> Connection:
        connection = self._running[name].watched
        assert isinstance(connection, Connection)
        return connection

    def _death(self, name: str) -> RunFailed:
        # When Open vSwitch dies, the controller follows, and its death may be noticed first.
        programs = {process.watched: key for key, process in self._running.items() if isinstance(process.watched, int)}
        for ended in wait(list(programs), _DYING_S):
            assert isinstance(ended, int)
            name = programs[ended]
        status = os.waitstatus_to_exitcode(os.waitpid(self._running.pop(name).pid, 0)[1])
        if status == SCHEME_FAULT:
            return SchemeFault(_log_of(name).read_text(errors="replace").rpartition(FAULT_MARK)[2].rstrip())
        how = f"was killed by {signal.Signals(-status).name}" if status < 0 else f"ended with status {status}"
        return RunFailed(f"the process {name} {how}. {last_lines(_log_of(name).read_bytes())}")


def _log_of(name: str) -> Path:
    return SCRATCH / f"{name}.log"
