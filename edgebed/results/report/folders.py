"""Result folders and sweeps, as the report reads them."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import Field

from edgebed.common.errors import BadInput
from edgebed.results.folder import DIFFERENCES, SUMMARY, SWEEP, SWEEP_ROWS
from edgebed.results.reading import (
    AS_WRITTEN,
    NEVER_WORDS,
    checked,
    read_scenario,
    read_summary,
    read_sweep,
    read_table,
)
from edgebed.results.report.claims import CLAIMS
from edgebed.results.report.wording import short_names
from edgebed.results.schema import Figures, Stored, Summary, numbers_of


@dataclass(frozen=True)
class Result:
    """A result folder as it was read: its summary and its scenario."""

    name: str
    folder: Path
    summary: Summary
    scenario: str
    settings: dict[str, str]

    @classmethod
    def read(cls, folder: Path, name: str) -> "Result":
        return cls(name, folder, checked(Summary, read_summary(folder), folder / SUMMARY), *read_scenario(folder))


class StoredFailure(Stored):
    """A run of a sweep that failed, as sweep.json has it."""

    point: dict[str, Any]
    seed: int | None = None
    scheme: str | None = None
    cause: str


class _SweepFacts(Stored):
    """The part of sweep.json that the report needs."""

    keys: list[str]
    complete: bool
    question: str | None = None
    failed: list[StoredFailure] = Field(default_factory=list)


@dataclass(frozen=True)
class StoredRow:
    """One scheme's run at one point and seed."""

    folder: str
    settings: dict[str, str]  # the whole scenario's, by dotted key
    seed: str
    scheme: str
    figures: Figures
    verdict: str | None


@dataclass(frozen=True)
class Difference:
    """One row of differences.csv."""

    point: dict[str, str]
    scheme: str
    baseline: str
    metric: str
    mean: float
    ci95: float | None


@dataclass(frozen=True)
class StoredSweep:
    """A sweep's folder as it was read."""

    name: str
    keys: list[str]
    complete: bool
    failed: list[StoredFailure]
    scenario: str
    rows: list[StoredRow]
    differences: list[Difference]

    @classmethod
    def read(cls, folder: Path, name: str) -> "StoredSweep":
        state = checked(_SweepFacts, read_sweep(folder), folder / SWEEP)
        scenario, settings = read_scenario(folder)
        settings.pop("seed", None)
        if state.question:  # the schemes' own caches are the answer of `size`, and not what its rows ran with
            settings = {key: text for key, text in settings.items() if not re.match(r"schemes\..*\.caches\.", key)}
        has_rows = state.complete or (folder / SWEEP_ROWS).exists()
        rows = list(_rows(folder / SWEEP_ROWS, name, state.keys, settings)) if has_rows else []
        differences = list(_differences(folder / DIFFERENCES, state.keys)) if (folder / DIFFERENCES).exists() else []
        return cls(name, state.keys, state.complete, state.failed, scenario, rows, differences)


def _rows(path: Path, name: str, keys: list[str], settings: dict[str, str]) -> Iterator[StoredRow]:
    seen = set()
    for where, cells in read_table(path, [*keys, "seed", "scheme"]):
        point = {key: cells.pop(key) for key in keys}
        seed, scheme = cells.pop("seed"), cells.pop("scheme")
        identity = (*point.values(), seed, scheme)
        if identity in seen:
            raise BadInput(f"{where}: repeats an earlier point, seed and scheme, and would count twice. Remove it.")
        seen.add(identity)
        read = {column: _number(cell, where, column, not NEVER_WORDS.match(column)) for column, cell in cells.items()}
        figures = {column: value for column, value in read.items() if value is not None}
        yield StoredRow(name, settings | point, seed, scheme, numbers_of(figures), cells.get("fidelity.verdict"))


def _differences(path: Path, keys: list[str]) -> Iterator[Difference]:
    for where, cells in read_table(path, [*keys, "scheme", "baseline", "metric", "mean", "ci95"]):
        mean, ci95 = (_number(cells[column], where, column) for column in ("mean", "ci95"))
        if mean is not None:
            point = {key: cells[key] for key in keys}
            yield Difference(point, cells["scheme"], cells["baseline"], cells["metric"], mean, ci95)


def _number(cell: str, where: str, column: str, may_be_text: bool = False) -> float | None:
    try:
        if math.isfinite(value := float(cell)):
            return value
    except ValueError:
        pass
    if cell and not may_be_text:
        raise BadInput(f"{where}: {column} should be a number, not {cell!r}. {AS_WRITTEN}")
    return None


def sort_out(folders: Sequence[Path]) -> tuple[list[Result], list[StoredSweep]]:
    results, sweeps = [], []
    once = list({folder.resolve(): folder for folder in folders}.values())
    for folder, name in zip(once, short_names(once), strict=True):
        if (folder / SWEEP).exists():
            sweeps.append(StoredSweep.read(folder, name))
        elif (folder / SUMMARY).exists():
            results.append(Result.read(folder, name))
        else:
            raise BadInput(f"{folder}: {_why_not(folder)}")
    return results, sweeps


def _why_not(folder: Path) -> str:
    if not folder.exists():
        return "no such folder. Check the path."
    if not folder.is_dir():
        return "is a file. Name the folder that holds it."
    if (folder / CLAIMS).exists():
        return "is from `edgebed reproduce`, which has a page of its own. Name it alone, with no --x or --y."
    if inner := next(folder.glob(f"*/{SUMMARY}"), None):
        return f"holds result folders, and is not one. Name those, such as {inner.parent}."
    return f"has no {SUMMARY}, {SWEEP} or {CLAIMS}. Name a folder that `edgebed run`, `sweep` or `reproduce` wrote."
