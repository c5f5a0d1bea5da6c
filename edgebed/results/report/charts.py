"""The charts that are drawn from single requests."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator, PercentFormatter
from numpy.typing import NDArray

from edgebed.results.report.events import Mark, draw_marks
from edgebed.results.report.sample import Requests
from edgebed.results.report.styles import Style
from edgebed.results.report.svg import INK, tagged

Drawn = Sequence[tuple[Style, Requests]]

DELAYS = {"first_byte_ms": "access delay", "complete_ms": "completion time"}

_MOST_STEPS = 400
_MOST_DOTS = 1500
_WINDOWS, _LEAST_IN_WINDOW = (6, 40), 20
_MARKS_ON_A_LINE = 6
_LINEAR_ERROR_MS = 10


def delays(drawn: Drawn, axes: Axes, column: str = "first_byte_ms") -> None:
    every = np.concatenate([getattr(requests, column) for _, requests in drawn])
    for style, requests in drawn:
        distribution(axes, style, getattr(requests, column), (every.min(), every.max()), len(drawn))
    is_log = _spans_decades(every)
    if is_log:
        axes.set_xscale("log")
        plain_log_ticks(axes.xaxis, every.max() / every.min())
    else:
        axes.set_xlim(left=0)
    axes.set(xlabel=_label(DELAYS[column], is_log), ylabel="requests with at most this delay")


def hits(drawn: Drawn, axes: Axes, marks: Sequence[Mark] = ()) -> None:
    every = [(style, requests.with_failures_as_misses()) for style, requests in drawn]
    _over_time(every, axes, marks, lambda requests: requests.hit)
    axes.set_ylabel("hit ratio")
    _shares(axes)


def delay_over_time(drawn: Drawn, axes: Axes, marks: Sequence[Mark]) -> None:
    _over_time(drawn, axes, marks, lambda requests: requests.first_byte_ms)
    axes.set(ylabel="mean access delay (ms)", ylim=(0, 1.08 * axes.get_ylim()[1]))  # with room for the marks' numbers


def agreement(drawn: Drawn, axes: Axes) -> None:
    shown = []
    for style, requests in drawn:
        expected, measured = _unjoined(requests)
        # By rank of error, so that the extremes are always among the dots.
        kept = np.argsort(measured - expected)[_evenly(len(measured), max(2, _MOST_DOTS // len(drawn)))]
        look = style.line(linestyle="none", markerfacecolor="none", markersize=6, markeredgewidth=0.8)
        axes.plot(expected[kept], measured[kept], **look, **tagged(style))
        shown += [expected[kept], measured[kept]]
    every = np.concatenate(shown)
    is_log = _spans_decades(every)
    ends = (every.min() if is_log else 0, every.max())
    axes.plot(ends, ends, color=INK, linewidth=0.8, zorder=1)
    if is_log:
        axes.set(xscale="log", yscale="log")
        for axis in (axes.xaxis, axes.yaxis):
            plain_log_ticks(axis, every.max() / every.min())
    axes.set(xlabel=_label("round trips on the path", is_log), ylabel=_label("measured first byte", is_log))


def errors(drawn: Drawn, axes: Axes) -> None:
    by_series = [measured - expected for expected, measured in (_unjoined(requests) for _, requests in drawn)]
    every = np.concatenate(by_series)
    for (style, _), error in zip(drawn, by_series, strict=True):
        distribution(axes, style, error, (min(0, every.min()), error.max()), len(drawn))
    is_log = np.abs(every).max() > 20 * _LINEAR_ERROR_MS  # a few very late requests would flatten the rest
    if is_log:
        axes.set_xscale("symlog", linthresh=_LINEAR_ERROR_MS)
        axes.set_xlim(min(-1, 1.3 * every.min()), max(1, 1.3 * every.max()))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}"))
    axes.set(xlabel=_label("first byte beyond the round trips", is_log), ylabel="requests with at most this")


def _label(name: str, is_log: bool) -> str:
    return f"{name} (ms), log scale" if is_log else f"{name} (ms)"


def plain_log_ticks(axis: Axis, span: float) -> None:
    """Labels a logarithmic axis 1, 2, 5, 10 in place of powers of ten, which would need maths to be typeset."""
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if span < 700 else (1,), numticks=12))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))


def _over_time(
    drawn: Drawn, axes: Axes, marks: Sequence[Mark], values_of: Callable[[Requests], NDArray[np.float64]]
) -> None:
    has_times = bool(marks) or any(np.ptp(requests.time_s) > 0 for _, requests in drawn)
    longest_s = max(requests.time_s.max() for _, requests in drawn)
    unit, seconds = ("h", 3600) if longest_s > 3 * 3600 else ("min", 60) if longest_s > 600 else ("s", 1)
    for style, requests in drawn:
        when = requests.time_s / seconds if has_times else requests.index
        windows = _windows_between(marks, requests.time_s) if marks else window_count(len(when))
        xs, ys = (
            [window.mean() for window in np.array_split(values, windows) if len(window)]
            for values in (when, values_of(requests))
        )
        every = max(1, len(xs) // _MARKS_ON_A_LINE)
        axes.plot(xs, ys, markevery=(style.number % every, every), **style.line(), **tagged(style))
    axes.set_xlabel(f"time in the scenario ({unit})" if has_times else "request")
    axes.set_xlim(left=0)
    if marks:
        draw_marks(marks, axes, seconds)


def _windows_between(marks: Sequence[Mark], times_s: NDArray[np.float64]) -> list[int]:
    """Returns where windows end. They are short enough to show an event, and none spans its start or end."""
    edges_s = [edge for mark in marks for edge in (mark.start_s, mark.end_s) if edge is not None]
    edges = np.unique([0, *np.searchsorted(times_s, edges_s), len(times_s)])
    size = max(2 * _LEAST_IN_WINDOW, len(times_s) / _WINDOWS[1])
    stretches = (np.linspace(a, b, max(1, round((b - a) / size)), endpoint=False) for a, b in pairwise(edges))
    return [int(start) for starts in stretches for start in starts]


def distribution(axes: Axes, style: Style, values: NDArray[np.float64], ends: tuple[float, float], of: int) -> None:
    ranks = _evenly(len(values), _MOST_STEPS)
    xs, ys = np.r_[ends[0], np.sort(values)[ranks], ends[1]], np.r_[0, (ranks + 1) / len(values), 1]
    # Each series has its markers at other distances along the line, so that none hides another's.
    every = 1 / _MARKS_ON_A_LINE * 1.5
    path = np.repeat(xs, 2)[1:], np.repeat(ys, 2)[:-1]
    marks = (every * (style.number % of + 0.5) / of, every)
    axes.plot(*path, markevery=marks, **style.line(), **tagged(style))
    _shares(axes)


def window_count(requests: int) -> int:
    """Returns how many windows a time plot has. More requests give both more windows and steadier ones."""
    return max(1, min(requests // _LEAST_IN_WINDOW, int(np.clip(requests**0.5 / 4, *_WINDOWS))))


def _shares(axes: Axes) -> None:
    axes.set_ylim(-0.02, 1.02)
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def _unjoined(requests: Requests) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    is_unjoined = requests.joined == 0
    return requests.expected_ms[is_unjoined], requests.first_byte_ms[is_unjoined]


def _evenly(count: int, most: int) -> NDArray[np.int64]:
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


def _spans_decades(values: NDArray[np.float64]) -> bool:
    return bool(values.min() > 0 and values.max() > 30 * values.min())
