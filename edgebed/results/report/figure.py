"""One figure for a paper or a meeting, and its data as CSV."""

import csv
import io
import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text

from edgebed.common.errors import BadInput
from edgebed.common.printable import printable
from edgebed.results.columns import as_text
from edgebed.results.report import output
from edgebed.results.report.charts import plain_log_ticks
from edgebed.results.report.curves import Curves, Series, value
from edgebed.results.report.plots import Plot
from edgebed.results.report.plotting import add_legend, render
from edgebed.results.report.selection import Selection

Pair = tuple[float | None, float | None]

_INCHES = (3.4, 2.2)  # without the legend
_TWO_COLUMNS = 7.0
_MOST_SERIES, _MOST_PANELS, _PANELS_ACROSS = 36, 12, 3
_LOOK = {
    "figure.constrained_layout.use": True,
    "savefig.dpi": 300,
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.grid": True,
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.5,
    "hatch.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 5.5,
    "lines.markeredgewidth": 0,
}
SUFFIXES = (".pdf", ".png")


@dataclass(frozen=True)
class AxisOptions:
    """The user's options for one axis: its label, its scale and its limits."""

    label: str | None = None  # in place of the key's or the figure's name
    is_log: bool = False
    limits: Pair = (None, None)


@dataclass(frozen=True)
class FigureLayout:
    """The user's options for a figure: its axes, its panels and its size."""

    x: AxisOptions = AxisOptions()
    y: AxisOptions = AxisOptions()
    panel: str | None = None  # a key, each of whose values gets one
    inches: tuple[float, float] | None = None


def write_figure(
    selection: Selection, plot: Plot, layout: FigureLayout, folder: Path, out: Path | None
) -> tuple[Path, list[str]]:
    """Writes the figure. Returns its path, which by default is in `folder`, and any warnings for its reader."""
    for label in selection.maths:
        _require_sound_maths(label)
    panels, cautions = _panels(selection, plot, layout)
    path = out or folder / f"{re.sub(r'[^A-Za-z0-9_-]+', '-', plot.name)[:150]}.pdf"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        picture = _drawn(panels, plot, layout, path.suffix.lower(), selection.maths)
    if any("Glyph" in str(warning.message) for warning in caught):
        cautions.append("The figure's font lacks some letters of the labels. The CSV has them.")
    output.write({path: picture, path.with_suffix(".csv"): _csv(panels)})
    return path, [*selection.cautions, *cautions]


def _require_sound_maths(label: str) -> None:
    try:
        MathTextParser("path").parse(label)
    except ValueError:
        raise BadInput(f"--maths: matplotlib cannot set {label}. Correct it, or leave --maths out.") from None


def _panels(selection: Selection, plot: Plot, layout: FigureLayout) -> tuple[dict[str, Curves], list[str]]:
    """Returns the panels by title, and any cautions.

    They are worked out together, so they share their units and looks.
    """
    if key := layout.panel:
        selection.require_varied("--panel", key)
    series = selection.series(list(filter(None, [*plot.keys(selection), key])))
    if len(series) > _MOST_SERIES:
        raise BadInput(f"this gives {len(series)} series, too many for a figure. Fix a key with --where KEY=VALUE.")
    parts: dict[str, list[Series]] = {"": series}
    if key:
        parts = {
            f"{key} = {text}": [
                replace(curve, rows=[row for row in curve.rows if value(row, key) == text]) for curve in series
            ]
            for text in dict.fromkeys(value(row, key) for row in selection.rows)
        }
    if len(parts) > _MOST_PANELS:
        raise BadInput(f"--panel {key}: has {len(parts)} values, and a figure takes {_MOST_PANELS}. Use --x for it.")
    every = [curve for panel in parts.values() for curve in panel]
    drawn = plot.curves(selection, every)
    x, y = (replace(scale, name=axis.label or scale.name) for scale, axis in ((drawn.x, layout.x), (drawn.y, layout.y)))
    drawn = replace(drawn, x=x, y=y)
    panels = {
        title: replace(
            drawn, points=[pair for pair in drawn.points if any(pair[0].rows is curve.rows for curve in panel)]
        )
        for title, panel in parts.items()
    }
    return panels, [*plot.cautions(selection, every), *_about_logs(drawn, layout)]


