"""Does jobs on the workers of a Dask cluster that is already running."""

import logging
import threading
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from importlib import metadata
from typing import Any, TypeVar

from edgebed.common.errors import BadInput, RunFailed
from edgebed.emulation.sandbox.requirements import require_emulation
from edgebed.runs.jobs.workers import Failure, Outcomes, attempt

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")

_CONNECT_S = 10

# A worker may have many threads. Two emulations would disturb each other, and two models share one interpreter.
_ONE_JOB = threading.Lock()


class Cluster:
    """Runs jobs on a Dask cluster. The constructor connects, and refuses a cluster whose workers cannot do the work."""

    def __init__(self, address: str, emulates: bool) -> None:
        try:
            import distributed
        except ImportError:
            raise BadInput(
                "--scheduler needs Dask, which is the extra `cluster`. In edgebed's folder, run: "
                "pip install '.[cluster]'"
            ) from None
        for handler in logging.getLogger("distributed").handlers:  # the sweep tells its failures, with no traceback
            handler.setLevel(logging.CRITICAL)
        self._address = address
        self._dask: Any = distributed
        self._carried: tuple[object, Any] = None, None  # the last work, and where the cluster has it
        if not address.strip():  # Dask would start a cluster of its own
            raise BadInput("--scheduler is empty. Give the address that `dask scheduler` prints.")
        try:
            self._client = self._dask.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise BadInput(
                f"--scheduler {address}: no Dask scheduler answers ({error}). "
                "Give the address that `dask scheduler` prints, such as tcp://HOST:8786."
            ) from None
        try:
            self.workers = self._checked_workers(emulates)
        except BaseException:
            self.close()
            raise

    def spread(self, work: Callable[[_Job], _Result], jobs: Sequence[_Job]) -> Outcomes[_Job, _Result]:
        """Yields each outcome as it comes. The scheduler gives a lost worker's jobs to the others."""
        if work != self._carried[0]:
            with warnings.catch_warnings():
                # Dask advises `scatter` for large data, but what is scattered is lost with the workers that hold it.
                warnings.filterwarnings("ignore", "Sending large graph")
                self._carried = work, self._client.submit(_Parcel.opened, _Parcel(work), pure=False)
        carried = self._carried[1]
        version = metadata.version("edgebed")
        by_future = {
            self._client.submit(_run_job, carried, _Parcel(job), version, pure=False, priority=-place): job
            for place, job in enumerate(jobs)
        }
        for future in self._dask.as_completed(list(by_future), loop=self._client.loop):
            try:
                outcome = future.result()
            except self._dask.KilledWorker:
                outcome = Failure("it ended several workers in turn, perhaps for lack of memory.")
            except (CancelledError, OSError):
                raise RunFailed(f"the connection to the scheduler at {self._address} was lost.") from None
            except Exception as error:
                outcome = Failure(f"{type(error).__name__}: {error}")
            yield by_future.pop(future), outcome
            future.release()

    def close(self) -> None:
        """Leaves the cluster. The scheduler forgets the jobs that have not begun."""
        self._client.close()

    def _checked_workers(self, emulates: bool) -> int:
        version = metadata.version("edgebed")
        try:
            self._client.run_on_scheduler(_require_fit, version, False)
        except Exception as error:
            raise self._unfit("the scheduler", error) from None
        answers = self._client.run(_require_fit, version, emulates, on_error="return")
        for worker, answer in answers.items():
            if answer and not isinstance(answer, OSError):  # a worker that has just gone does no harm
                raise self._unfit(f"the worker at {worker}", answer)
        return len(answers)

    def _unfit(self, who: str, error: Exception) -> BadInput:
        cause = error if isinstance(error, BadInput) else f"{error}. Install the same edgebed there, with `cluster`."
        return BadInput(f"--scheduler {self._address}: {who} cannot take part: {cause}")


class _Parcel:
    """A wrapper that hides a value from Dask.

    Dask searches lists, tables and dataclasses for tasks of its own. It leaves this shut.
    """

    def __init__(self, content: Any) -> None:
        self._content = content

    def opened(self) -> Any:
        return self._content


def _require_fit(version: str, emulates: bool) -> None:
    installed = metadata.version("edgebed")
    if installed != version:
        raise BadInput(f"it has edgebed {installed}, and the sweep has {version}. Install the same version on both.")
    if emulates:
        require_emulation()


def _run_job(work: Callable[[Any], _Result], job: _Parcel, version: str) -> _Result | Failure:
    def checked_work(job: Any) -> _Result:
        _require_fit(version, emulates=False)  # a worker may have joined since the start
        return work(job)

    with _ONE_JOB:
        return attempt(checked_work, job.opened())
