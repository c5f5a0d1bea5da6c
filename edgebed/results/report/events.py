"""The events of the results' scenarios, to mark on the time plots."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

import tomli
from matplotlib.axes import Axes

from edgebed.common.errors import BadInput, BadKey
from edgebed.results.folder import SCENARIO
from edgebed.results.reading import AS_WRITTEN
from edgebed.results.report.folders import Result
from edgebed.results.report.svg import INK
from edgebed.results.report.table import Table
from edgebed.scenarios.settings.events import read_events

_ROOM_FOR_NUMBER = 0.035  # of the axis's width


class Mark(NamedTuple):
    start_s: float
    end_s: float | None
    what: str
    only_in: Sequence[str]  # the folders that have it, unless all do


def marks_of(results: Sequence[Result]) -> list[Mark]:
    """In the order of time, which gives them their numbers."""
    found: dict[tuple[float, float, str], list[str]] = {}
    for result in results:
        try:
            events = read_events(tomli.loads(result.scenario).get("events", []))
        except BadKey as error:
            raise BadInput(f"{result.folder / SCENARIO}: {error} {AS_WRITTEN}") from None
        for event in events:
            found.setdefault((event.start_s, event.end_s, event.what()), []).append(result.name)
    return [
        Mark(start_s, None if end_s == inf else end_s, what, names if len(set(names)) < len(results) else ())
        for (start_s, end_s, what), names in sorted(found.items())
    ]


def events_table(marks: Sequence[Mark]) -> Table:
    rows = []
    for number, mark in enumerate(marks, 1):
        where = f", in {', '.join(mark.only_in)}" if mark.only_in else ""
        until = "end" if mark.end_s is None else f"{mark.end_s:g} s"
        rows.append([f"{number}. {mark.what}{where}", f"{mark.start_s:g} s", until])
    return Table.of_rows(["event", "from", "until"], rows)


def draw_marks(marks: Sequence[Mark], axes: Axes, unit_s: float) -> None:
    """A numbered line where each begins, and a band while it lasts. Lines that are close share a label."""
    left, right = axes.get_xlim()
    right = max(right, *(mark.start_s / unit_s for mark in marks))
    labels: list[tuple[float, list[int]]] = []
    for number, mark in enumerate(marks, 1):
        start = mark.start_s / unit_s
        axes.axvline(start, color=INK, linewidth=0.8, linestyle=(0, (3, 2)), zorder=1)
        if mark.end_s is not None:
            axes.axvspan(start, mark.end_s / unit_s, color=INK, alpha=0.08, linewidth=0, zorder=0)
        if labels and start - labels[-1][0] < (1 + (len(labels[-1][1]) > 1)) * _ROOM_FOR_NUMBER * (right - left):
            labels[-1][1].append(number)
        else:
            labels.append((start, [number]))
    for start, numbers in labels:
        text = f"{numbers[0]}–{numbers[-1]}" if len(numbers) > 1 else str(numbers[0])
        axes.annotate(text, (start, 1), (3, -2), ("data", "axes fraction"), "offset points", va="top", color=INK)
    axes.set_xlim(left, right)
