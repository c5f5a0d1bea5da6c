"""The page of `edgebed size`."""

from functools import partial
from pathlib import Path

from matplotlib.axes import Axes

from edgebed.common.units import BYTES
from edgebed.results.reading import title_of
from edgebed.results.report.curves import Curves, Point, Series, draw
from edgebed.results.report.findings import with_interval
from edgebed.results.report.html import write_page
from edgebed.results.report.metrics import Scale, ShownIn, in_best_unit, page_scale, shown
from edgebed.results.report.output import PAGE
from edgebed.results.report.size import NO_CACHE, Sizing, Trial
from edgebed.results.report.styles import styles
from edgebed.results.report.svg import PAPER, STRONG_INK, chart
from edgebed.results.report.sweeps import column
from edgebed.results.report.table import Table, TableCell

_OTHER_BARS = "#9aa5b1"


def write_size_page(folder: Path, out: Path | None, title: str | None) -> Path:
    sizing = Sizing.read(folder)
    labels = [sized.scheme for sized in sizing.answer.schemes]
    series = [Series(label, label, style) for label, style in zip(labels, styles(labels), strict=True)]
    has_rivals = bool(sizing.alone()) and (len(sizing.answer.tiers) > 1 or sizing.is_by_cost)
    return write_page(
        out or folder / PAGE,
        "size.html",
        title=title or title_of(sizing.scenario) or "How much cache, and where?",
        sizing=sizing,
        series=series,
        curve=chart(partial(_draw_curve, sizing, series, False)),
        log_curve=chart(partial(_draw_curve, sizing, series, True)) if sizing.answer.knee else None,
        alone=chart(partial(_draw_alone, sizing, series[0])) if has_rivals else None,
        answers=Table.of_columns(
            [("scheme", [TableCell(curve.label, style=curve.style) for curve in series]), *sizing.table()[1:]]
        ),
        verified=Table.of_columns(sizing.verified()),
        figures=_figures(sizing),
    )


def _figures(sizing: Sizing) -> Table:
    """Returns a row for each figure, with no cache's value and then each scheme's."""
    runs = [sizing.answer.no_cache, *(entry.figures for entry in sizing.answer.schemes)]
    means = [{name: entry.mean for name, entry in run.items()} for run in runs]
    rows = []
    places = ShownIn.MEANS, ShownIn.SAVINGS, ShownIn.LINKS
    for metric in dict.fromkeys(metric for place in places for metric in shown(place, means)):
        scale = page_scale(metric, means)
        estimates = [run[metric].estimate.over(scale.size) if metric in run else None for run in runs]
        rows.append([scale.label, *column(estimates, scale.is_saving)])
    return Table.of_rows(["figure", NO_CACHE, *(sized.scheme for sized in sizing.answer.schemes)], rows)


def _point(sizing: Sizing, x: float, trial: Trial) -> Point:
    return Point("", x, trial.estimate.over(sizing.scale.size), len(trial.by_seed), 0)


def _draw_curve(sizing: Sizing, series: list[Series], is_log: bool, axes: Axes) -> None:
    answer, best = sizing.answer, sizing.best
    most = max((trial.at_most for sized in answer.schemes for trial in sized.curve), default=0)
    x = in_best_unit("storage in all caches", BYTES, most) if answer.unit == "bytes" else Scale("storage", "objects")
    points = [
        (curve, [_point(sizing, trial.at_most / x.size, trial) for trial in sized.curve if trial.at_most or not is_log])
        for curve, sized in zip(series, answer.schemes, strict=True)
    ]
    draw(Curves(x, sizing.scale, None, points[::-1], is_log), axes)
    if answer.target is not None and not sizing.is_by_cost:
        axes.axhline(answer.target / sizing.scale.size, color=STRONG_INK, linewidth=0.8, linestyle=(0, (4, 3)))
    if sizing.is_by_cost:
        _mark(
            axes,
            best.storage / x.size,
            best.mean,
            f"cheapest: {sizing.size(best.storage) if best.storage else NO_CACHE}",
        )
    elif best.reached is not False and (storage := min(most, answer.knee or answer.budget or best.storage)):
        word = "knee" if answer.knee else "used" if answer.budget else "target"
        _mark(axes, storage / x.size, best.mean / sizing.scale.size, f"{word}: {sizing.size(best.storage)}")


def _draw_alone(sizing: Sizing, series: Series, axes: Axes) -> None:
    """Draws a bar for the best scheme's answer, and one for each tier alone."""
    answer, scale = sizing.answer, sizing.scale
    bars = {"the answer": sizing.best.estimate}
    for tier, trial in sizing.alone().items():
        short = ", short of the target" if trial.reached is False and sizing.is_by_cost else ""
        bars[f"{tier} alone: {sizing.size(trial.storage)}{short}"] = trial.estimate
    if not scale.is_saving and answer.metric in answer.no_cache:
        bars[NO_CACHE] = answer.no_cache[answer.metric].estimate

    colours = [series.style.colour] + [_OTHER_BARS] * (len(bars) - 1)
    drawn = axes.barh(range(len(bars)), [value.mean / scale.size for value in bars.values()], 0.4, color=colours)
    for place, name in enumerate(bars):  # above its bar, where a long name has room
        axes.annotate(name, (0, place - 0.2), (4, 4), ("axes fraction", "data"), "offset points", color=STRONG_INK)
    axes.bar_label(drawn, [with_interval(value, scale) for value in bars.values()], padding=4, color=STRONG_INK)
    if answer.target is not None and not sizing.is_by_cost:
        axes.axvline(answer.target / scale.size, color=STRONG_INK, linewidth=0.8, linestyle=(0, (4, 3)), zorder=0)
    axes.set(yticks=[], ylim=(len(bars) - 0.6, -0.7))
    axes.margins(x=0.3)
    axes.set_xlabel(f"{scale.label}, with {series.label}", parse_math=False)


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
