"""The kinds of figure: lines or bars against a key, one metric against another, distributions, and time."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import NDArray

from edgebed.common.errors import BadInput, suggest
from edgebed.results.intervals import Estimate
from edgebed.results.report import charts
from edgebed.results.report.curves import (
    Curves,
    Point,
    Series,
    curves,
    draw,
    estimate,
    failed_in,
    label_axes,
    value,
    without_repeats,
)
from edgebed.results.report.folders import StoredRow
from edgebed.results.report.metrics import Scale, scale_in
from edgebed.results.report.sample import Requests, is_sampled, read_requests
from edgebed.results.report.selection import Selection, varied

REGRET = "regret"

_QUANTILES = 400
# By metric: the column of `Requests` that it is the mean of.
_OVER_TIME = {
    "hit_ratio": "hit",
    "joined_share": "joined",
    "mean_access_delay_ms": "first_byte_ms",
    "mean_complete_ms": "complete_ms",
    REGRET: "first_byte_ms",
}


class Plot:
    """The base class of the kinds of plot."""

    name: str  # for its file

    def keys(self, selection: Selection) -> list[str]:
        """Returns the keys that may change along a series. It refuses what the runs lack."""
        raise NotImplementedError

    def curves(self, selection: Selection, series: Sequence[Series]) -> Curves:
        raise NotImplementedError

    def cautions(self, selection: Selection, series: Sequence[Series]) -> Iterator[str]:
        yield from ()

    def draw(self, drawn: Curves, axes: Axes) -> None:
        draw(drawn, axes)

    def key(self, drawn: Curves, series: Series) -> Artist:
        """Returns a series' mark in the legend."""
        return Line2D([], [], **series.style.line(**({"linestyle": "none"} if drawn.categories else series.look)))


def _scale(selection: Selection, metric: str) -> Scale:
    selection.require_metric(metric)
    return scale_in(metric, [row.figures for row in selection.rows])


@dataclass
class Lines(Plot):
    """A metric against a scenario's key, with a line for each series."""

    x: str
    y: str

    def __post_init__(self) -> None:
        self.name = f"{self.y}-by-{self.x or 'scheme'}"

    def keys(self, selection: Selection) -> list[str]:
        if self.x:
            selection.require_varied("--x", self.x)
        return [self.x]

    def curves(self, selection: Selection, series: Sequence[Series]) -> Curves:
        return curves(series, self.x, self.y, _scale(selection, self.y))

    def cautions(self, selection: Selection, series: Sequence[Series]) -> Iterator[str]:
        if others := dict.fromkeys(other for curve in series for other in varied(curve.rows) if other != self.x):
            yield f"Along a curve, these change with {self.x}: {', '.join(others)}."


class Bars(Lines):
    """A metric as bars, in a group for each value of a key. With no key, there is one group."""

    def curves(self, selection: Selection, series: Sequence[Series]) -> Curves:
        drawn = super().curves(selection, series)
        ordered = sorted({(point.x, point.typed) for _, curve_points in drawn.points for point in curve_points})
        places = {typed: place for place, (_, typed) in enumerate(ordered)}
        points = [
            (
                curve,
                [point._replace(x=places[point.typed], typed=point.typed if self.x else "") for point in curve_points],
            )
            for curve, curve_points in drawn.points
        ]
        return replace(drawn, x=Scale(self.x), categories=list(places) if self.x else [""], points=points)

    def draw(self, drawn: Curves, axes: Axes) -> None:
        width = 0.8 / max(1, len(drawn.points))
        for place, (series, points) in enumerate(drawn.points):
            xs = [point.x - 0.4 + width * (place + 0.5) for point in points]
            intervals = [point.y.ci95 or np.nan for point in points]
            errors = {"elinewidth": 0.7, "capsize": 1.5, "capthick": 0.7}
            axes.bar(xs, [point.y.mean for point in points], width, yerr=intervals, error_kw=errors, **_fill(series))
        label_axes(drawn, axes)
        axes.tick_params(axis="x", length=0)

    def key(self, drawn: Curves, series: Series) -> Artist:
        return Patch(**_fill(series))


def _fill(series: Series) -> dict[str, Any]:
    """Returns a bar's look. It is pale, so that the hatching and the interval show on any colour."""
    return {
        "facecolor": f"{series.style.colour}99",
        "edgecolor": "black",
        "linewidth": 0.5,
        "hatch": series.style.hatch,
    }


class Against(Lines):
    """A plot of one metric against another.

    `x` is a metric too. A series runs through the values of one key, or else has points alone.
    """

    def keys(self, selection: Selection) -> list[str]:
        return [key for key in varied(selection.rows) if key not in ("topology.kind", "topology.file", "run.engine")]

    def curves(self, selection: Selection, series: Sequence[Series]) -> Curves:
        x_scale, y_scale, points = _scale(selection, self.x), _scale(selection, self.y), []
        for curve in series:
            keys, by_point = varied(curve.rows), defaultdict(list)
            for row in (row for row in curve.rows if self.x in row.figures and self.y in row.figures):
                by_point[tuple(value(row, key) for key in keys)].append(row)
            curve_points = []
            for rows in by_point.values():
                x, y = estimate(rows, self.x, x_scale), estimate(rows, self.y, y_scale)
                curve_points.append(Point("", x.mean, y, len(without_repeats(rows)), failed_in(rows), x.ci95))
            points += [(curve, curve_points)] if curve_points else []
        return Curves(x_scale, y_scale, None, points, log_x=False)

    def cautions(self, selection: Selection, series: Sequence[Series]) -> Iterator[str]:
        yield from ()

    def draw(self, drawn: Curves, axes: Axes) -> None:
        looks = ({} if len(varied(curve.rows)) == 1 else {"linestyle": "none"} for curve, _ in drawn.points)
        points = [
            (replace(curve, look=look), curve_points)
            for (curve, curve_points), look in zip(drawn.points, looks, strict=True)
        ]
        draw(replace(drawn, points=points), axes)


