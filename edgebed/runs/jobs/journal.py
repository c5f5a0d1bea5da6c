"""runs.jsonl: each run is added as it ends, so that a grid of runs which was stopped can go on."""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from edgebed.common.errors import BadInput
from edgebed.results import owner
from edgebed.runs.jobs.inputs import Run

RUNS = "runs.jsonl"
_LINE_START = b'{"job": '


class Journal:
    """The record of the runs that have ended.

    One command holds a folder's journal until `close`. `done` has what `keep` makes of each run.
    """

    def __init__(self, folder: Path, keep: Callable[[Run], Any] = dict) -> None:
        self.done: dict[str, Any] = {}  # by job
        self._folder, self._keep = folder, keep
        try:
            self._file = open(folder / RUNS, "a+b", buffering=0, opener=owner.without_following)  # noqa: SIM115
        except OSError as error:
            raise BadInput(f"--out {folder}: cannot hold the results ({error.strerror}). Choose another.") from None
        try:
            owner.hand_over(folder / RUNS)
            self._lock()
            self._read()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._file.close()

    def add(self, job: str, run: Run) -> None:
        line = json.dumps({"job": job, "run": run}).encode() + b"\n"
        with owner.writing(self._folder):
            while line:
                line = line[self._file.write(line) :]
        self.done[job] = self._keep(run)

    def _lock(self) -> None:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise BadInput(f"--out {self._folder}: another sweep is running in it. Wait for that to end.") from None
            except OSError:  # some network file systems have no locks
                return

    def _read(self) -> None:
        whole, path = 0, self._folder / RUNS
        with path.open("rb") as file:
            for number, line in enumerate(file, 1):
                # Cut short by `kill -9` or a full disk.
                if not line.endswith(b"\n") and _LINE_START.startswith(line[: len(_LINE_START)]):
                    self._file.truncate(whole)
                    return
                try:
                    entry = json.loads(line)
                    self.done[entry["job"]] = self._keep(entry["run"])
                except (ValueError, KeyError, TypeError, AttributeError):
                    fix = "Delete the line, and its run is done again."
                    raise BadInput(f"{path}, line {number}: is damaged. {fix}") from None
                whole += len(line)
