"""Copies a scenario's small files into its result folder, so that the folder repeats anywhere."""

import os
from collections.abc import Iterator
from itertools import count
from pathlib import Path

from edgebed.results import owner
from edgebed.results.privacy import is_private
from edgebed.scenarios.settings.files import INPUTS, copy_of
from edgebed.scenarios.settings.schema import Scenario
from edgebed.schemes.plugins.imports import modules_beside

LARGEST_COPY_BYTES = 5_000_000


def copy_inputs(scenario: Scenario, folder: Path) -> dict[Path, Path]:
    """Copies the files, and returns each copy's path from the folder. A large file or a private trace is not copied."""
    traces, copies = scenario.workload_files(), {}
    programs = {choice.entry.program.path for choice in scenario.schemes if choice.entry.program}
    for source in scenario.files():
        if not source.is_file() or source.stat().st_size > LARGEST_COPY_BYTES:
            continue
        if source in traces and is_private(source, folder):
            continue
        name, content = copy_of(source)
        files = {Path(name): content}
        for module in modules_beside(source) if source in programs else []:
            files[module.relative_to(source.parent)] = module.read_bytes()
        home = next(home for home in _homes(folder) if all(_can_hold(home / path, files[path]) for path in files))
        with owner.writing(folder):
            for path in files:
                owner.make_folder((home / path).parent)
                owner.replace(home / path, files[path])
        copies[source] = (home / name).relative_to(folder)
    return copies


def _homes(folder: Path) -> Iterator[Path]:
    """Yields inputs/, and then numbered folders beside it for files whose names are taken."""
    for number in count(1):
        home = folder / (INPUTS if number == 1 else f"{INPUTS}-{number}")
        if not home.is_symlink() and not home.is_file():
            yield home


def _can_hold(copy: Path, content: bytes) -> bool:
    return not os.path.lexists(copy) or (copy.is_file() and copy.read_bytes() == content)
