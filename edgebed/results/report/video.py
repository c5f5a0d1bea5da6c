"""The charts of what viewers got."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from numpy.typing import NDArray

from edgebed.results.folder import VIEWINGS
from edgebed.results.report.charts import distribution
from edgebed.results.report.styles import Style
from edgebed.results.report.svg import chart
from edgebed.results.viewings import read_viewings

# By title: the column, its unit, and its name on the axis.
_CHARTS = {
    "Stall time": ("stall_s", 1, "stall time of a viewing (s)"),
    "Bit rate": ("mean_bitrate_bit_s", 1e6, "mean bit rate of a viewing (Mbit/s)"),
}


def video_charts(series: Sequence[tuple[Style, Path, str]]) -> dict[str, Markup]:
    """By title, for each series' style, folder and scheme. A folder that kept no viewings is left out."""
    tables = {folder: read_viewings(folder) for _, folder, _ in series if (folder / VIEWINGS).exists()}
    charts = {}
    for title, (column, unit, label) in _CHARTS.items():
        drawn = []
        for style, folder, scheme in (one for one in series if one[1] in tables):
            values = np.array(tables[folder][column], np.float64) / unit
            if len(own := values[np.isfinite(values) & (np.array(tables[folder]["scheme"], object) == scheme)]):
                drawn.append((style, own))
        if drawn:
            charts[title] = chart(partial(_distributions, drawn, label))
    return charts


def _distributions(drawn: Sequence[tuple[Style, NDArray[np.float64]]], label: str, axes: Axes) -> None:
    most = 1.05 * max(values.max() for _, values in drawn) or 1
    for style, values in drawn:
        distribution(axes, style, values, (0, most), len(drawn))
    axes.set(xlabel=label, ylabel="viewings with at most this", xlim=(-0.02 * most, most))
