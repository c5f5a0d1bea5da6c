"""The part of the page that shows sweeps over the same keys."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from statistics import fmean

from markupsafe import Markup

from edgebed.results.caveats import about_verdicts
from edgebed.results.intervals import Estimate
from edgebed.results.report import wording
from edgebed.results.report.curves import Series, at, curves, draw, estimate, failed_in, split, value, without_repeats
from edgebed.results.report.findings import Contender, Finding, about_points, basis
from edgebed.results.report.metrics import Place, Scale, headline, key_scale, scale_in, shown
from edgebed.results.report.svg import chart
from edgebed.results.report.sweep import StoredRow, StoredSweep
from edgebed.results.savings import about_missing_saving

_ENGINES = {"emulate": "emulated", "model": "modelled"}
_MOST_FACETS, _MOST_LINES = 8, 400


@dataclass(frozen=True)
class Line:
    """A row of a table."""

    point: Sequence[str]
    label: str
    cells: list[str]
    series: Series | None = None
    clear: Sequence[int] = ()  # the cells whose interval does not include zero


@dataclass(frozen=True)
class Study:
    sweeps: Sequence[StoredSweep]
    keys: list[str]
    series: list[Series]
    engines: list[str]
    seeds: int
    has_intervals: bool
    samples: list[float]
    doubts: str | None
    missing_saving: str | None
    with_failures: int
    facets: dict[str, list[Markup]]  # charts, by the values of the keys that are not on their axis
    facet_count: int
    finding: Finding
    headings: list[str]
    means: list[Line]
    further: dict[str, tuple[list[str], list[Line]]]  # tables of means, by title
    difference_headings: list[str]
    differences: list[Line]
    most_lines: int = _MOST_LINES


def study(sweeps: Sequence[StoredSweep]) -> Study:
    keys, rows = sweeps[0].keys, [row for sweep in sweeps for row in sweep.rows]
    series = split(rows, keys)
    numbers = [row.figures for row in rows]
    scales, savings, links = (
        {metric: scale_in(metric, numbers) for metric in shown(place, numbers)}
        for place in (Place.MEANS, Place.SAVINGS, Place.LINKS)
    )
    further = {"Savings against no cache, and the cells": savings, "Each class of link": links}
    x = max(keys, key=partial(_suits_an_axis, rows), default=None)
    facets = defaultdict(list)
    for row in rows:
        facets[tuple((key, value(row, key)) for key in keys if key != x)].append(row)
    # One flat line says nothing, as with a p95 that is always the origin's delay.
    charted = {
        metric: scale
        for metric, scale in (scales | {key: one for key, one in savings.items() if key.startswith("within")}).items()
        if metric == headline(numbers)
        or any(len({row.figures.get(metric) for row in own}) > 1 for own in facets.values())
    }
    stored = {one.metric for sweep in sweeps for one in sweep.differences}
    compared = {metric: scale for metric, scale in scales.items() if metric in stored}
    if "backhaul_bytes" in stored and "origin_bytes" not in stored:  # a sweep of 0.1.0
        compared["backhaul_bytes"] = scale_in("backhaul_bytes", numbers)
    # The line over the limit tells the page that there are more.
    lines = partial(means_table, series, rows, keys, most=_MOST_LINES + 1)
    means = lines(scales)
    return Study(
        sweeps=sweeps,
        keys=keys,
        series=series,
        engines=[word for engine, word in _ENGINES.items() if any(value(row, "run.engine") == engine for row in rows)],
        seeds=len({row.seed for row in rows}),
        doubts=about_verdicts(row.verdict for row in rows),
        missing_saving=about_missing_saving(numbers),
        with_failures=sum(bool(row.figures.get("failed")) for row in rows),
        facets={
            ", ".join(map(" = ".join, facet)): _charts([at(one, dict(facet)) for one in series], x, charted)
            for facet in list(facets)[:_MOST_FACETS]
        },
        facet_count=len(facets),
        headings=[scale.label for scale in scales.values()],
        means=means,
        further={title: ([scale.label for scale in own.values()], lines(own)) for title, own in further.items() if own},
        finding=_finding(sweeps, series, keys),
        has_intervals=any("±" in cell for line in means for cell in line.cells),
        samples=sorted({row.figures["sample"] for row in rows if "sample" in row.figures}),
        difference_headings=[scale.label for scale in compared.values()],
        differences=_differences(sweeps, keys, compared),
    )


def contenders(series: Sequence[Series], rows: Sequence[StoredRow], keys: list[str]) -> list[list[Contender]]:
    """Those of each point."""
    metric, points = headline([row.figures for row in rows]), defaultdict(list)
    for point, one, own in _groups(series, rows, keys):
        samples = {row.seed: row.figures[metric] for row in own if metric in row.figures}
        means = {key: fmean(row.figures[key] for row in own if key in row.figures) for key in own[0].figures}
        points[point].append(Contender(one.label, means, samples))
    return list(points.values())


def _finding(sweeps: Sequence[StoredSweep], series: Sequence[Series], keys: list[str]) -> Finding:
    rows = [row for sweep in sweeps for row in sweep.rows]
    settings = {key: text for row in rows for key, text in row.settings.items()}
    settings |= {key: "varied" for key, text in settings.items() if any(value(row, key) != text for row in rows)}
    notes = dict.fromkeys(note for sweep in sweeps for note in sweep.notes)
    answer = about_points(contenders(series, rows, keys), f"{len({row.seed for row in rows})} seeds")
    return Finding(answer, basis(settings, [row.figures for row in rows], notes) if rows else [])


def _suits_an_axis(rows: Sequence[StoredRow], key: str) -> tuple[bool, int]:
    typed = list({value(row, key) for row in rows})
    return len(typed) > 1 and key_scale(key, typed) is not None, len(typed)


def _charts(series: Sequence[Series], x: str | None, scales: dict[str, Scale]) -> list[Markup]:
    drawn = (curves(series, x, metric, scale) for metric, scale in scales.items()) if x else ()
    return [chart(partial(draw, one)) for one in drawn if one.points]


def _groups(
    series: Sequence[Series], rows: Sequence[StoredRow], keys: list[str]
) -> list[tuple[tuple[str, ...], Series, list[StoredRow]]]:
    """The seeds of each series at each point."""
    points: dict[tuple[str, ...], dict[int, list[StoredRow]]] = {
        tuple(value(row, key) for key in keys): defaultdict(list) for row in rows
    }
    for place, one in enumerate(series):
        for row in one.rows:
            points[tuple(value(row, key) for key in keys)][place].append(row)
    return [(point, series[place], own) for point, by_series in points.items() for place, own in by_series.items()]


def means_table(
    series: Sequence[Series], rows: Sequence[StoredRow], keys: list[str], scales: dict[str, Scale], most: int | None
) -> list[Line]:
    groups = _groups(series, rows, keys)[:most]
    columns = []
    for metric, scale in scales.items():
        known = ([row for row in own if metric in row.figures] for _, _, own in groups)
        columns.append(column([estimate(own, metric, scale) if own else None for own in known], scale.is_saving))
    if any(row.figures.get("failed") for row in rows):
        columns.append([wording.count(failed_in(own)) for _, _, own in groups])
    return [
        Line(point, one.label, [*(cells[place] for cells in columns), str(len(without_repeats(own)))], one)
        for place, (point, one, own) in enumerate(groups)
    ]


def _differences(sweeps: Sequence[StoredSweep], keys: list[str], scales: dict[str, Scale]) -> list[Line]:
    pairs: dict[tuple[tuple[str, ...], str], dict[str, Estimate]] = defaultdict(dict)
    for sweep in sweeps:
        for one in (one for one in sweep.differences if one.metric in scales):
            label = f"{one.scheme} − {one.baseline}" + (f", in {sweep.name}" if len(sweeps) > 1 else "")
            found = Estimate(one.mean, one.ci95).over(scales[one.metric].size)
            pairs[tuple(one.point[key] for key in keys), label][one.metric] = found
    columns = [column([own.get(metric) for own in pairs.values()], sign="+") for metric in scales]
    return [
        Line(
            point,
            label,
            [cells[place] for cells in columns],
            clear=[number for number, metric in enumerate(scales) if _is_clear(own.get(metric))],
        )
        for place, ((point, label), own) in enumerate(pairs.items())
    ]


def _is_clear(difference: Estimate | None) -> bool:
    return difference is not None and difference.ci95 is not None and abs(difference.mean) > difference.ci95


def column(estimates: Sequence[Estimate | None], is_saving: bool = False, sign: str = "") -> list[str]:
    """With the same decimals throughout."""
    sizes = sorted(abs(one.mean) for one in estimates if one and one.mean)
    widest = max((one.ci95 or 0 for one in estimates if one), default=0)
    digits = min(6, wording.decimals_beside(sizes[len(sizes) // 2], widest)) if sizes else 0

    def cell(one: Estimate) -> str:
        mean = f"{one.mean:{sign if one.mean else ''},.{digits}f}"
        mean = mean.replace("-", "cost ") if is_saving else mean
        return mean + ("" if one.ci95 is None else f" ± {one.ci95:,.{digits}f}")

    return [cell(one) if one else wording.NOTHING for one in estimates]
