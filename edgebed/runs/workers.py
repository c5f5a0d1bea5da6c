"""Does jobs in other processes of this machine. A job that fails, or ends its process, costs no other job."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from typing import Any, Generic, TypeVar

from edgebed.common.errors import BadInput, RunFailed
from edgebed.runs.estimate import available_bytes
from edgebed.schemes.plugins.tracebacks import raised_at

_Key = TypeVar("_Key")
_Job = TypeVar("_Job")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Failure:
    cause: str
    is_bad_input: bool = False


Outcomes = Generator[tuple[_Key, _Result | Failure], None, None]


def attempt(work: Callable[[_Job], _Result], job: _Job) -> _Result | Failure:
    """A failure is told as text, because another process may be unable to rebuild the exception."""
    try:
        return work(job)
    except (BadInput, RunFailed) as error:
        return Failure(str(error), isinstance(error, BadInput))
    except MemoryError:
        return Failure("the machine ran out of memory.")
    except (Exception, SystemExit) as error:
        return Failure(raised_at(error))


def room_for(bytes_each: float) -> int:
    """How many workers this machine's cores and memory allow."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min(cores, int(available_bytes() // bytes_each)))


def spread(work: Callable[[_Job], _Result], jobs: Mapping[_Key, _Job], processes: int) -> Outcomes[_Key, _Result]:
    """Gives each outcome as it comes. Closing it ends the workers.

    `work` is sent to each worker once, so it may carry large data. A worker does one job at a time.
    """
    waiting = list(jobs)[::-1]
    workers: list[_Worker[_Job, _Result]] = []
    busy: dict[Any, tuple[_Worker[_Job, _Result], _Key]] = {}
    try:
        for _ in range(min(processes, len(jobs))):
            workers.append(_Worker(work))
        idle = list(workers)
        while waiting or busy:
            while waiting and idle:
                worker, key = idle.pop(), waiting.pop()
                worker.give(jobs[key])
                busy[worker.pipe] = worker, key
            for pipe in wait(list(busy)):
                worker, key = busy.pop(pipe)
                yield key, worker.outcome()
                if waiting and worker.has_died:
                    workers.append(worker := _Worker(work))
                idle.append(worker)
    finally:
        for worker in workers:
            worker.end()


class _Worker(Generic[_Job, _Result]):
    """The standard library's pools lose every job when one process dies, or wait for it for ever."""

    def __init__(self, work: Callable[[_Job], _Result]) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self.has_died = False
        self._unsent = [work]  # sending it here would make each worker's start wait for the one before
        self._process = context.Process(target=_serve, args=(far_end,))
        # Only the parent hears Ctrl-C. A worker inherits the deafness, and so has it while it imports too.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            self._process.start()
        finally:
            signal.signal(signal.SIGINT, handler)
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
