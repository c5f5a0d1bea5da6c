"""What the report needs of a sweep's folder."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import Field

from edgebed.common.errors import BadInput
from edgebed.results.folder import DIFFERENCES, SWEEP, SWEEP_ROWS
from edgebed.results.reading import AS_WRITTEN, NEVER_WORDS, read_sweep, read_table
from edgebed.results.report.files import checked, read_scenario
from edgebed.results.schema import Figures, Stored, numbers_of


class StoredFailure(Stored):
    point: dict[str, Any]
    seed: int | None = None
    scheme: str | None = None
    cause: str


class _Facts(Stored):
    keys: list[str]
    complete: bool
    question: str | None = None
    failed: list[StoredFailure] = Field(default_factory=list)
    notes: list[str] = Field(default_factory=list)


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
    point: dict[str, str]
    scheme: str
    baseline: str
    metric: str
    mean: float
    ci95: float | None


@dataclass(frozen=True)
class StoredSweep:
    name: str
    keys: list[str]
    complete: bool
    failed: list[StoredFailure]
    scenario: str
    rows: list[StoredRow]
    differences: list[Difference]
    notes: list[str]

    @classmethod
    def read(cls, folder: Path, name: str) -> "StoredSweep":
        state = checked(_Facts, read_sweep(folder), folder / SWEEP)
        scenario, settings = read_scenario(folder)
        settings.pop("seed", None)
        if state.question:  # the schemes' own caches are the answer of `size`, and not what its rows ran with
            settings = {key: text for key, text in settings.items() if not re.match(r"schemes\..*\.caches\.", key)}
        has_rows = state.complete or (folder / SWEEP_ROWS).exists()
        rows = list(_rows(folder / SWEEP_ROWS, name, state.keys, settings)) if has_rows else []
        differences = list(_differences(folder / DIFFERENCES, state.keys)) if (folder / DIFFERENCES).exists() else []
        return cls(name, state.keys, state.complete, state.failed, scenario, rows, differences, state.notes)


def _rows(path: Path, name: str, keys: list[str], settings: dict[str, str]) -> Iterator[StoredRow]:
    seen = set()
    for where, cells in read_table(path, [*keys, "seed", "scheme"]):
        point = {key: cells.pop(key) for key in keys}
        seed, scheme = cells.pop("seed"), cells.pop("scheme")
        if (identity := (*point.values(), seed, scheme)) in seen:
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
