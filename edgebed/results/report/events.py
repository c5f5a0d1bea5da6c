"""The events of the results' scenarios, with their costs and their marks on the time plots."""

from collections.abc import Iterator, Mapping, Sequence
from math import inf
from operator import itemgetter
from typing import NamedTuple

import tomli
from matplotlib.axes import Axes

from edgebed.common.errors import BadInput, BadKey
from edgebed.results.folder import SCENARIO
from edgebed.results.reading import AS_WRITTEN
from edgebed.results.report import wording
from edgebed.results.report.findings import listed
from edgebed.results.report.folders import Result
from edgebed.results.report.metrics import METRICS, headline
from edgebed.results.report.svg import INK
from edgebed.results.report.table import Table
from edgebed.results.schema import EventCost, RunSummary
from edgebed.scenarios.settings.events import read_events

_ROOM_FOR_NUMBER = 0.035  # of the axis's width


class Mark(NamedTuple):
    """An event as the time plots mark it."""

    start_s: float
    end_s: float | None
    what: str
    places: Mapping[str, int]  # by the name of each folder that has it: its place in that scenario's list


def marks_of(results: Sequence[Result]) -> list[Mark]:
    """Returns the events in the order of time, which gives them their numbers."""
    places: dict[tuple[float, float, str], dict[str, int]] = {}
    for result in results:
        try:
            events = read_events(tomli.loads(result.scenario).get("events", []))
        except BadKey as error:
            raise BadInput(f"{result.folder / SCENARIO}: {error} {AS_WRITTEN}") from None
        for place, event in enumerate(events):
            places.setdefault((event.start_s, event.end_s, event.what()), {})[result.name] = place
    return [
        Mark(start_s, None if end_s == inf else end_s, what, by_folder)
        for (start_s, end_s, what), by_folder in sorted(places.items(), key=itemgetter(0))
    ]


def cost_metric(runs: Sequence[RunSummary]) -> str:
    """Returns the delay in which events' costs are given.

    It is the one that the page leads with, or else the first byte's.
    """
    lead = headline([run.numbers for run in runs])
    return lead if lead == "mean_complete_ms" else "mean_access_delay_ms"


def events_table(marks: Sequence[Mark], results: Sequence[Result]) -> Table:
    """Lists the events, with what each cost each scheme where that was measured."""
    runs = [(result.name, run) for result in results for run in result.summary.runs if run.event_costs]
    metric = cost_metric([run for _, run in runs])
    rows = []
    for number, mark in enumerate(marks, 1):
        where = f", in {', '.join(mark.places)}" if len(mark.places) < len(results) else ""
        until = "the end" if mark.end_s is None else f"{mark.end_s:g} s"
        costs = (_written(_cost_of(mark, name, run), metric) for name, run in runs)
        rows.append([f"{number}. {mark.what}{where}", f"{mark.start_s:g} s to {until}", *costs])
    labels = [run.scheme if len(results) == 1 else f"{run.scheme} in {name}" for name, run in runs]
    return Table.of_rows(["event", "when", *labels], rows)


def about_costs(result: Result) -> Iterator[str]:
    """Says what the costliest event cost each scheme."""
    runs = [run for run in result.summary.runs if run.event_costs]
    metric, marks = cost_metric(runs), marks_of([result])
    if marks and not runs:
        yield "These figures include the events, whose own cost was not measured."
    if not runs or not marks:
        return

    def worst_ms(mark: Mark) -> float:
        return max(_delay_ms(_cost_of(mark, result.name, run), metric) or 0 for run in runs)

    worst = max(marks, key=worst_ms)
    costs = [f"{_written(_cost_of(worst, result.name, run), metric)} with {run.scheme}" for run in runs]
    which = "The event" if len(marks) == 1 else "The costliest event"
    yield (
        f"{which} ({worst.what[0].lower()}{worst.what[1:]}) changes the {METRICS[metric].name} of the requests that "
        f"meet it by {listed(costs)}."
    )


def _cost_of(mark: Mark, folder: str, run: RunSummary) -> EventCost | None:
    costs, place = run.event_costs or [], mark.places.get(folder)
    return costs[place] if place is not None and place < len(costs) else None


def _delay_ms(cost: EventCost | None, metric: str) -> float | None:
    if cost is None:
        return None
    return cost.complete_ms if metric == "mean_complete_ms" else cost.access_delay_ms


def _written(cost: EventCost | None, metric: str) -> str:
    delay_ms = _delay_ms(cost, metric)
    text = wording.NOTHING if delay_ms is None else f"{round(delay_ms, 1) + 0:+,.1f} ms"
    return f"{text} ({cost.failed:,} failed)" if cost and cost.failed else text


def draw_marks(marks: Sequence[Mark], axes: Axes, unit_s: float) -> None:
    """Draws a numbered line where each event begins, and a band while it lasts. Lines that are close share a label."""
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
