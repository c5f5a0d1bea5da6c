"""Turns a drawing into a file's bytes. Every plot that edgebed makes goes through here."""

import io
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Literal

from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.style import context

from edgebed.common.printable import printable
from edgebed.results.report.output import MARK

_Place = Literal["outside upper center", "outside lower center"]

_LETTER_WIDTH, _LINE_HEIGHT = 0.56, 1.55  # in font sizes
_KEY_LETTERS = 9  # the room that a line and its marker take
_LOOK = {
    "text.parse_math": False,  # labels may be a user's, so `$` is a dollar
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "svg.fonttype": "none",
    "svg.hashsalt": "edgebed",
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
}
# By format. They mark a file as ours, and leave out the date, so that one plot always has the same bytes.
_METADATA: dict[str, dict[str, str | None]] = {
    "pdf": {"Creator": "edgebed report", "CreationDate": None},
    "png": {"Software": MARK},
    "svg": {"Date": None},
}


def render(
    draw: Callable[[Figure], None], file_format: str, inches: tuple[float, float], look: Mapping[str, object]
) -> bytes:
    """Calls `draw` on a new figure, and returns that as a PDF, PNG or SVG file. `look` has matplotlib's settings."""
    with context(["default", _LOOK, dict(look)]):
        figure = Figure(figsize=inches)
        draw(figure)
        file = io.BytesIO()
        figure.savefig(file, format=file_format, metadata=_METADATA[file_format])
    return file.getvalue()


def add_legend(figure: Figure, entries: Sequence[tuple[str, Artist]], place: _Place, points: float) -> None:
    """Adds a legend in as many columns as fit. The figure grows by its height, so that the plot keeps its size."""
    if not entries:
        return
    across = int(figure.get_figwidth() * 72 / (_LETTER_WIDTH * points))
    labels = [textwrap.wrap(printable(label), across - _KEY_LETTERS) or [""] for label, _ in entries]
    fitting = max(1, across // (max(len(line) for label in labels for line in label) + _KEY_LETTERS))
    rows = -(-len(entries) // fitting)
    columns = -(-len(entries) // rows)
    lines = -(-sum(map(len, labels)) // columns)
    figure.set_figheight(figure.get_figheight() + lines * _LINE_HEIGHT * points / 72)
    legend = figure.legend(
        [line for _, line in entries],
        [""] * len(entries),
        loc=place,
        ncols=columns,
        fontsize=points,
        frameon=False,
        columnspacing=1.2,
        handlelength=3.4,
        borderpad=0,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text("\n".join(label))  # afterwards, as matplotlib hides a label that starts with an underscore
