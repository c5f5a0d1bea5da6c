"""How each scheme looks, in every page and figure."""

import zlib
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import count, product
from typing import Any

import numpy as np
from matplotlib.markers import MarkerStyle
from matplotlib.transforms import Affine2D

# Okabe and Ito's colours, and five that keep as far from them and each other under each kind of colour blindness.
COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"),
    *("#920000", "#785EF0", "#666633", "#490092", "#DDCC77", "#000000"),
)
_MARKERS = "os^DvPX<p>dh"
_DASHES = ((), (4.0, 1.5), (1.0, 1.2), (5.0, 1.5, 1.0, 1.5), (9.0, 2.0), (5.0, 1.5, 1.0, 1.5, 1.0, 1.5))
_HOLLOW = {"linestyle": "none", "markerfacecolor": "none", "markersize": 10, "markeredgewidth": 1.2, "zorder": 3}
_HATCHES = ("", "////", "....", "\\\\\\\\", "xxxx", "----", "ooo", "||||", "++++", "//", "**", "\\\\")

# A name's place in its row is its colour. Schemes that are often compared differ in it.
_NAMED = (
    "cch ich femtox exmpc lfu lru lcc octopus hrchnc edgecp edgenc bound",
    "cars maxrate mindelay maxchn uhpcd pcd p2pgreedy p2phybrid nocache lvc randomcache lvc-noupn",
    "mitctc itctc ccc icc cf cap-cf pure-cf ground-truth",
)
_STRATEGIES = ("lce", "lcd", "edge", "prob", "probcache", "cl4m", "nrr", "hash")
_POLICIES = ("lru", "lfu", "fifo", "random", "slru", "arc", "gdsf", "s3fifo", "sieve", "wtinylfu", "belady")

_Slot = tuple[int, int]  # a colour, and which of the markers that go with it
_SLOTS: dict[str, _Slot] = {
    **{name: (colour, row) for row, names in enumerate(_NAMED) for colour, name in enumerate(names.split())},
    **{
        f"{strategy}:{policy}": ((2 + row + column) % len(COLOURS), len(_NAMED) + row)
        for (row, strategy), (column, policy) in product(enumerate(_STRATEGIES), enumerate(_POLICIES))
    },
}
_RANKS = {name: rank for rank, name in enumerate(_SLOTS)}


@dataclass(frozen=True)
class Style:
    """The colour, marker and dashes of one series."""

    number: int  # its place among the series that are drawn together
    colour: str
    marker: str
    dashes: tuple[float, ...]  # none for a solid line
    is_hollow: bool = False  # it has large, empty markers and no line, to stand out on another series' curve

    def line(self, **changes: object) -> dict[str, Any]:
        """Returns the keyword arguments of a line in matplotlib."""
        dashes = (0, self.dashes) if self.dashes else "-"
        hollow = _HOLLOW if self.is_hollow else {}
        return {"color": self.colour, "marker": self.marker, "linestyle": dashes, **hollow, **changes}

    @property
    def hatch(self) -> str:
        """Returns the hatching of a bar, which has no marker to tell it apart in grey."""
        return _HATCHES[self.number % len(_HATCHES)]

    def outline(self) -> str:
        """Returns the marker as the points of an SVG polygon."""
        marker = MarkerStyle(self.marker)
        (corners,) = marker.get_path().to_polygons(marker.get_transform() + Affine2D().scale(90, -90))
        return " ".join(f"{x / 10:.1f},{y / 10:.1f}" for x, y in np.asarray(corners))


def styles(schemes: Sequence[str]) -> list[Style]:
    """Returns a style for each series, given its scheme.

    The first six, and those that share a colour, differ in their dashes.
    """
    slots = _slots(schemes)
    dashed: set[tuple[int, int]] = set()
    markers: dict[str, str] = {}
    for scheme, (colour, row) in slots.items():
        taken = Counter(markers.values())
        turns = (_MARKERS[(colour + row + turn) % len(_MARKERS)] for turn in range(len(_MARKERS)))
        markers[scheme] = min(turns, key=taken.__getitem__)
    chosen = []
    for number, scheme in enumerate(schemes):
        colour, _ = slots[scheme]
        pattern = next(candidate for candidate in count(number % len(_DASHES)) if (colour, candidate) not in dashed)
        dashed.add((colour, pattern))
        chosen.append(Style(number, COLOURS[colour], markers[scheme], _dashes(pattern)))
    return chosen


def _slots(schemes: Iterable[str]) -> dict[str, _Slot]:
    """Chooses each scheme's colour.

    Each keeps its usual colour unless another has it, and then gets the first free one. Built-in names go first.
    """
    names = sorted(set(schemes), key=lambda name: (_RANKS.get(name, len(_RANKS)), name))
    usual = {name: _SLOTS.get(name) or _hashed(name) for name in names}
    slots: dict[str, _Slot] = {}
    for name in names:
        if all(usual[name][0] != colour for colour, _ in slots.values()):
            slots[name] = usual[name]
    for name in (name for name in names if name not in slots):
        uses = Counter(colour for colour, _ in slots.values())
        slots[name] = min(range(len(COLOURS)), key=uses.__getitem__), usual[name][1]
    return slots


def _hashed(name: str) -> _Slot:
    row, colour = divmod(zlib.crc32(name.encode(errors="replace")), len(COLOURS))
    return colour, row


def _dashes(pattern: int) -> tuple[float, ...]:
    """Returns a pattern of dashes. After the usual ones, a dash with ever more dots."""
    return _DASHES[pattern] if pattern < len(_DASHES) else (5.0, 1.5, *(1.0, 1.5) * (pattern - 3))
