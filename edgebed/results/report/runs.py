"""The part of the page that compares the schemes of one or more result folders."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from numpy.typing import NDArray

from edgebed.results.capacities import by_description
from edgebed.results.caveats import about_bound, about_method, about_sample, warnings_about
from edgebed.results.folder import VIEWINGS
from edgebed.results.report import charts, run_tables, wording
from edgebed.results.report.charts import distribution
from edgebed.results.report.events import Mark, about_costs, events_table, marks_of
from edgebed.results.report.findings import Contender, Finding, about_fidelity, about_ranking, basis
from edgebed.results.report.folders import Result
from edgebed.results.report.html import without_paths
from edgebed.results.report.journeys import journey_charts
from edgebed.results.report.metrics import ShownIn, headline, shown
from edgebed.results.report.network import Picture, picture
from edgebed.results.report.sample import Requests, is_sampled, read_requests
from edgebed.results.report.styles import Style, styles
from edgebed.results.report.svg import chart
from edgebed.results.report.table import Table, TableCell
from edgebed.results.savings import about_missing_saving
from edgebed.results.schema import RunSummary
from edgebed.results.video import read_viewings

# By title: the column, its unit, and its name on the axis.
_CHARTS = {
    "Stall time": ("stall_s", 1, "stall time of a viewing (s)"),
    "Bit rate": ("mean_bitrate_bit_s", 1e6, "mean bit rate of a viewing (Mbit/s)"),
}
_MOST_FINDINGS = 3
_LONGEST_VALUE = 200


@dataclass(frozen=True)
class ComparedRun:
    """One scheme's run in the comparison, with its label and its style."""

    label: str
    style: Style
    result: Result
    run: RunSummary

    @property
    def outcomes(self) -> dict[str, int]:
        return run_tables.outcomes(self.run)

    @property
    def method(self) -> str:
        return about_method(self.run.stored())

    @property
    def warnings(self) -> list[str]:
        return list(warnings_about(self.run, self.label))


@dataclass(frozen=True)
class Comparison:
    """All that the template shows about some result folders."""

    results: Sequence[Result]
    entries: list[ComparedRun]
    findings: list[Finding]
    tables: dict[str, Table]
    notes: list[str]
    missing_saving: str | None
    charts: dict[str, Markup]
    rowless: list[str]  # the folders that kept no rows
    sampled: int  # how many rows the charts rest on, if not on all
    pictures: dict[str, Picture | None]  # by folder
    video_charts: dict[str, Markup]
    journey_charts: dict[str, Markup]  # only for a single folder


def compare(results: Sequence[Result]) -> Comparison:
    looks = iter(styles([run.scheme for result in results for run in result.summary.runs]))
    entries = [
        ComparedRun(run.scheme if len(results) == 1 else f"{run.scheme} in {result.name}", next(looks), result, run)
        for result in results
        for run in result.summary.runs
    ]
    rows = {
        result.name: read_requests(result.folder, {run.scheme for run in result.summary.runs}) for result in results
    }
    served = [(entry, requests) for entry in entries if (requests := rows[entry.result.name].get(entry.run.scheme))]
    has_served = [result.name for result in results if any(run.served_by for run in result.summary.runs)]
    is_sample = any(is_sampled(result.folder) for result in results)
    marks = marks_of(results)
    watched = [(entry.style, entry.result.folder, entry.run.scheme) for entry in entries if entry.run.video]
    return Comparison(
        results=results,
        entries=entries,
        findings=[_finding(result, len(results) > 1) for result in results[:_MOST_FINDINGS] if result.summary.runs],
        tables=_tables(entries) | {"differences": _differences(results), "events": events_table(marks, results)},
        notes=_notes(results, entries),
        missing_saving=about_missing_saving(entry.run.numbers for entry in entries),
        charts=_charts(served, marks),
        rowless=[name for name in has_served if not rows[name]],
        sampled=sum(len(requests.hit) for _, requests in served) if is_sample else 0,
        pictures={result.name: picture(result.summary) for result in results},
        video_charts=video_charts(watched),
        journey_charts=journey_charts(results[0], [entry.style for entry in entries]) if len(results) == 1 else {},
    )


