"""The part of the page that shows sweeps over the same keys."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from statistics import fmean

from markupsafe import Markup
from matplotlib.axes import Axes

from edgebed.results.caveats import WITH_FAILURES, about_sample, about_verdicts
from edgebed.results.intervals import Estimate
from edgebed.results.report import wording
from edgebed.results.report.curves import (
    MARGIN,
    Curves,
    Series,
    at,
    curves,
    draw,
    estimate,
    failed_in,
    split,
    value,
    without_repeats,
)
from edgebed.results.report.findings import Contender, Finding, about_fidelity, about_points, basis
from edgebed.results.report.folders import StoredRow, StoredSweep
from edgebed.results.report.metrics import Scale, ShownIn, headline, key_scale, page_scale, shown
from edgebed.results.report.svg import chart
from edgebed.results.report.table import Table, TableCell
from edgebed.results.savings import about_missing_saving
from edgebed.results.schema import Figures

_ENGINES = {"emulate": "emulated", "model": "modelled"}
_MOST_FACETS, MOST_ROWS = 8, 400


@dataclass(frozen=True)
class Study:
    """All that the template shows about some sweeps."""

    sweeps: Sequence[StoredSweep]
    keys: list[str]
    series: list[Series]
    finding: Finding
    warnings: list[str]
    notes: list[str]
    facets: dict[str, list[Markup]]  # charts, by the values of the keys that are not on their axis
    facet_count: int
    means: Table
    differences: Table
    further: dict[str, Table]  # more tables of means, by title
    most_rows: int = MOST_ROWS


def study(sweeps: Sequence[StoredSweep]) -> Study:
    keys, rows = sweeps[0].keys, [row for sweep in sweeps for row in sweep.rows]
    series, numbers = split(rows, keys), [row.figures for row in rows]
    scales, savings, links = (
        {metric: page_scale(metric, numbers) for metric in shown(place, numbers)}
        for place in (ShownIn.MEANS, ShownIn.SAVINGS, ShownIn.LINKS)
    )
    lead = headline(numbers)
    scales = dict(sorted(scales.items(), key=lambda item: item[0] != lead))
    further = {"Savings against no cache, and the cells": savings, "Each class of link": links}
    charted = scales | {metric: scale for metric, scale in savings.items() if metric.startswith("within")}
    facets, facet_count = _facets(series, keys, charted, lead)
    table_of = partial(means_table, series, rows, keys, most=MOST_ROWS)
    means = table_of(scales)
    return Study(
        sweeps=sweeps,
        keys=keys,
        series=series,
        finding=_finding(sweeps, series, keys),
        warnings=list(_warnings(rows)),
        notes=list(_notes(rows, any("±" in cell.text for row in means.rows for cell in row))),
        facets=facets,
        facet_count=facet_count,
        means=means,
        differences=_differences(sweeps, keys, scales, numbers),
        further={title: table_of(its_scales) for title, its_scales in further.items() if its_scales},
    )


def _warnings(rows: Sequence[StoredRow]) -> Iterator[str]:
    if doubts := about_verdicts(row.verdict for row in rows):
        yield f"{doubts}. The fidelity columns of sweep.csv say which."
    if failed := sum(bool(row.figures.get("failed")) for row in rows):
        yield f"In {failed} of the runs, requests failed. {WITH_FAILURES} The charts and the table of means say where."


def _notes(rows: Sequence[StoredRow], has_intervals: bool) -> Iterator[str]:
    if engines := [
        word for engine, word in _ENGINES.items() if any(value(row, "run.engine") == engine for row in rows)
    ]:
        yield f"{' and '.join(engines).capitalize()}."
    if has_intervals:
        yield "Means over seeds, with 95% confidence intervals where the seeds differ."
    elif len({row.seed for row in rows}) > 1:
        yield "The seeds changed nothing, so there are no intervals."
    else:
        yield "One seed, so there are no confidence intervals. Add --seeds 5 to get them."
    yield from map(about_sample, sorted({row.figures["sample"] for row in rows if "sample" in row.figures}))
    if advice := about_missing_saving(row.figures for row in rows):
        yield advice


def contenders(series: Sequence[Series], rows: Sequence[StoredRow], keys: list[str]) -> list[list[Contender]]:
    """Returns the contenders at each point."""
    metric, points = headline([row.figures for row in rows]), defaultdict(list)
    for point, curve, seed_rows in seed_groups(series, rows, keys):
        samples = {row.seed: row.figures[metric] for row in seed_rows if metric in row.figures}
        means = {
            key: fmean(row.figures[key] for row in seed_rows if key in row.figures) for key in seed_rows[0].figures
        }
        points[point].append(Contender(curve.label, means, samples))
    return list(points.values())


def _finding(sweeps: Sequence[StoredSweep], series: Sequence[Series], keys: list[str]) -> Finding:
    rows = [row for sweep in sweeps for row in sweep.rows]
    settings = {key: text for row in rows for key, text in row.settings.items()}
    settings |= {key: "varied" for key, text in settings.items() if any(value(row, key) != text for row in rows)}
    answer = about_points(contenders(series, rows, keys), f"{len({row.seed for row in rows})} seeds")
    judged = [(row.scheme, row.verdict, row.figures) for row in rows if row.verdict]
    return Finding(
        [*answer[:1], *about_fidelity(judged), *answer[1:]] if answer else [],
        basis(settings, [row.figures for row in rows]) if rows else [],
    )


def _suits_an_axis(rows: Sequence[StoredRow], key: str) -> tuple[bool, int]:
    typed = list({value(row, key) for row in rows})
    return len(typed) > 1 and key_scale(key, typed) is not None, len(typed)


def _facets(
    series: Sequence[Series], keys: list[str], scales: dict[str, Scale], lead: str
) -> tuple[dict[str, list[Markup]], int]:
    """Returns the charts for the first combinations of the keys that are not on the x axis, and the number of all."""
    rows = [row for curve in series for row in curve.rows]
    x = max(keys, key=partial(_suits_an_axis, rows), default=None)
    if x is None:
        return {}, 0
    points = list(dict.fromkeys(tuple((key, value(row, key)) for key in keys if key != x) for row in rows))
    by_title = {
        ", ".join(map(" = ".join, point)): [at(curve, dict(point)) for curve in series]
        for point in points[:_MOST_FACETS]
    }
    charts: dict[str, list[Markup]] = {title: [] for title in by_title}
    for metric, scale in scales.items():
        drawn = {title: curves(its_series, x, metric, scale) for title, its_series in by_title.items()}
        # One flat line says nothing, as with a p95 that is always the origin's delay.
        if metric != lead and all(len({y.mean for y in facet.values()}) < 2 for facet in drawn.values()):
            continue
        limits = _shared_limits([y for facet in drawn.values() for y in facet.values()], scale)
        for title, facet in drawn.items():
            if facet.points:
                charts[title].append(chart(partial(_draw_within, facet, limits)))
    return charts, len(points)


def _shared_limits(values: Sequence[Estimate], scale: Scale) -> tuple[float, float]:
    """Returns one range for all charts of a metric. It starts at zero, so that a small gap looks small."""
    highest = max((y.mean + min(y.ci95 or 0, abs(y.mean)) for y in values), default=0)
    lowest = min((y.mean for y in values), default=0)
    top = min((1 + MARGIN) * scale.most, 1.08 * highest) or 1
    return min(-MARGIN * top, 1.05 * lowest), top


def _draw_within(drawn: Curves, limits: tuple[float, float], axes: Axes) -> None:
    counts_objects = drawn.x.name.split(".")[-2:-1] == ["caches"] and not drawn.x.unit and not drawn.categories
    draw(replace(drawn, x=Scale(drawn.x.name, "objects")) if counts_objects else drawn, axes)
    axes.set_ylim(limits)


def seed_groups(
    series: Sequence[Series], rows: Sequence[StoredRow], keys: list[str]
) -> list[tuple[tuple[str, ...], Series, list[StoredRow]]]:
    """Returns the rows of each series at each point, which differ only in their seeds."""
    points: dict[tuple[str, ...], dict[int, list[StoredRow]]] = {
        tuple(value(row, key) for key in keys): defaultdict(list) for row in rows
    }
    for place, curve in enumerate(series):
        for row in curve.rows:
            points[tuple(value(row, key) for key in keys)][place].append(row)
    return [
        (point, series[place], seed_rows)
        for point, by_series in points.items()
        for place, seed_rows in by_series.items()
    ]


def means_table(
    series: Sequence[Series],
    rows: Sequence[StoredRow],
    keys: list[str],
    scales: dict[str, Scale],
    most: int | None = None,
) -> Table:
    """Returns a row for each point and series, up to `most`."""
    groups = seed_groups(series, rows, keys)[:most]
    columns: list[tuple[str, Sequence[TableCell | str]]] = [
        (key, [point[place] for point, _, _ in groups]) for place, key in enumerate(keys)
    ]
    columns.append(("scheme", [TableCell(curve.label, style=curve.style) for _, curve, _ in groups]))
    for metric, scale in scales.items():
        measured = ([row for row in seeds if metric in row.figures] for _, _, seeds in groups)
        estimates = [estimate(seeds, metric, scale) if seeds else None for seeds in measured]
        columns.append((scale.label, column(estimates, scale.is_saving)))
    if any(row.figures.get("failed") for row in rows):
        columns.append(("failed", [wording.count(failed_in(seeds)) for _, _, seeds in groups]))
    columns.append(("seeds", [str(len(without_repeats(seeds))) for _, _, seeds in groups]))
    return Table.of_columns(columns, text_columns=len(keys) + 1)


def _differences(
    sweeps: Sequence[StoredSweep], keys: list[str], scales: dict[str, Scale], numbers: Sequence[Figures]
) -> Table:
    stored = {difference.metric for sweep in sweeps for difference in sweep.differences}
    scales = {metric: scale for metric, scale in scales.items() if metric in stored}
    if "backhaul_bytes" in stored and "origin_bytes" not in stored:  # a sweep of 0.1.0
        scales["backhaul_bytes"] = page_scale("backhaul_bytes", numbers)
    by_row: dict[tuple[str, ...], dict[str, Estimate]] = defaultdict(dict)
    for sweep in sweeps:
        for gap in sweep.differences:
            if gap.metric in scales:
                label = f"{gap.scheme} − {gap.baseline}" + (f", in {sweep.name}" if len(sweeps) > 1 else "")
                names = (*(gap.point[key] for key in keys), label)
                by_row[names][gap.metric] = Estimate(gap.mean, gap.ci95).over(scales[gap.metric].size)
    by_row = dict(islice(by_row.items(), MOST_ROWS))
    columns: list[tuple[str, Sequence[TableCell | str]]] = [
        (heading, [names[place] for names in by_row]) for place, heading in enumerate([*keys, "schemes"])
    ]
    for metric, scale in scales.items():
        gaps = [by_metric.get(metric) for by_metric in by_row.values()]
        cells = [
            TableCell(text, is_bold=_is_clear(gap)) for text, gap in zip(column(gaps, sign="+"), gaps, strict=True)
        ]
        columns.append((scale.label.replace("(%)", "(points)"), cells))
    return Table.of_columns(columns, text_columns=len(keys) + 1)


def _is_clear(difference: Estimate | None) -> bool:
    return difference is not None and difference.ci95 is not None and abs(difference.mean) > difference.ci95


def column(estimates: Sequence[Estimate | None], is_saving: bool = False, sign: str = "") -> list[str]:
    """Writes a column of estimates, with the same decimals throughout."""
    sizes = sorted(abs(estimate.mean) for estimate in estimates if estimate and estimate.mean)
    widest = max((estimate.ci95 or 0 for estimate in estimates if estimate), default=0)
    digits = min(6, wording.decimals_beside(sizes[len(sizes) // 2], widest)) if sizes else 0

    def cell(estimate: Estimate) -> str:
        text = estimate.written(digits, sign)
        return text.replace("-", "cost ") if is_saving else text

    return [cell(estimate) if estimate else wording.NOTHING for estimate in estimates]
