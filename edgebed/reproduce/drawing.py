"""Writes a figure as PNG and PDF, and its data as CSV."""

import csv
import textwrap
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure as Canvas
from matplotlib.lines import Line2D

from edgebed.common.printable import printable
from edgebed.reproduce.findings import Curve, Figure, Look
from edgebed.results import owner
from edgebed.results.columns import as_text
from edgebed.results.intervals import Estimate
from edgebed.results.report.curves import Curves, Point, Series, draw
from edgebed.results.report.metrics import Scale
from edgebed.results.report.plotting import add_legend, render
from edgebed.results.report.styles import Style, styles

SUFFIXES = ("png", "pdf", "csv")

_TITLE_LETTERS_AN_INCH = 12.5
_SETTINGS = {"figure.constrained_layout.use": True, "savefig.dpi": 130}
_LOOKS: dict[str, dict[str, Any]] = {
    Look.CURVE: {"markersize": 4, "linewidth": 1.3},
    Look.LEARNED: {"markersize": 7, "linestyle": "none", "markerfacecolor": "white"},
    Look.TWIN: {"marker": "o", "markersize": 12, "linestyle": "none", "markerfacecolor": "none"},
    Look.EMULATED: {"marker": "*", "markersize": 9, "linestyle": "none", "zorder": 3},
    Look.PUBLISHED: {"marker": "x", "markersize": 11, "markeredgewidth": 2, "linestyle": "none", "zorder": 4},
}


def write_figure(figure: Figure, stem: Path, seeds: int) -> None:
    inches = (max(6.5, 4.2 * len(figure.panels)), 4.2)
    for suffix in ("png", "pdf"):
        with owner.create(stem.with_suffix(f".{suffix}")) as file:
            file.buffer.write(render(partial(_draw, figure, seeds), suffix, inches, _SETTINGS))
    with owner.create(stem.with_suffix(".csv")) as file:
        csv.writer(file).writerows(_rows(figure))


def _draw(figure: Figure, seeds: int, canvas: Canvas) -> None:
    curves = [curve for panel in figure.panels for curve in panel.curves]
    names = list(dict.fromkeys(curve.series for curve in curves))
    looks = dict(zip(names, styles(names), strict=True))
    (plots,) = canvas.subplots(1, len(figure.panels), squeeze=False, sharey=figure.same_y)
    for axes, panel in zip(plots, figure.panels, strict=True):
        # The first curve is the paper's own, and is drawn last to stay on top.
        drawn = [_series(curve, looks[curve.series]) for curve in reversed(panel.curves)]
        draw(Curves(Scale(panel.x_label), Scale(panel.y_label), None, drawn, panel.log_x), axes)
        axes.grid(alpha=0.25)
    spread = f"Means of {seeds} seeds, with 95% intervals."
    if all(Estimate.of(y).ci95 is None for curve in curves for _, y in curve.points):
        spread = "The seeds change nothing." if seeds > 1 else "One seed."
    # matplotlib's own wrapping reads `$` as maths whatever it is told.
    letters = int(canvas.get_figwidth() * _TITLE_LETTERS_AN_INCH)
    title = [textwrap.fill(printable(line), letters) for line in (figure.title, f"{figure.workload}. {spread}")]
    canvas.suptitle("\n".join(title), fontsize=10)
    add_legend(canvas, list(_legend(curves, looks)), "outside lower center", 9)


def _look(series: str, look: str) -> dict[str, Any]:
    return _LOOKS[look] | ({"color": "black", "marker": "", "linestyle": ":"} if series == "bound" else {})


def _series(curve: Curve, style: Style) -> tuple[Series, list[Point]]:
    estimates = ((Estimate.of(x), Estimate.of(y)) for x, y in curve.points)
    points = [Point("", float(x.mean), y, seeds=0, failed=0, x_ci95=x.ci95) for x, y in estimates]
    return Series(curve.series, curve.series, style, look=_look(curve.series, curve.look)), points


def _legend(curves: list[Curve], looks: dict[str, Style]) -> Iterator[tuple[str, Line2D]]:
    for name, series_style in looks.items():
        yield name, Line2D([], [], **series_style.line(**_look(name, Look.CURVE)))
    for look in dict.fromkeys(curve.look for curve in curves if curve.look != Look.CURVE):
        style: dict[str, Any] = {"color": "grey", "marker": "o"} | _LOOKS[look]
        yield look, Line2D([], [], **style)


def _rows(figure: Figure) -> Iterator[tuple[object, ...]]:
    yield "series", "source", "x_is", "x", "x_ci95", "y_is", "y", "y_ci95", "workload"
    for panel in figure.panels:
        for curve in panel.curves:
            for point in curve.points:
                x, y = ([None if v is None else f"{v:.6g}" for v in Estimate.of(values)] for values in point)
                series, x_is, y_is = map(as_text, (curve.series, panel.x_label, panel.y_label))
                yield series, curve.look, x_is, *x, y_is, *y, as_text(figure.workload)