def _tables(entries: Sequence[ComparedRun]) -> dict[str, Table]:
    named = [(TableCell(entry.label, style=entry.style), entry.run) for entry in entries]
    makers = {
        "comparison": run_tables.comparison,
        "video": run_tables.video,
        "savings": run_tables.savings,
        "links": run_tables.links,
        "cells": run_tables.cells,
        "served": run_tables.served,
        "groups": run_tables.groups,
        "fidelity": run_tables.fidelity,
    }
    return {name: make(named) for name, make in makers.items()} if named else {}


def _charts(served: Sequence[tuple[ComparedRun, Requests]], marks: Sequence[Mark]) -> dict[str, Markup]:
    drawn = [(entry.style, requests) for entry, requests in served]
    emulated = [
        (entry.style, requests) for entry, requests in served if entry.run.fidelity and not requests.joined.all()
    ]
    differs = "mean_complete_ms" in shown(ShownIn.EXTRAS, [entry.run.numbers for entry, _ in served])
    wanted: dict[str, tuple[Callable[[charts.Drawn, Axes], None], charts.Drawn]] = {
        "delays": (charts.delays, drawn),
        "completions": (partial(charts.delays, column="complete_ms"), drawn if differs else []),
        "hits": (partial(charts.hits, marks=marks), drawn),
        "delay_over_time": (partial(charts.delay_over_time, marks=marks), drawn if marks else []),
        "agreement": (charts.agreement, emulated),
        "errors": (charts.errors, emulated),
    }
    return {name: chart(partial(draw, series)) for name, (draw, series) in wanted.items() if series}


def _notes(results: Sequence[Result], entries: Sequence[ComparedRun]) -> list[str]:
    notes = by_description((entry.label, entry.run.caches) for entry in entries if entry.run.caches)
    notes += map(about_sample, sorted({entry.run.sample for entry in entries if entry.run.sample}))
    for result in results:
        if bound := about_bound(result.summary.bound):
            notes.append(bound if len(results) == 1 else f"In {result.name}: {bound}")
    return notes


def _finding(result: Result, is_named: bool) -> Finding:
    runs = result.summary.runs
    complete = [run for run in runs if run.complete]
    metric = headline([run.numbers for run in complete])
    contenders = []
    for run in complete:
        tenths = {place: mean for place, mean in enumerate(run.batch_means.get(metric, ())) if mean is not None}
        contenders.append(Contender(run.scheme, run.numbers, tenths))
    first, *rest = about_ranking(contenders, metric, "the tenths of this one run") or ["No scheme ran to its end."]
    if is_named:
        first = f"In {result.name}: {first}"
    verdict = about_fidelity([(run.scheme, run.fidelity.verdict, run.numbers) for run in runs if run.fidelity])
    grounds = basis(result.settings, [run.numbers for run in runs], about_method(runs[0].stored()))
    return Finding([first, *verdict, *rest, *about_costs(result)], grounds)


def _differences(results: Sequence[Result]) -> Table:
    """Lists the keys in which the folders' scenarios differ."""
    rows = []
    for key in dict.fromkeys(key for result in results for key in result.settings):
        values = [result.settings.get(key, wording.NOTHING) for result in results]
        if len(set(values)) > 1:
            rows.append([key, *(without_paths(value)[:_LONGEST_VALUE] for value in values)])
    return Table.of_rows(["key", *(result.name for result in results)], rows, text_columns=1 + len(results))


def video_charts(series: Sequence[tuple[Style, Path, str]]) -> dict[str, Markup]:
    """Returns the charts by title, given each series' style, folder and scheme.

    A folder that kept no viewings is left out.
    """
    tables = {folder: read_viewings(folder) for _, folder, _ in series if (folder / VIEWINGS).exists()}
    charts = {}
    for title, (column, unit, label) in _CHARTS.items():
        drawn = []
        for style, folder, scheme in (entry for entry in series if entry[1] in tables):
            values = np.array(tables[folder][column], np.float64) / unit
            scheme_values = values[np.isfinite(values) & (np.array(tables[folder]["scheme"], object) == scheme)]
            if len(scheme_values):
                drawn.append((style, scheme_values))
        if drawn:
            charts[title] = chart(partial(_distributions, drawn, label))
    return charts


def _distributions(drawn: Sequence[tuple[Style, NDArray[np.float64]]], label: str, axes: Axes) -> None:
    most = 1.05 * max(values.max() for _, values in drawn) or 1
    for style, values in drawn:
        distribution(axes, style, values, (0, most), len(drawn))
    axes.set(xlabel=label, ylabel="viewings with at most this", xlim=(-0.02 * most, most))
