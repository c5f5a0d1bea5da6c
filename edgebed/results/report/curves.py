"""Curves of a figure against a scenario's key: means over seeds, with their intervals."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from edgebed.common.printable import printable
from edgebed.results.intervals import Estimate, are_repeats
from edgebed.results.report.charts import plain_log_ticks
from edgebed.results.report.folders import StoredRow
from edgebed.results.report.metrics import Scale, key_scale
from edgebed.results.report.styles import Style, styles
from edgebed.results.report.svg import tagged

UNSET = "unset"
MARGIN = 0.015  # the share of an axis that a marker at its end needs

_NETWORKS = ("topology.kind", "topology.file")
_ENGINE = "run.engine"

_MOST_TICKS, _LONGEST_TICKS = 8, 48


class Point(NamedTuple):
    """One point of a curve: a mean over seeds, with its interval."""

    typed: str
    x: float
    y: Estimate
    seeds: int
    failed: int
    x_ci95: float | None = None


@dataclass(frozen=True)
class Series:
    """The runs that one curve is drawn from, with its label and its style."""

    label: str
    scheme: str
    style: Style
    rows: Sequence[StoredRow] = ()
    look: Mapping[str, object] = field(default_factory=dict)  # for matplotlib, in place of the style's
    is_reference: bool = False  # the key on the x axis does not apply to it


@dataclass(frozen=True)
class Curves:
    """The curves of one chart, with the scales of its axes."""

    x: Scale
    y: Scale
    categories: list[str] | None  # where the key's values are not numbers
    points: list[tuple[Series, list[Point]]]
    log_x: bool | None = None  # None leaves it to the values

    def values(self) -> list[Estimate]:
        return [point.y for _, points in self.points for point in points]


def value(row: StoredRow, key: str) -> str:
    return row.settings.get(key, UNSET)


def split(rows: Sequence[StoredRow], fixed: Sequence[str]) -> list[Series]:
    """Returns a series for each scheme, and for whatever else differs at one point. So only seeds are ever averaged."""
    keys: list[str] = []
    every = dict.fromkeys(key for row in rows for key in row.settings)
    for key in sorted(every, key=lambda key: key not in (*_NETWORKS, _ENGINE)):
        # Two networks never share a curve, even if they have no point in common. Nor do two engines.
        like = (
            _NETWORKS
            if key in _NETWORKS
            else key
            if key == _ENGINE
            else "topology."
            if key.startswith("topology.")
            else ""
        )
        if key not in fixed and _varies(
            rows, key, [*(fixed_key for fixed_key in fixed if fixed_key.startswith(like)), *keys]
        ):
            keys.append(key)
    runs = {(row.scheme, row.seed, *(value(row, key) for key in (*fixed, *keys))) for row in rows}
    by_series = defaultdict(list)
    for row in rows:
        folder = [row.folder] if len(runs) < len(rows) else []  # the same seed twice is no second sample
        overrides = [f"always {key} = {size}" for key in fixed if (size := _override(row, key, fixed))]
        by_series[(row.scheme, *overrides, *(f"{key} = {value(row, key)}" for key in keys), *folder)].append(row)
    schemes = list(dict.fromkeys(names[0] for names in by_series))
    ordered = sorted(by_series, key=lambda names: schemes.index(names[0])) if _ENGINE in keys else list(by_series)
    series = []
    for names, style in zip(ordered, styles([names[0] for names in ordered]), strict=True):
        # A scheme's emulated points stand as hollow markers on its modelled curve, and beside it in the legend.
        is_hollow = f"{_ENGINE} = emulate" in names
        series.append(Series(", ".join(names), names[0], replace(style, is_hollow=is_hollow), by_series[names]))
    return series


def _override(row: StoredRow, key: str, fixed: Sequence[str] = ()) -> str | None:
    """Returns the scheme's own capacity, where that takes the place of this key's and is not itself varied."""
    own_key = f"schemes.{row.scheme}.{key}"
    return row.settings.get(own_key) if key.startswith("caches.") and own_key not in fixed else None


def _varies(rows: Iterable[StoredRow], key: str, fixed: Sequence[str]) -> bool:
    seen: dict[tuple[str, ...], str] = {}
    return any(
        seen.setdefault((row.scheme, *(value(row, other) for other in fixed)), value(row, key)) != value(row, key)
        for row in rows
    )


def at(series: Series, point: dict[str, str]) -> Series:
    return replace(series, rows=[row for row in series.rows if point.items() <= row.settings.items()])


def estimate(rows: Sequence[StoredRow], metric: str, scale: Scale) -> Estimate:
    return Estimate.of([row.figures[metric] / scale.size for row in rows])


def without_repeats(rows: Sequence[StoredRow]) -> Sequence[StoredRow]:
    """Drops the rows of seeds that changed nothing, which count as one run."""
    return rows[:1] if are_repeats(row.figures for row in rows) else rows


def failed_in(rows: Sequence[StoredRow]) -> int:
    return int(sum(row.figures.get("failed", 0) for row in without_repeats(rows)))


def curves(series: Sequence[Series], key: str, metric: str, y_scale: Scale) -> Curves:
    rows = [row for curve in series for row in curve.rows if metric in row.figures]
    typed = list(dict.fromkeys(value(row, key) for row in rows))
    numeric = key_scale(key, typed)
    x_scale, xs = numeric or (Scale(key), list(map(float, range(len(typed)))))
    points = []
    for curve in series:
        by_x = defaultdict(list)
        for row in curve.rows:
            if metric in row.figures:
                by_x[value(row, key)].append(row)
        curve_points = [
            Point(
                text, x, estimate(by_x[text], metric, y_scale), len(without_repeats(by_x[text])), failed_in(by_x[text])
            )
            for text, x in zip(typed, xs, strict=True)
            if text in by_x
        ]
        if curve_points and all(_override(row, key) for row in curve.rows):
            curve = replace(curve, style=replace(curve.style, is_hollow=False), is_reference=True, look={"marker": ""})
        if curve_points:
            points.append((curve, sorted(curve_points, key=lambda point: point.x)))
    return Curves(x_scale, y_scale, None if numeric else typed, points)


def draw(drawn: Curves, axes: Axes) -> None:
    for place, (series, points) in enumerate(drawn.points):
        xs, look = [point.x for point in points], series.style.line(**series.look)
        if series.is_reference:
            _draw_reference(series, points[0].y, axes)
            continue
        if drawn.categories:  # nothing lies between them, so the schemes stand side by side with no line
            xs = [x + 0.6 * ((place + 0.5) / len(drawn.points) - 0.5) for x in xs]
            look["linestyle"] = "none"
        axes.plot(xs, [point.y.mean for point in points], **look, **tagged(series.style))
        # The intervals are one line, with a gap after each.
        ends = [
            (x, y.mean + side * y.ci95)
            for x, (_, _, y, *_) in zip(xs, points, strict=True)
            if y.ci95
            for side in (-1, 1, math.nan)
        ]
        bars = series.style.line(marker="_", linestyle="-", linewidth=0.7, markeredgewidth=0.7, zorder=1.9, alpha=0.5)
        axes.plot([x for x, _ in ends], [y for _, y in ends], **bars, **tagged(series.style))
        for point in (point for point in points if point.x_ci95):
            axes.errorbar(
                point.x, point.y.mean, xerr=point.x_ci95, color=series.style.colour, elinewidth=0.7, alpha=0.5
            )
        for x, point in zip(xs, points, strict=True):
            if point.failed:
                note = {"xytext": (0, 4), "textcoords": "offset points", "ha": "center", "fontsize": "x-small"}
                axes.annotate(f"{point.failed:,} failed", (x, point.y.mean), color=series.style.colour, **note)  # type: ignore[arg-type]
    label_axes(drawn, axes)


def _draw_reference(series: Series, y: Estimate, axes: Axes) -> None:
    """Draws a level line across the chart, with its interval as a band, and names it."""
    colour = series.style.colour
    axes.axhline(y.mean, **series.style.line(**series.look), **tagged(series.style))
    if y.ci95:
        axes.axhspan(y.mean - y.ci95, y.mean + y.ci95, color=colour, alpha=0.12, linewidth=0)
    place = {"xycoords": ("axes fraction", "data"), "xytext": (-2, 2), "textcoords": "offset points", "ha": "right"}
    axes.annotate(printable(series.label), (1, y.mean), color=colour, fontsize="x-small", **place)  # type: ignore[arg-type]


def label_axes(drawn: Curves, axes: Axes) -> None:
    axes.set(xlabel=printable(drawn.x.label), ylabel=printable(drawn.y.label))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{round(y, 12) + 0:,.6g}"))
    _mark_x(drawn, axes)
    if drawn.y.most < math.inf and not drawn.y.is_saving:  # an interval may reach beyond what a ratio can be
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, -MARGIN * high), min(high, (1 + MARGIN) * drawn.y.most))


def _mark_x(drawn: Curves, axes: Axes) -> None:
    if drawn.categories:
        room = max(4, _LONGEST_TICKS // len(drawn.categories))
        # The end of a long value, such as a path, is what tells it from the others.
        names = [text if len(text) <= room else f"…{text[1 - room :]}" for text in map(printable, drawn.categories)]
        axes.set_xticks(range(len(names)), names)
        axes.set_xlim(-0.5, len(names) - 0.5)
        axes.grid(False, axis="x")
        return
    xs = sorted({point.x for _, points in drawn.points for point in points})
    # A logarithmic axis, where the values were chosen by ratio.
    by_ratio = len(xs) > 2 and xs[0] > 0 and xs[-1] >= 15 * xs[0] and xs[len(xs) // 2] < 0.3 * xs[-1]
    if xs and (by_ratio if drawn.log_x is None else drawn.log_x):
        axes.set_xscale("log")
        axes.set_xlabel(f"{axes.get_xlabel()}, log scale")
        plain_log_ticks(axes.xaxis, xs[-1] / xs[0])
    elif all(x.is_integer() for x in xs):
        axes.xaxis.set_major_locator(MaxNLocator(_MOST_TICKS, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    is_of_a_key = all(point.typed for _, points in drawn.points for point in points)
    if is_of_a_key and _have_room(xs, axes.get_xscale()):
        axes.set_xticks(xs, [f"{x:,.12g}" for x in xs])


def _have_room(xs: Sequence[float], scale: str) -> bool:
    """Returns whether each of these values can have a label of its own on the axis."""
    places = np.log(xs) if scale == "log" else np.array(xs)
    return len(xs) > 1 and bool(np.diff(places).min() >= np.ptp(places) / (2 * _MOST_TICKS))
