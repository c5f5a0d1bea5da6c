"""The page of `edgebed size`."""

from functools import partial
from pathlib import Path

from matplotlib.axes import Axes

from edgebed.common.units import BYTES
from edgebed.results.reading import title_of
from edgebed.results.report.curves import Curves, Point, Series, draw
from edgebed.results.report.html import write_page
from edgebed.results.report.metrics import Place, Scale, in_best_unit, page_scale, shown
from edgebed.results.report.output import PAGE
from edgebed.results.report.size import NO_CACHE, Sizing, Trial
from edgebed.results.report.styles import styles
from edgebed.results.report.svg import PAPER, STRONG_INK, chart
from edgebed.results.report.sweeps import column
from edgebed.results.report.table import Cell, Table


def write_size_page(folder: Path, out: Path | None, title: str | None) -> Path:
    sizing = Sizing.read(folder)
    labels = [one.scheme for one in sizing.answer.schemes]
    series = [Series(label, label, style) for label, style in zip(labels, styles(labels), strict=True)]
    has_splits = len(sizing.answer.tiers) > 1 and any(len(one.splits) > 2 for one in sizing.answer.schemes)
    return write_page(
        out or folder / PAGE,
        "size.html",
        title=title or title_of(sizing.scenario) or "How much cache, and where?",
        sizing=sizing,
        series=series,
        curve=chart(partial(_draw_curve, sizing, series, False)),
        log_curve=None if sizing.answer.budget else chart(partial(_draw_curve, sizing, series, True)),
        splits=chart(partial(_draw_splits, sizing, series)) if has_splits else None,
        answers=Table.of_columns(
            [("scheme", [Cell(curve.label, style=curve.style) for curve in series]), *sizing.table()[1:]]
        ),
        verified=Table.of_columns(sizing.verified()),
        figures=_figures(sizing),
    )


def _figures(sizing: Sizing) -> Table:
    """Return a row for each figure, with no cache's value and then each scheme's."""
    runs = [sizing.answer.no_cache, *(one.figures for one in sizing.answer.schemes)]
    means = [{name: one.mean for name, one in run.items()} for run in runs]
    rows = []
    for place in (Place.MEANS, Place.SAVINGS, Place.LINKS):
        for metric in shown(place, means):
            scale = page_scale(metric, means)
            estimates = [run[metric].estimate.over(scale.size) if metric in run else None for run in runs]
            rows.append([scale.label, *column(estimates, scale.is_saving)])
    return Table.of_rows(["figure", NO_CACHE, *(sized.scheme for sized in sizing.answer.schemes)], rows)


def _point(sizing: Sizing, x: float, trial: Trial) -> Point:
    return Point("", x, trial.estimate.over(sizing.scale.size), len(trial.by_seed), 0)


def _draw_curve(sizing: Sizing, series: list[Series], is_log: bool, axes: Axes) -> None:
    answer, best = sizing.answer, sizing.best
    most = max((trial.at_most for one in answer.schemes for trial in one.curve), default=0)
    x = in_best_unit("storage in all caches", BYTES, most) if answer.unit == "bytes" else Scale("storage", "objects")
    points = [
        (own, [_point(sizing, trial.at_most / x.size, trial) for trial in one.curve if trial.at_most or not is_log])
        for own, one in zip(series, answer.schemes, strict=True)
    ]
    draw(Curves(x, sizing.scale, None, points[::-1], is_log), axes)
    if answer.target is not None:
        axes.axhline(answer.target / sizing.scale.size, color=STRONG_INK, linewidth=0.8, linestyle=(0, (4, 3)))
    if best.reached is not False and (storage := min(most, answer.knee or answer.budget or best.storage)):
        word = "knee" if answer.knee else "used" if answer.budget else "target"
        _mark(axes, storage / x.size, best.mean / sizing.scale.size, f"{word}: {sizing.size(best.storage)}")


def _draw_splits(sizing: Sizing, series: list[Series], axes: Axes) -> None:
    tier, count = next(iter(sizing.answer.tiers.items()))
    look = {"linestyle": "none"} if len(sizing.answer.tiers) > 2 else {}  # the other tiers differ from point to point

    def share(trial: Trial) -> float:
        return 100 * count * trial.caches.get(tier, 0) / (trial.storage or 1)

    points = [
        (Series(own.label, own.scheme, own.style, look=look), sorted(_point(sizing, share(t), t) for t in one.splits))
        for own, one in zip(series, sizing.answer.schemes, strict=True)
    ]
    draw(Curves(Scale(f"share of the storage in the {tier} tier", "%"), sizing.scale, None, points[::-1], False), axes)
    _mark(axes, share(sizing.best), sizing.best.mean / sizing.scale.size, "")


def _mark(axes: Axes, x: float, y: float, words: str) -> None:
    axes.plot(x, y, marker="o", markersize=13, markerfacecolor="none", color=STRONG_INK, zorder=4)
    axes.autoscale_view()
    across, up = axes.transAxes.inverted().transform(axes.transData.transform((x, y))) > 0.55
    axes.annotate(
        words,
        (x, y),
        (-30 if across else 30, -70 if up else 50),
        textcoords="offset points",
        ha="right" if across else "left",
        fontweight="bold",
        color=STRONG_INK,
        bbox={"facecolor": PAPER, "edgecolor": "none", "pad": 1, "alpha": 0.85},
        arrowprops={"arrowstyle": "-", "color": STRONG_INK, "linewidth": 0.7, "shrinkB": 7} if words else None,
    )