def _about_logs(drawn: Curves, layout: FigureLayout) -> list[str]:
    if drawn.categories and (layout.x.is_log or layout.x.limits != (None, None)):
        raise BadInput("the x axis has names here, and no numbers. Remove its --log or --x-limits.")
    points, cautions = [point for _, curve_points in drawn.points for point in curve_points], []
    for name, axis, values in (("x", layout.x, [p.x for p in points]), ("y", layout.y, [p.y.mean for p in points])):
        if axis.is_log and (lost := sum(coordinate <= 0 for coordinate in values)):
            if lost == len(values):
                raise BadInput(f"--log {name}: no value is above zero, so the axis would be empty. Remove it.")
            cautions.append(f"The logarithmic {name} axis leaves out {lost} points that are not above zero.")
    return cautions


def _drawn(panels: dict[str, Curves], plot: Plot, layout: FigureLayout, suffix: str, maths: Sequence[str]) -> bytes:
    down = math.ceil(len(panels) / _PANELS_ACROSS)
    across = math.ceil(len(panels) / down)
    inches = layout.inches or (_INCHES[0] if across == 1 else _TWO_COLUMNS, _INCHES[1] * down)

    def draw(figure: Figure) -> None:
        grid = figure.subplots(down, across, squeeze=False, sharex=True, sharey=True)
        for axes, (title, drawn) in zip(grid.flat, panels.items(), strict=False):
            plot.draw(drawn, axes)
            axes.set_title(printable(title))
            axes.tick_params(labelbottom=True)
        for axes in grid.flat[len(panels) :]:
            axes.remove()
        for axes in grid[:, 1:].flat:
            axes.set_ylabel("")
        _adjust(grid[0, 0], layout)
        entries = {series.label: plot.key(drawn, series) for drawn in panels.values() for series, _ in drawn.points}
        add_legend(figure, list(entries.items()), "outside upper center", 7)
        if layout.inches:
            figure.set_size_inches(layout.inches)
        for text in figure.findobj(Text):
            if isinstance(text, Text) and text.get_text().startswith(tuple(maths)):
                text.set_parse_math(True)

    return render(draw, suffix[1:], inches, _LOOK)


def _adjust(axes: Axes, layout: FigureLayout) -> None:
    """Applies the user's options to one panel's axes. Panels share their axes, so all of them change."""
    for name, wanted, axis in (("x", layout.x, axes.xaxis), ("y", layout.y, axes.yaxis)):
        if wanted.is_log:
            axes.set(**{f"{name}scale": "log"})
            axes.autoscale(axis="x" if name == "x" else "y")
        if wanted.limits != (None, None):
            axes.set(**{f"{name}lim": wanted.limits})
        if wanted.is_log:
            plain_log_ticks(axis, float(np.divide(*axis.get_view_interval()[::-1])))


def _csv(panels: dict[str, Curves]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(("series", "scheme", "x_is", "x", "y_is", "y", "y_ci95", "seeds", "failed", "x_ci95", "panel"))
    for title, drawn in panels.items():
        for series, points in drawn.points:
            for point in points:
                x = as_text(point.typed) if drawn.categories else f"{point.x:.12g}"
                y, y_ci95, x_ci95 = ("" if number is None else f"{number:.9g}" for number in (*point.y, point.x_ci95))
                *names, y_is, panel = map(as_text, (series.label, series.scheme, drawn.x.label, drawn.y.label, title))
                writer.writerow((*names, x, y_is, y, y_ci95, point.seeds, point.failed, x_ci95, panel))
    return text.getvalue().encode(errors="backslashreplace")
