"""The runs of some folders that a figure or a table is made of."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from edgebed.common.errors import BadInput, suggest
from edgebed.results.caveats import WITH_FAILURES, about_sample, about_verdicts
from edgebed.results.report.curves import Series, split, value
from edgebed.results.report.folders import Result, StoredRow, sort_out


@dataclass(frozen=True)
class Selection:
    """The runs that a plot or a table is made of."""

    rows: list[StoredRow]
    results: Sequence[Result]
    cautions: list[str]  # for whoever reads what is made of them
    names: Mapping[str, str] = field(default_factory=dict)  # what to call some schemes or series
    maths: Sequence[str] = ()  # the labels in which the author asks for $…$ to be set as maths

    @classmethod
    def read(cls, folders: Sequence[Path], where: Mapping[str, str], names: Mapping[str, str]) -> "Selection":
        results, sweeps = sort_out(folders)
        rows = [
            *(row for result in results for row in _rows(result)),
            *(row for stored in sweeps for row in stored.rows),
        ]
        if not rows:
            raise BadInput("these folders hold no finished run. Run them to their end first.")
        for key, wanted in where.items():
            rows = _where(rows, key, wanted)
        incomplete = [stored.name for stored in sweeps if not stored.complete or stored.failed]
        incomplete += [stored.name for stored in results if not stored.summary.complete]
        return cls(rows, results, [*(f"{name} is incomplete." for name in incomplete), *_cautions(rows)], names)

    @property
    def metrics(self) -> list[str]:
        return list(dict.fromkeys(name for row in self.rows for name in row.figures))

    def require_metric(self, metric: str) -> None:
        if metric not in self.metrics:
            raise BadInput(f"--y {metric}: no run has this figure. {suggest(metric, self.metrics)}")

    def require_varied(self, flag: str, key: str) -> None:
        keys = varied(self.rows)
        if not keys:
            raise BadInput(
                f"{flag} {key}: no key varies here. Name a sweep, or several result folders that differ in it."
            )
        if key not in keys:
            raise BadInput(f"{flag} {key}: does not vary here. {suggest(key, keys)}")

    def series(self, fixed: Sequence[str]) -> list[Series]:
        all_series = split(self.rows, fixed)
        known = dict.fromkeys(name for curve in all_series for name in (curve.scheme, curve.label))
        unknown = [name for name in self.names if name not in known]
        if unknown:
            raise BadInput(f"--name {unknown[0]}: there is no such scheme or series. {suggest(unknown[0], known)}")
        renamed = (
            self.names.get(curve.scheme, curve.scheme) + curve.label.removeprefix(curve.scheme) for curve in all_series
        )
        return [
            replace(curve, label=self.names.get(curve.label, label))
            for curve, label in zip(all_series, renamed, strict=True)
        ]


def varied(rows: Sequence[StoredRow]) -> list[str]:
    keys = dict.fromkeys(key for row in rows for key in row.settings)
    return [key for key in keys if len({value(row, key) for row in rows}) > 1]


def _rows(result: Result) -> Iterator[StoredRow]:
    """Yields a row for each scheme. A result folder is one point and one seed."""
    settings = {key: text for key, text in result.settings.items() if key != "seed"}
    for run in result.summary.runs:
        verdict = run.fidelity.verdict if run.fidelity else None
        yield StoredRow(result.name, settings, result.settings.get("seed", ""), run.scheme, run.numbers, verdict)


def _where(rows: list[StoredRow], key: str, wanted: str) -> list[StoredRow]:
    keys = dict.fromkeys(["scheme", *(name for row in rows for name in row.settings)])
    if key not in keys:
        raise BadInput(f"--where {key}: no such key. {suggest(key, keys)}")
    values = [row.scheme if key == "scheme" else value(row, key) for row in rows]
    if wanted not in values:
        raise BadInput(f"--where {key}={wanted}: no run has this value. {suggest(wanted, dict.fromkeys(values))}")
    return [row for row, text in zip(rows, values, strict=True) if text == wanted]


def _cautions(rows: Sequence[StoredRow]) -> Iterator[str]:
    if doubts := about_verdicts(row.verdict for row in rows):
        yield f"{doubts}."
    if failed := sum(bool(row.figures.get("failed")) for row in rows):
        yield f"In {failed} of the {len(rows)} runs requests failed. {WITH_FAILURES}"
    yield from map(about_sample, sorted({row.figures["sample"] for row in rows if "sample" in row.figures}))
