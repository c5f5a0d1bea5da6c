"""A result folder. It can be read at any moment of a run, and it never replaces another."""

import csv
import io
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from itertools import count, islice
from pathlib import Path
from typing import Any, BinaryIO

import tomli_w

from edgebed.common.errors import BadInput
from edgebed.results import owner
from edgebed.results.inputs import copy_inputs
from edgebed.results.schema import RunSummary, Summary
from edgebed.scenarios.settings.files import repointed
from edgebed.scenarios.settings.schema import Scenario

Rows = Iterable[Iterable[object]]
_ROWS_AT_ONCE = 256
_BLOCK = 2**20
FORMAT = 1
SCENARIO, REQUESTS, SUMMARY, CAPTURES = "scenario.toml", "requests.csv", "summary.json", "pcap"
SWEEP, SWEEP_ROWS, DIFFERENCES, SIZE = "sweep.json", "sweep.csv", "differences.csv", "size.json"
VIEWINGS, CONFIGURATIONS = "viewings.csv", "nginx"


def require_free(
    path: Path, names: Iterable[str] = (SCENARIO, REQUESTS, SUMMARY, CAPTURES, VIEWINGS, CONFIGURATIONS)
) -> None:
    for name in names:
        if os.path.lexists(path / name):
            raise BadInput(f"--out {path}: already holds {name}, and nothing is overwritten. Choose another folder.")


def claim(out: Path | None, name: str) -> Path:
    """Makes the folder that `--out` names, or else a new one under results/."""
    try:
        if out:
            owner.make_folder(out)
            return out
        stem = f"{name[:100]}-{datetime.now():%Y%m%d-%H%M%S}"
        owner.make_folder(Path("results"))
        for number in count(1):
            path = Path("results", stem if number == 1 else f"{stem}-{number}")
            try:
                owner.make_folder(path, exist_ok=False)
            except FileExistsError:
                continue
            break
    except OSError as error:
        raise _unusable(out or Path("results"), error) from None
    return path


def _unusable(path: Path, error: OSError) -> BadInput:
    return BadInput(f"{path}: cannot hold the results ({error.strerror}). Choose another folder with --out.")


class Folder:
    """The result folder of one run, which keeps its summary up to date on disk."""

    def __init__(
        self, path: Path, scenario_toml: str, facts: dict[str, Any], headers: Mapping[str, Sequence[str]]
    ) -> None:
        """Starts the folder's files. `headers` has the header of each CSV file to keep, by name."""
        self.path = path
        self.summary = Summary(format=FORMAT, **facts)
        require_free(path)
        try:
            with owner.create(path / SCENARIO) as file:  # if two runs want this folder, only one gets past here
                file.write(scenario_toml)
            self.tables = {name: CsvWriter(path / name, header) for name, header in headers.items()}
        except OSError as error:
            raise _unusable(path, error) from None
        self.note()

    def restate(self, scenario: Scenario) -> None:
        """Writes scenario.toml again, with what the run has chosen and with the paths of the folder's own copies."""
        copies = {Path(entry["file"] or ""): Path(copy) for entry in self.summary.inputs if (copy := entry.get("copy"))}
        with owner.writing(self.path):
            owner.replace(self.path / SCENARIO, tomli_w.dumps(repointed(scenario.tables(), copies)))

    def keep_inputs(self, scenario: Scenario) -> None:
        """Copies the scenario's small files in, so that the folder repeats anywhere."""
        copies = {str(source): copy.as_posix() for source, copy in copy_inputs(scenario, self.path).items()}
        if copies:
            self.note(inputs=[entry | {"copy": copies.get(entry["file"] or "")} for entry in self.summary.inputs])
            self.restate(scenario)

    def make_captures(self) -> Path:
        with owner.writing(self.path):
            owner.make_folder(self.path / CAPTURES)
        return (self.path / CAPTURES).absolute()

    def keep_configurations(self, files: Mapping[Path, str]) -> None:
        with owner.writing(self.path):
            for name, text in files.items():
                owner.make_folder((path := self.path / CONFIGURATIONS / name).parent)
                owner.replace(path, text)

    def set_run(self, run: RunSummary) -> None:
        """Replaces that scheme's figures so far. The next `note` saves them."""
        self.summary.runs = [*(other for other in self.summary.runs if other.scheme != run.scheme), run]

    def note(self, **facts: object) -> None:
        """Sets these keys of the summary, and saves it."""
        for key, value in facts.items():
            setattr(self.summary, key, value)
        with owner.writing(self.path):
            owner.replace(self.path / SUMMARY, json.dumps(self.summary.stored(), indent=1, allow_nan=False) + "\n")


class CsvWriter:
    """A CSV file that grows as rows are appended."""

    def __init__(self, path: Path, header: Sequence[str]) -> None:
        self.path = path
        with owner.create(path) as file:
            csv.writer(file).writerow(header)
        self.size = path.stat().st_size

    def append(self, rows: Rows) -> None:
        with owner.writing(self.path.parent), _opened(self.path) as file:
            try:
                _write(file, rows)
            finally:
                self.size = file.seek(0, os.SEEK_END)

    def rewrite(self, start: int, rows: Rows) -> None:
        """Replaces the rows from this byte on, in one step. With no room for a copy, they stay as they are."""
        with suppress(OSError), owner.draft(self.path.parent, b"") as draft:
            with self.path.open("rb") as old, _opened(draft) as new:
                while block := old.read(min(_BLOCK, start - old.tell())):
                    _write_all(new, block)
                _write(new, rows)
            draft.replace(self.path)
            self.size = self.path.stat().st_size


def _opened(path: Path) -> BinaryIO:
    return open(path, "ab", buffering=0, opener=owner.without_following)


def _write(file: BinaryIO, rows: Rows) -> None:
    remaining = iter(rows)
    while batch := list(islice(remaining, _ROWS_AT_ONCE)):
        text, whole = io.StringIO(), file.tell()
        csv.writer(text).writerows(batch)
        try:
            _write_all(file, text.getvalue().encode(errors="backslashreplace"))
        except OSError:
            file.truncate(whole)
            raise


def _write_all(file: BinaryIO, unsent: bytes) -> None:
    while unsent:
        unsent = unsent[file.write(unsent) :]