class _OfRequests(Plot):
    """A plot of the rows of result folders."""

    flag: str

    def keys(self, selection: Selection) -> list[str]:
        sweeps = {row.folder for row in selection.rows}.difference(result.name for result in selection.results)
        if sweeps:
            raise BadInput(f"{min(sweeps)}: a sweep keeps no requests for {self.flag}. Name folders of `edgebed run`.")
        return []

    def cautions(self, selection: Selection, series: Sequence[Series]) -> Iterator[str]:
        for result in selection.results:
            if is_sampled(result.folder):
                yield f"Of the requests of {result.name}, an even sample is drawn."

    def _requests(self, selection: Selection, series: Sequence[Series]) -> Iterator[tuple[Series, list[Requests]]]:
        """Yields each series that has rows, with the requests of each of its seeds."""
        schemes = {row.scheme for row in selection.rows}
        by_folder = {result.name: read_requests(result.folder, schemes) for result in selection.results}
        for curve in series:
            for row in curve.rows:
                if row.scheme not in by_folder[row.folder]:
                    raise BadInput(
                        f"{row.folder}: has no served request of {row.scheme}. A run keeps them with run.rows."
                    )
            if curve.rows:
                yield curve, [by_folder[row.folder][row.scheme] for row in curve.rows]


@dataclass
class Distribution(_OfRequests):
    """A plot of the distribution of the requests' delays. The seeds of a series are pooled."""

    column: str
    flag = "--distribution"

    def __post_init__(self) -> None:
        if self.column not in charts.DELAYS:
            raise BadInput(f"--distribution {self.column}: unknown column. {suggest(self.column, charts.DELAYS)}")
        self.name = f"distribution-of-{self.column}"

    def curves(self, selection: Selection, series: Sequence[Series]) -> Curves:
        points = []
        for curve, seeds in self._requests(selection, series):
            values = np.concatenate([getattr(requests, self.column) for requests in seeds])
            shares = np.linspace(0, 1, min(len(values), _QUANTILES) + 1)[1:]
            quantiles = np.quantile(values, shares - 1e-12, method="inverted_cdf")
            steps = zip(quantiles.tolist(), shares.tolist(), strict=True)
            points.append(
                (curve, [Point("", x, Estimate(y, None), len(seeds), failed_in(curve.rows)) for x, y in steps])
            )
        return Curves(Scale(charts.DELAYS[self.column], "ms"), Scale("share of the requests"), None, points)

    def draw(self, drawn: Curves, axes: Axes) -> None:
        values = [np.array([point.x for point in points]) for _, points in drawn.points]
        for (series, _), delays in zip(drawn.points, values, strict=True):
            charts.distribution(
                axes, series.style, delays, (delays[0], max(others[-1] for others in values)), len(values)
            )
        axes.set(xlabel=drawn.x.label, ylabel=drawn.y.label)


@dataclass
class OverTime(_OfRequests):
    """A metric in windows of equally many requests. Each window's interval is over the seeds."""

    metric: str
    flag = "--over-time"

    def __post_init__(self) -> None:
        if self.metric not in _OVER_TIME:
            raise BadInput(f"--y {self.metric}: is not drawn over time. {suggest(self.metric, _OVER_TIME)}")
        self.name = f"{self.metric}-over-time"

    def curves(self, selection: Selection, series: Sequence[Series]) -> Curves:
        points = []
        for curve, seeds in self._requests(selection, series):
            if self.metric == "hit_ratio":
                seeds = [requests.with_failures_as_misses() for requests in seeds]
            windows = charts.window_count(min(len(requests.time_s) for requests in seeds))
            times = np.mean([_window_means(requests.time_s, windows) for requests in seeds], axis=0)
            by_seed = [
                self._values(selection, row, requests, windows) for row, requests in zip(curve.rows, seeds, strict=True)
            ]
            values = map(Estimate.of, np.transpose(by_seed))
            points.append(
                (curve, [Point("", x, y, len(seeds), 0) for x, y in zip(times.tolist(), values, strict=True)])
            )
        y = Scale("regret for each request so far", "ms") if self.metric == REGRET else _scale(selection, self.metric)
        return Curves(Scale("time in the scenario", "s"), y, None, points, log_x=False)

    def _values(self, selection: Selection, row: StoredRow, requests: Requests, windows: int) -> NDArray[np.float64]:
        values = getattr(requests, _OVER_TIME[self.metric])
        if self.metric != REGRET:
            return _window_means(values, windows)
        bound = next(result.summary.bound for result in selection.results if result.name == row.folder)
        if not bound or bound.hindsight_ms is None:
            raise BadInput(
                f"{row.folder}: has no bound.hindsight_ms for the regret. That takes a tree, "
                'run.pace = "sequential", ten requests for each object held, and no scheme that beats it.'
            )
        ends = np.cumsum([len(window) for window in np.array_split(values, windows)])
        return np.asarray(values.cumsum()[ends - 1] / ends - bound.hindsight_ms)


def _window_means(values: NDArray[np.float64], windows: int) -> NDArray[np.float64]:
    return np.array([window.mean() for window in np.array_split(values, windows)])
