"""The part of the page that shows sweeps over the same keys."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from markupsafe import Markup

from edgebed.results.caveats import about_verdicts
from edgebed.results.intervals import Estimate
from edgebed.results.report import wording
from edgebed.results.report.curves import Series, at, curves, draw, estimate, failed_in, split, value, without_repeats
from edgebed.results.report.metrics import Scale, key_scale, metric_scale
from edgebed.results.report.svg import chart
from edgebed.results.report.sweep import StoredRow, StoredSweep

_METRICS = (
    "mean_access_delay_ms",
    "hit_ratio",
    "access_delay_ms.p95",
    "backhaul_bytes",
    "mean_download_s",
    "radio.mean_rate_bit_s",
    "video.mean_stall_s",
    "video.mean_bitrate_bit_s",
    "video.mean_startup_s",
)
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
    with_failures: int
    facets: dict[str, list[Markup]]  # charts, by the values of the keys that are not on their axis
    facet_count: int
    headings: list[str]
    means: list[Line]
    difference_headings: list[str]
    differences: list[Line]
    most_lines: int = _MOST_LINES


def study(sweeps: Sequence[StoredSweep]) -> Study:
    keys, rows = sweeps[0].keys, [row for sweep in sweeps for row in sweep.rows]
    series = split(rows, keys)
    scales = {
        metric: metric_scale(metric, values)
        for metric in _METRICS
        if (values := [row.figures[metric] for row in rows if metric in row.figures])
    }
    x = max(keys, key=partial(_suits_an_axis, rows), default=None)
    facets = defaultdict(list)
    for row in rows:
        facets[tuple((key, value(row, key)) for key in keys if key != x)].append(row)
    # One flat line says nothing, as with a p95 that is always the origin's delay.
    charted = {
        metric: scale
        for metric, scale in scales.items()
        if metric == _METRICS[0] or any(len({row.figures.get(metric) for row in own}) > 1 for own in facets.values())
    }
    compared = {
        metric: scale
        for metric, scale in scales.items()
        if any(one.metric == metric for sweep in sweeps for one in sweep.differences)
    }
    means = _means(series, rows, keys, scales)
    return Study(
        sweeps=sweeps,
        keys=keys,
        series=series,
        engines=[word for engine, word in _ENGINES.items() if any(value(row, "run.engine") == engine for row in rows)],
        seeds=len({row.seed for row in rows}),
        doubts=about_verdicts(row.verdict for row in rows),
        with_failures=sum(bool(row.figures.get("failed")) for row in rows),
        facets={
            ", ".join(map(" = ".join, facet)): _charts([at(one, dict(facet)) for one in series], x, charted)
            for facet in list(facets)[:_MOST_FACETS]
        },
        facet_count=len(facets),
        headings=[scale.label for scale in scales.values()],
        means=means,
        has_intervals=any("±" in cell for line in means for cell in line.cells),
        samples=sorted({row.figures["sample"] for row in rows if "sample" in row.figures}),
        difference_headings=[scale.label for scale in compared.values()],
        differences=_differences(sweeps, keys, compared),
    )


def _suits_an_axis(rows: Sequence[StoredRow], key: str) -> tuple[bool, int]:
    typed = list({value(row, key) for row in rows})
    return len(typed) > 1 and key_scale(key, typed) is not None, len(typed)


def _charts(series: Sequence[Series], x: str | None, scales: dict[str, Scale]) -> list[Markup]:
    drawn = (curves(series, x, metric, scale) for metric, scale in scales.items()) if x else ()
    return [chart(partial(draw, one)) for one in drawn if one.points]


def _means(
    series: Sequence[Series], rows: Sequence[StoredRow], keys: list[str], scales: dict[str, Scale]
) -> list[Line]:
    points: dict[tuple[str, ...], dict[int, list[StoredRow]]] = {
        tuple(value(row, key) for key in keys): defaultdict(list) for row in rows
    }
    for place, one in enumerate(series):
        for row in one.rows:
            points[tuple(value(row, key) for key in keys)][place].append(row)
    groups = [(point, series[place], own) for point, by_series in points.items() for place, own in by_series.items()]
    groups = groups[: _MOST_LINES + 1]  # the one over tells the page that there are more
    columns = []
    for metric, scale in scales.items():
        known = ([row for row in own if metric in row.figures] for _, _, own in groups)
        columns.append(_column([estimate(own, metric, scale) if own else None for own in known]))
    if any(row.figures.get("failed") for row in rows):
        columns.append([wording.count(failed_in(own)) for _, _, own in groups])
    return [
        Line(point, one.label, [*(column[place] for column in columns), str(len(without_repeats(own)))], one)
        for place, (point, one, own) in enumerate(groups)
    ]


def _differences(sweeps: Sequence[StoredSweep], keys: list[str], scales: dict[str, Scale]) -> list[Line]:
    pairs: dict[tuple[tuple[str, ...], str], dict[str, Estimate]] = defaultdict(dict)
    for sweep in sweeps:
        for one in (one for one in sweep.differences if one.metric in scales):
            label = f"{one.scheme} − {one.baseline}" + (f", in {sweep.name}" if len(sweeps) > 1 else "")
            unit = scales[one.metric].size
            found = Estimate(one.mean / unit, one.ci95 and one.ci95 / unit)
            pairs[tuple(one.point[key] for key in keys), label][one.metric] = found
    columns = [_column([own.get(metric) for own in pairs.values()], sign="+") for metric in scales]
    return [
        Line(
            point,
            label,
            [column[place] for column in columns],
            clear=[number for number, metric in enumerate(scales) if _is_clear(own.get(metric))],
        )
        for place, ((point, label), own) in enumerate(pairs.items())
    ]


def _is_clear(difference: Estimate | None) -> bool:
    return difference is not None and difference.ci95 is not None and abs(difference.mean) > difference.ci95


def _column(estimates: Sequence[Estimate | None], sign: str = "") -> list[str]:
    """With the same decimals throughout."""
    sizes = sorted(abs(one.mean) for one in estimates if one and one.mean)
    digits = min(6, wording.decimals(sizes[len(sizes) // 2])) if sizes else 0
    return [
        f"{one.mean:{sign if one.mean else ''},.{digits}f}" + ("" if one.ci95 is None else f" ± {one.ci95:,.{digits}f}")
        if one
        else wording.NOTHING
        for one in estimates
    ]
