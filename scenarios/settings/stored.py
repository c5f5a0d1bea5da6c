"""Finds the files of a scenario that a result folder holds, and refuses any that has changed since."""

import filecmp
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from edgebed.common.errors import BadInput
from edgebed.scenarios.settings.files import INPUTS, digest, file_keys
from edgebed.scenarios.settings.schema import Scenario
from edgebed.schemes.plugins.imports import INSTALLED, modules_beside


class _Input(NamedTuple):
    """A file that a result was made from, with its copy in the result folder."""

    original: Path
    in_folder: Path  # the copy, or where the user may put a file that was not copied
    sha256: str | None


class StoredInputs:
    """The files that the result beside a scenario.toml was made from. For any other scenario it is empty."""

    def __init__(self, scenario_file: Path) -> None:
        self._scenario_file = scenario_file
        self._inputs: list[_Input] = []
        self._code: dict[str, str] = {}
        if scenario_file.name != "scenario.toml":
            return
        for name in ("summary.json", "sweep.json"):
            with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):  # then edgebed did not write it
                stored = json.loads(scenario_file.with_name(name).read_bytes())
                self._inputs = [self._read(entry) for entry in stored["inputs"]]
                self._code = dict(stored.get("code", {}))

    def locate(self, tables: dict[str, Any]) -> None:
        """Points each file's key at the original if that is unchanged, and otherwise at the copy in the result folder.

        The original comes first, because a scheme may read other files beside it.
        """
        by_path = {path: entry for entry in self._inputs for path in (entry.original, entry.in_folder)}
        for table, key in file_keys(tables):
            entry = by_path.get(Path(table[key]))
            if entry is None or entry.sha256 is None:
                continue
            if entry.in_folder.exists():
                table[key] = str(entry.original if _are_alike(entry.original, entry.in_folder) else entry.in_folder)
            elif entry.original.exists():
                table[key] = str(entry.original)
            else:
                raise BadInput(
                    f"{self._scenario_file}: needs {entry.original.name}, which the folder does not hold. "
                    f"Put the file whose SHA-256 is {entry.sha256} at {entry.in_folder}."
                )

    def require_same(self, scenario: Scenario) -> None:
        then = {str(path): entry.sha256 for entry in self._inputs for path in (entry.original, entry.in_folder)}
        now = {str(file): digest(file) for file in scenario.files() if then.get(str(file)) and file.exists()}
        if self._code:
            then |= self._code
            now |= scenario.imported_code()
        for name, fingerprint in now.items():
            if then.get(name, fingerprint) != fingerprint and not fingerprint.startswith(INSTALLED):
                raise BadInput(
                    f"{self._scenario_file}: {name} has changed since this result was made, so the run would not "
                    "repeat it. Put it back, or name the new file with --set."
                )

    def _read(self, entry: dict[str, Any]) -> _Input:
        original = Path(entry["file"])
        in_folder = self._scenario_file.parent / (entry.get("copy") or Path(INPUTS, original.name))
        return _Input(original, Path(os.path.realpath(in_folder)), entry["sha256"])


def _are_alike(original: Path, copy: Path) -> bool:
    """Returns whether two files have the same bytes, and so do the modules that they import from beside them."""
    try:
        modules = modules_beside(copy) if copy.suffix == ".py" else []
        pairs = [(original, copy), *((original.parent / path.relative_to(copy.parent), path) for path in modules)]
        return all(first.is_file() and filecmp.cmp(first, second, shallow=False) for first, second in pairs)
    except OSError:
        return False
