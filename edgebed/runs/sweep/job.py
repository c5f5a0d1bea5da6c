"""One scheme with one seed at one point, and all that a worker needs to run it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from weakref import WeakKeyDictionary

from edgebed.common.errors import RunFailed
from edgebed.common.textfile import sha256
from edgebed.runs import runner
from edgebed.runs.sweep.traces import Traces
from edgebed.scenarios.settings.files import file_keys, repointed
from edgebed.scenarios.settings.schema import Scenario

# A scenario with one scheme. It travels as tables, because a worker cannot read it before its files are in place.
Job = dict[str, Any]

# Apart from the work, which workers pass on to each other. A folder is removed when its work is forgotten.
_folders: "WeakKeyDictionary[Work, TemporaryDirectory[str]]" = WeakKeyDictionary()


def files_read_by(job: Job) -> set[Path]:
    """The workload's file is not among them: it travels parsed."""
    return {Path(table[key]) for table, key in file_keys(job | {"workload": None})}


@dataclass(frozen=True, eq=False)
class Work:
    traces: Traces
    hashes: Mapping[Path, str]
    code: Mapping[str, str]  # what users' schemes import
    contents: Mapping[Path, bytes]  # for a worker that does not share our disk

    def __call__(self, job: Job) -> dict[str, Any]:
        """Gives the scheme's entry of summary.json, or the dilation where that is yet to be chosen."""
        here = {path: self._copy(path) if path in self.contents else path for path in files_read_by(job)}
        for path, found in here.items():
            if sha256(found) != self.hashes[path]:
                raise RunFailed(f"{path} has changed since the sweep began. Put it back, or start in a new folder.")
        scenario = Scenario.read(repointed(job, here) | {"workload": job["workload"]})
        for module, found_now in scenario.imported_code().items():
            if self.code.get(module, found_now) != found_now:
                raise RunFailed(
                    f"the module {module} is not as when the sweep began. Put it back, or use a new folder."
                )
        experiment = self.traces.prepare(scenario)
        if scenario.run.needs_calibration:
            return {"dilation": runner.calibrated(experiment).scenario.run.dilation}
        return runner.summarised(experiment, scenario.schemes[0])

    def _copy(self, path: Path) -> Path:
        """It keeps its place from job to job, so that a scheme's file is loaded once."""
        if self not in _folders:
            _folders[self] = TemporaryDirectory(prefix="edgebed-")
        copy = Path(_folders[self].name, *path.parts[1:])
        if not copy.exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(self.contents[path])
        return copy
