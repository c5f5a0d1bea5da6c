"""Turns a matplotlib drawing into SVG that can stand inside a page, with its text kept as text."""

import re
import warnings
import zlib
from collections.abc import Callable
from typing import Any
from xml.etree import ElementTree

from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from edgebed.results.report.plotting import render
from edgebed.results.report.styles import COLOURS, Style

INK, STRONG_INK, PAPER = "#4b5563", "#1b2430", "#ffffff"
_AXIS, _GRID = "#9ca3af", "#eceef1"
# The page's style sheet has a variable for each colour, so that a chart follows the reader's dark mode.
_VARIABLES = {INK: "soft", STRONG_INK: "ink", PAPER: "paper", _AXIS: "axis", _GRID: "rule"}
_VARIABLES |= {colour.lower(): f"c{number}" for number, colour in enumerate(COLOURS)}
_LOOK = {
    "savefig.transparent": True,
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": _AXIS,
    "axes.labelcolor": INK,
    "axes.grid": True,
    "grid.color": _GRID,
    "xtick.color": INK,
    "ytick.color": INK,
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "xtick.major.pad": 5,
    "ytick.major.pad": 5,
    "lines.linewidth": 1.6,
    "lines.markersize": 6,
}
_SERIES = "series"


def css_colour(colour: str) -> str:
    return f"var(--{_VARIABLES[colour.lower()]})" if colour.lower() in _VARIABLES else colour


def tagged(style: Style) -> dict[str, Any]:
    """Returns the tag of a line or a bar, so that pointing at the legend can pick it out."""
    return {"gid": f"{_SERIES} s{style.number}"}


def chart(draw: Callable[[Axes], None]) -> Markup:
    """Returns a chart for a page. Its axes' labels name it for a screen reader."""
    labels = []

    def draw_figure(figure: Figure) -> None:
        # Fixed margins, because a layout engine would draw everything twice.
        axes = figure.add_axes((0.125, 0.135, 0.85, 0.84))
        draw(axes)
        labels.extend([axes.get_ylabel(), axes.get_xlabel()])

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser's fonts draw the text
        document = render(draw_figure, "svg", (5.6, 3.5), _LOOK)
    return _inline(document, f"Chart of {' against '.join(labels)}")


def _inline(document: bytes, description: str) -> Markup:
    root = ElementTree.fromstring(document)
    prefix = f"c{zlib.crc32(document):x}"  # ids count in the whole page
    used = {target.decode() for target in re.findall(rb'(?:url\(|href=")#(\w+)', document)}
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        element[:] = [child for child in element if not child.tag.endswith(("}metadata", "}style"))]
        values = {key.rpartition("}")[2]: " ".join(value.split()) for key, value in element.attrib.items()}
        name = values.pop("id", "")
        if name.startswith(_SERIES):
            values["class"] = name
        elif name in used:
            values["id"] = prefix + name
        for key in values.keys() & {"href", "clip-path"}:
            values[key] = values[key].replace("#", f"#{prefix}")
        if "style" in values:
            values["style"] = re.sub("#[0-9a-f]{6}", lambda match: css_colour(match[0]), values["style"])
        element.attrib = values
        element.tail, element.text = None, element.text if element.tag == "text" else None
    root.attrib = {"viewBox": root.attrib["viewBox"], "class": "chart", "role": "img", "aria-label": description}
    return Markup(ElementTree.tostring(root, encoding="unicode"))
