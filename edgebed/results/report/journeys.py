"""Charts of users who move: a map of some tracks, and one viewer's bit rate and buffer."""

from collections.abc import Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from numpy.typing import NDArray

from edgebed.results.columns import COLUMNS
from edgebed.results.folder import REQUESTS
from edgebed.results.reading import read_table, typed_columns
from edgebed.results.report.folders import Result
from edgebed.results.report.styles import Style
from edgebed.results.report.svg import INK, STRONG_INK, chart, tagged

_Columns = dict[str, NDArray[Any]]

_MOST_ROWS = 100_000
_MOST_TRACKS, _MOST_POINTS = 6, 200
_MOST_NUMBERED_STATIONS = 40
_VIEWER_CHARTS = {
    "One viewer's bit rate": ("bitrate_bit_s", 1e6, "bit rate of the segment (Mbit/s)"),
    "That viewer's buffer": ("buffer_s", 1, "buffer at each request (s)"),
}


def journey_charts(result: Result, looks: Sequence[Style]) -> dict[str, Markup]:
    """Returns the charts by title, given the style of each scheme. Only a run with tracks and rows has any."""
    if not (result.summary.stations_m and (result.folder / REQUESTS).exists()):
        return {}
    rows = _first_rows(result.folder)
    if "x_m" not in rows:
        return {}
    first_scheme = _where(rows, rows["scheme"] == rows["scheme"][0])
    charts = {"Stations and tracks": chart(partial(_draw_map, np.array(result.summary.stations_m), first_scheme))}
    if "viewing" in rows:
        viewer = _where(rows, rows["viewing"] == _most_handed_over(first_scheme))
        series = [
            (style, _where(viewer, viewer["scheme"] == run.scheme))
            for style, run in zip(looks, result.summary.runs, strict=True)
            if run.scheme in viewer["scheme"]
        ]
        charts |= {title: chart(partial(_draw_viewer, series, *how)) for title, how in _VIEWER_CHARTS.items() if series}
    return charts


def _first_rows(folder: Path) -> _Columns:
    table = islice(read_table(folder / REQUESTS, ["scheme", "client", "time_s"], may_be_cut=True), _MOST_ROWS)
    columns = typed_columns(table, {column.name: column.kind for column in COLUMNS})
    return {name: np.array(values) for name, values in columns.items()}


def _where(rows: _Columns, is_kept: NDArray[np.bool_]) -> _Columns:
    """Returns these rows in the order of time."""
    order = np.argsort(rows["time_s"][is_kept], kind="stable")
    return {name: column[is_kept][order] for name, column in rows.items()}


def _most_handed_over(rows: _Columns) -> int:
    viewings, cells = rows["viewing"], rows["serving_cell"]
    return int(max(np.unique(viewings), key=lambda viewing: np.count_nonzero(np.diff(cells[viewings == viewing]))))


def _draw_map(stations: NDArray[np.float64], rows: _Columns, axes: Axes) -> None:
    users = rows.get("viewing", rows["client"])
    names, counts = np.unique(users, return_counts=True)
    for name in names[np.argsort(-counts, kind="stable")[:_MOST_TRACKS]]:
        x, y = (rows[axis][users == name][:_MOST_POINTS] for axis in ("x_m", "y_m"))
        axes.plot(x, y, color=INK, linewidth=0.9, marker=".", markersize=3)
        axes.plot(x[-1], y[-1], color=INK, marker="o", markersize=5)
    axes.plot(*stations.T, linestyle="none", marker="^", markersize=8, color=STRONG_INK)
    if len(stations) <= _MOST_NUMBERED_STATIONS:
        for cell, (east, north) in enumerate(stations):
            axes.annotate(str(cell), (east, north), (6, 3), textcoords="offset points", color=STRONG_INK)
    axes.margins(0.08)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="east (m)", ylabel="north (m)")


def _draw_viewer(series: Sequence[tuple[Style, _Columns]], column: str, unit: float, label: str, axes: Axes) -> None:
    steps = "steps-post" if column == "bitrate_bit_s" else "default"
    for style, rows in series:
        times = rows["time_s"]
        axes.plot(times, rows[column] / unit, **style.line(drawstyle=steps, markersize=4), **tagged(style))
        for time in times[1:][np.diff(rows["serving_cell"]) != 0]:
            axes.axvline(time, color=style.colour, linewidth=0.8, linestyle=(0, (1, 2)), zorder=1, **tagged(style))
    axes.set(xlabel="time (s)", ylabel=label, ylim=(0, 1.05 * axes.get_ylim()[1]))
