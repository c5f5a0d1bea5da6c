"""Does jobs in other processes of this machine. A job that fails, or ends its process, costs no other job."""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from types import ModuleType
from typing import Any, Generic, TypeVar

from edgebed.common.descriptors import allow_open_files
from edgebed.common.errors import BadInput, RunFailed
from edgebed.runs.estimate import available_bytes
from edgebed.schemes.plugins.tracebacks import raised_at

_OWN_DESCRIPTORS, _DESCRIPTORS_PER_WORKER = 40, 3

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Failure:
    """The cause of a job's failure, as text that any process can read."""

    cause: str
    is_bad_input: bool = False


Outcomes = Generator[tuple[_Job, _Result | Failure], None, None]


def attempt(work: Callable[[_Job], _Result], job: _Job) -> _Result | Failure:
    """Does a job, and returns its result or its failure.

    A failure is told as text, because another process may be unable to rebuild the exception.
    """
    try:
        return work(job)
    except (BadInput, RunFailed) as error:
        return Failure(str(error), isinstance(error, BadInput))
    except MemoryError:
        return Failure("the machine ran out of memory.")
    except (Exception, SystemExit) as error:
        return Failure(raised_at(error))


def room_for(bytes_each: float) -> int:
    """Returns how many workers this machine's cores and memory allow."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min(cores, int(available_bytes() // bytes_each)))


def require_descriptors(processes: int) -> None:
    needed = _OWN_DESCRIPTORS + _DESCRIPTORS_PER_WORKER * processes
    most = allow_open_files(needed)
    if most is not None:
        raise BadInput(
            f"{processes:,} workers need {needed:,} open files, and the limit is {most:,}. "
            "Lower --jobs, or raise ulimit -Hn."
        )


class Pool(Generic[_Job, _Result]):
    """Processes that do one job at a time. They start when needed, and stay for more of the same work until `close`.

    The standard library's pools lose every job when one process dies, and pebble's does if the process was idle.
    """

    def __init__(self) -> None:
        self._work: Callable[[_Job], _Result] | None = None
        self._idle: list[_Worker[_Job, _Result]] = []
        self._busy: dict[Any, tuple[_Worker[_Job, _Result], _Job]] = {}  # by pipe

    def spread(self, work: Callable[[_Job], _Result], jobs: Sequence[_Job], processes: int) -> Outcomes[_Job, _Result]:
        """Yields each outcome as it comes. `work` is sent to each worker once, so it may carry large data."""
        if work != self._work or self._busy:
            self.close()
        self._work, waiting = work, deque(jobs)
        while waiting or self._busy:
            wanted = min(processes - len(self._busy), len(waiting))
            while len(self._idle) < wanted:
                self._idle.append(_Worker(work))
            for _ in range(wanted):
                worker, job = self._idle.pop(), waiting.popleft()
                self._busy[worker.pipe] = worker, job
                worker.give(job)

            for pipe in wait(list(self._busy)):
                worker, job = self._busy[pipe]
                outcome = worker.outcome()
                if not worker.has_died:
                    self._idle.append(worker)
                del self._busy[pipe]
                yield job, outcome

    def close(self) -> None:
        for worker in [*self._idle, *(worker for worker, _ in self._busy.values())]:
            worker.end()
        self._idle.clear()
        self._busy.clear()


class _Worker(Generic[_Job, _Result]):
    """One worker process, with the pipe that brings it jobs."""

    def __init__(self, work: Callable[[_Job], _Result]) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self.has_died = False
        self._unsent = [work]  # sending it here would make each worker's start wait for the one before
        self._process = context.Process(target=_serve, args=(far_end,))
        with _deaf_to_interrupts(), _script_hidden():
            self._process.start()
        far_end.close()

    def give(self, job: _Job) -> None:
        with suppress(OSError):  # `outcome` tells of a worker that has died
            if self._unsent:
                self.pipe.send(self._unsent.pop())
            self.pipe.send(job)

    def outcome(self) -> _Result | Failure:
        try:
            outcome: _Result | Failure = self.pipe.recv()
        except (EOFError, OSError):
            self.has_died = True
            self.end()
            return Failure(f"a worker process died with status {self._process.exitcode}, perhaps for lack of memory.")
        return outcome

    def end(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()


@contextmanager
def _deaf_to_interrupts() -> Iterator[None]:
    """Ignores Ctrl-C while a worker starts.

    The worker inherits that, so only the parent is interrupted, even during imports.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


@contextmanager
def _script_hidden() -> Iterator[None]:
    """Hides the main module while a worker starts.

    Otherwise each worker would run the user's script again, and with it the call that starts the sweep.
    """
    script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script


def _serve(pipe: Connection) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        work = pipe.recv()
        while True:
            pipe.send(attempt(work, pipe.recv()))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
