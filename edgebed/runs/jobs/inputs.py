"""Jobs, and the files and code that they read."""

import copy
import hashlib
import json
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal
from weakref import WeakKeyDictionary

from edgebed.common.errors import RunFailed
from edgebed.experiment.build import Experiment
from edgebed.results.bound import least_mean_ms
from edgebed.results.folder import claim
from edgebed.runs import runner
from edgebed.runs.progress import silent
from edgebed.scenarios.settings.files import copy_of, digest, file_keys, repointed
from edgebed.scenarios.settings.schema import Scenario, SchemeChoice
from edgebed.schemes.plugins.imports import edgebed_source
from edgebed.schemes.plugins.loading import installed
from edgebed.workloads.folder import ServedFolder
from edgebed.workloads.listing import Listing
from edgebed.workloads.trace.workload import Trace, read_for

Run = dict[str, Any]  # a scheme's entry of summary.json
Task = Literal["summary", "bound", "dilation"]

_PARSED_KEYS = ("file", "folder")  # of a workload

# Where a cluster's worker keeps the files that it was sent. A folder is removed when its inputs are forgotten.
_folders: "WeakKeyDictionary[Inputs, TemporaryDirectory[str]]" = WeakKeyDictionary()


@dataclass(frozen=True)
class Job:
    """A scenario with one scheme and one seed. It travels as tables, which a worker reads once it has the files."""

    digest: str  # of the scenario apart from its seed, its files' contents and edgebed's code
    seed: int
    tables: dict[str, Any]
    task: Task = "summary"
    folder: Path | None = None  # for the whole result, where more than the summary is wanted
    has_class: bool = False
    keeps_real_time: bool = False

    @property
    def name(self) -> str:
        """Returns the job's name. Equal jobs have the same name, in any command and any folder."""
        return f"{self.digest}-{self.seed}"

    @property
    def emulates(self) -> bool:
        return bool(self.tables["run"]["engine"] == "emulate")


class Inputs:
    """The files that many scenarios read. Each trace is parsed once, and goes to the workers parsed."""

    def __init__(self, scenarios: Sequence[Scenario], seeds: Sequence[int]) -> None:
        self._listings: dict[str, Listing] = {}
        readers: dict[Hashable, list[tuple[Trace, int]]] = {}
        for workload in (scenario.workload for scenario in scenarios):
            if isinstance(workload, ServedFolder) and workload.folder not in self._listings:
                self._listings[workload.folder] = Listing.of(Path(workload.folder))
            if isinstance(workload, Trace):
                readers.setdefault(workload.reading, []).extend((workload, seed) for seed in seeds)
        self._traces = {reading: read_for(runs) for reading, runs in readers.items()}

        self._files = list(dict.fromkeys(path for scenario in scenarios for path in scenario.files()))
        self._side_files = {path for scenario in scenarios for path in files_read_by(scenario.tables())}
        self._contents: Mapping[Path, bytes] = {}
        self.workload_files = {path for scenario in scenarios for path in scenario.workload_files()}
        self.code = {"edgebed": edgebed_source()}  # and a fingerprint of each module that users' schemes import
        for scenario in scenarios:
            self.code |= scenario.imported_code()

    @cached_property
    def hashes(self) -> dict[Path, str]:
        """Returns the files' digests.

        They are taken when the first job is made, after the scenarios' checks have named any missing file.
        """
        return {path: digest(path) for path in self._files}

    @cached_property
    def packed(self) -> "Inputs":
        """Returns a copy that carries the files too, for workers that do not share our disk."""
        packed = copy.copy(self)
        packed._contents = {path: copy_of(path)[1] for path in self._side_files}
        return packed

    def prepare(self, scenario: Scenario) -> Experiment:
        """Does as `runner.prepare` does, without reading the workload's files again."""
        workload = scenario.workload
        if isinstance(workload, ServedFolder):
            return runner.prepare(scenario, partial(workload.build_from, self._listings[workload.folder]))
        if isinstance(workload, Trace):
            return runner.prepare(scenario, partial(workload.build_from, self._traces[workload.reading]))
        return runner.prepare(scenario)

    def job(self, scenario: Scenario, task: Task = "summary", folder: Path | None = None) -> Job:
        tables = scenario.tables()
        del tables["seed"]
        for place, choice in enumerate(scenario.schemes):
            if is_class(choice):
                tables["schemes"][place] = choice.written() | {"name": choice.entry.make}

        # A file counts by its content, so that the work can go on after its folder has moved.
        by_content = repointed(tables, {path: Path(content) for path, content in self.hashes.items()})
        name = digest_of([by_content, task, self.code["edgebed"]])[:20]
        keeps_real_time = scenario.run.engine == "emulate" and not scenario.run.is_virtual
        return Job(name, scenario.seed, tables, task, folder, any(map(is_class, scenario.schemes)), keeps_real_time)

    def do(self, job: Job) -> Run:
        """Runs a job. This is all that a worker does."""
        experiment = self.prepare(self._scenario_of(job))
        if job.task == "dilation":
            return {"dilation": runner.calibrated(experiment).scenario.run.dilation}
        if job.task == "bound":
            return {"mean_access_delay_ms": least_mean_ms(experiment, experiment.workload.known_demand())}
        if job.folder:
            folder = runner.open_folder(experiment, claim(job.folder, job.folder.name))
            runner.run(experiment, folder, silent)
            return folder.summary.runs[0].stored()
        return runner.summarised(experiment, experiment.scenario.schemes[0])

    def _scenario_of(self, job: Job) -> Scenario:
        """Refuses files and code that have changed, so that one folder never mixes two versions' results."""
        local = {path: self._local_copy(path) for path in files_read_by(job.tables)}
        for path, local_path in local.items():
            if digest(local_path) != self.hashes[path]:
                raise RunFailed(f"{path} has changed since the sweep began. Put it back, or start in a new folder.")

        tables = repointed(job.tables, local)
        tables["workload"] |= {key: path for key, path in job.tables["workload"].items() if key in _PARSED_KEYS}
        scenario = Scenario.read(tables | {"seed": job.seed})
        for module, fingerprint in scenario.imported_code().items():
            if self.code.get(module, fingerprint) != fingerprint:
                raise RunFailed(
                    f"the module {module} is not as when the sweep began. Put it back, or use a new folder."
                )
        return scenario

    def _local_copy(self, path: Path) -> Path:
        """Returns where this worker can read a file.

        A copy keeps its place from job to job, so that a scheme's file is loaded once.
        """
        if path not in self._contents:
            return path
        if self not in _folders:
            _folders[self] = TemporaryDirectory(prefix="edgebed-")
        local_path = Path(_folders[self].name, *path.parts[1:])
        if not local_path.exists():
            local_path.parent.mkdir(parents=True, exist_ok=True)
            local_path.write_bytes(self._contents[path])
        return local_path


def files_read_by(tables: dict[str, Any]) -> set[Path]:
    """Returns the files that a scenario reads. A trace or a folder is not among them, as it travels parsed."""
    workload = {key: value for key, value in tables["workload"].items() if key not in _PARSED_KEYS}
    return {Path(table[key]) for table, key in file_keys(tables | {"workload": workload})}


def is_class(choice: SchemeChoice) -> bool:
    """Returns whether a scheme came from Python, in which case no other process can find it by name."""
    return choice.entry.is_plugin and not choice.entry.program and choice.name not in installed()


def digest_of(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()
