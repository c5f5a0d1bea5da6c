"""The part of the page that compares the schemes of one or more result folders."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from numpy.typing import NDArray

from edgebed.experiment.caching.hops import TIERS
from edgebed.results.capacities import by_description
from edgebed.results.caveats import DELAYED, about_sample, outcomes
from edgebed.results.folder import VIEWINGS
from edgebed.results.report import charts, wording
from edgebed.results.report.charts import distribution
from edgebed.results.report.events import Mark, marks_of
from edgebed.results.report.findings import Contender, Finding, about_ranking, basis
from edgebed.results.report.metrics import Place, columns, headline, link_classes, shown
from edgebed.results.report.network import Picture, picture
from edgebed.results.report.result import Result, Run
from edgebed.results.report.sample import is_sampled, read_requests
from edgebed.results.report.styles import Style, styles
from edgebed.results.report.svg import chart
from edgebed.results.savings import about_missing_saving
from edgebed.results.video import read_viewings

# By title: the column, its unit, and its name on the axis.
_CHARTS = {
    "Stall time": ("stall_s", 1, "stall time of a viewing (s)"),
    "Bit rate": ("mean_bitrate_bit_s", 1e6, "mean bit rate of a viewing (Mbit/s)"),
}
_MOST_FINDINGS = 3


@dataclass(frozen=True)
class ComparedRun:
    label: str
    style: Style
    result: Result
    run: Run

    @property
    def outcomes(self) -> dict[str, float]:
        return outcomes(self.run.served_by, self.run.delayed_hits or {}, self.run.failed)


@dataclass(frozen=True)
class Comparison:
    results: Sequence[Result]
    entries: list[ComparedRun]
    findings: list[Finding]
    extra_columns: dict[str, list[str]]
    savings: dict[str, list[str]]
    missing_saving: str | None
    links: dict[str, str]  # the classes that the networks have, with their names
    notes: list[str]
    tiers: list[str]
    charts: dict[str, Markup]
    rowless: list[str]  # the folders that kept no rows
    sampled: int  # how many rows the charts rest on, if not on all
    pictures: dict[str, Picture | None]  # by folder
    differences: dict[str, list[str]]  # between the scenarios, by key
    marks: list[Mark]
    video_charts: dict[str, Markup]


def compare(results: Sequence[Result]) -> Comparison:
    looks = iter(styles([run.scheme for result in results for run in result.summary.runs]))
    entries = [
        ComparedRun(run.scheme if len(results) == 1 else f"{run.scheme} in {result.name}", next(looks), result, run)
        for result in results
        for run in result.summary.runs
    ]
    rows = {one.name: read_requests(one.folder, {run.scheme for run in one.summary.runs}) for one in results}
    served = [(entry, found) for entry in entries if (found := rows[entry.result.name].get(entry.run.scheme))]
    drawn = [(entry.style, found) for entry, found in served]
    emulated = [(entry.style, found) for entry, found in served if entry.run.fidelity and not found.joined.all()]
    marks, numbers = marks_of(results), [entry.run.numbers for entry in entries]
    differs = "mean_complete_ms" in shown(Place.EXTRAS, numbers)
    wanted: dict[str, tuple[Callable[[charts.Drawn, Axes], None], charts.Drawn]] = {
        "delays": (charts.delays, drawn),
        "completions": (partial(charts.delays, column="complete_ms"), drawn if differs else []),
        "hits": (partial(charts.hits, marks=marks), drawn),
        "delay_over_time": (partial(charts.delay_over_time, marks=marks), drawn if marks else []),
        "agreement": (charts.agreement, emulated),
        "errors": (charts.errors, emulated),
    }
    return Comparison(
        results=results,
        entries=entries,
        findings=[_finding(result, len(results) > 1) for result in results[:_MOST_FINDINGS] if result.summary.runs],
        extra_columns=columns(shown(Place.EXTRAS, numbers), numbers),
        savings=columns(shown(Place.SAVINGS, numbers), numbers),
        missing_saving=about_missing_saving(numbers),
        links=link_classes(numbers),
        notes=[
            *by_description((one.label, map(dict, one.run.caches)) for one in entries if one.run.caches),
            *map(about_sample, sorted({one.run.sample for one in entries if one.run.sample})),
        ],
        tiers=[name for name in (*TIERS, DELAYED, "failed") if any(entry.outcomes.get(name) for entry in entries)],
        charts={name: chart(partial(draw, series)) for name, (draw, series) in wanted.items() if series},
        rowless=[one.name for one in results if not rows[one.name] and any(run.served_by for run in one.summary.runs)],
        sampled=sum(len(found.hit) for _, found in drawn) if any(is_sampled(one.folder) for one in results) else 0,
        pictures={result.name: picture(result.summary) for result in results},
        differences=_differences(results),
        marks=marks,
        video_charts=video_charts([(one.style, one.result.folder, one.run.scheme) for one in entries if one.run.video]),
    )


def _finding(result: Result, is_named: bool) -> Finding:
    runs = [run for run in result.summary.runs if run.complete]
    metric = headline([run.numbers for run in runs])
    parts = ({n: mean for n, mean in enumerate(run.batch_means.get(metric, ())) if mean is not None} for run in runs)
    contenders = [Contender(run.scheme, run.numbers, own) for run, own in zip(runs, parts, strict=True)]
    first, *rest = about_ranking(contenders, metric, "the tenths of this one run") or ["No scheme ran to its end."]
    numbers = [run.numbers for run in result.summary.runs]
    first = f"In {result.name}: {first}" if is_named else first
    return Finding([first, *rest], basis(result.settings, numbers, result.summary.notes))


def _differences(results: Sequence[Result]) -> dict[str, list[str]]:
    keys = dict.fromkeys(key for result in results for key in result.settings)
    values = {key: [result.settings.get(key, wording.NOTHING) for result in results] for key in keys}
    return {key: each for key, each in values.items() if len(set(each)) > 1}


def video_charts(series: Sequence[tuple[Style, Path, str]]) -> dict[str, Markup]:
    """By title, for each series' style, folder and scheme. A folder that kept no viewings is left out."""
    tables = {folder: read_viewings(folder) for _, folder, _ in series if (folder / VIEWINGS).exists()}
    charts = {}
    for title, (column, unit, label) in _CHARTS.items():
        drawn = []
        for style, folder, scheme in (one for one in series if one[1] in tables):
            values = np.array(tables[folder][column], np.float64) / unit
            if len(own := values[np.isfinite(values) & (np.array(tables[folder]["scheme"], object) == scheme)]):
                drawn.append((style, own))
        if drawn:
            charts[title] = chart(partial(_distributions, drawn, label))
    return charts


def _distributions(drawn: Sequence[tuple[Style, NDArray[np.float64]]], label: str, axes: Axes) -> None:
    most = 1.05 * max(values.max() for _, values in drawn) or 1
    for style, values in drawn:
        distribution(axes, style, values, (0, most), len(drawn))
    axes.set(xlabel=label, ylabel="viewings with at most this", xlim=(-0.02 * most, most))
