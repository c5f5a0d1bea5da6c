"""Draws one request's path as a sequence diagram."""

from collections.abc import Iterator
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from edgebed.analysis.legs import SERVED, CapturedLeg
from edgebed.analysis.routes import ObservedRoute
from edgebed.analysis.rows import CapturedRow, ms_into
from edgebed.common.printable import printable
from edgebed.experiment.caching.hops import Lookup
from edgebed.results.report.plotting import render
from edgebed.topologies.network import Host

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_ASKS, _ANSWERS, _REFUSES, _OTHERS = "#0072B2", "#007A59", "#D55E00", "#777777"
_LOOKUPS = {Lookup.HIT: "hit", Lookup.FETCH: "miss", Lookup.JOIN: "joined", Lookup.REFUSE: "not held"}
_HOST_INCHES, _ARROW_INCHES = 1.9, 0.36
_LONGEST_NAME = 40
_LOOK = {"font.size": 9, "figure.constrained_layout.use": True, "savefig.dpi": 150}


class _Arrow(NamedTuple):
    """One message in the sequence diagram."""

    time: float
    sender: Host
    receiver: Host
    label: str
    colour: str
    is_dashed: bool = False


def diagram(route: ObservedRoute, row: CapturedRow, image_format: str) -> bytes:
    """Draws the diagram. Events are evenly spaced, as one link's round trip can be a hundred times another's."""
    arrows = [
        arrow
        for depth, fetch in enumerate(route.fetches)
        for leg in fetch
        for arrow in _arrows(leg, is_own_fetch=depth < route.own_fetches)
    ]
    ends = (host for arrow in arrows for host in (arrow.sender, arrow.receiver))
    places = {host: place for place, host in enumerate(dict.fromkeys([*ends, *route.beyond]))}
    arrows.sort(key=lambda arrow: arrow.time)
    width, height = max(6.0, _HOST_INCHES * len(places) + 0.6), _ARROW_INCHES * len(arrows) + 1.9

    def draw(figure: Figure) -> None:
        axes = figure.add_subplot(xlim=(-0.25, len(places) - 0.75), ylim=(len(arrows) - 0.4, -0.9))
        _draw_lifelines(axes, places, row.served_by)
        axes.set_yticks(range(len(arrows)), [f"{ms_into(route, arrow.time):,.2f} ms" for arrow in arrows])
        for step, arrow in enumerate(arrows):
            _draw_arrow(axes, arrow, step, places[arrow.sender], places[arrow.receiver])
        figure.suptitle(_title(row), fontsize=11)
        figure.supxlabel(_caption(route), fontsize=8, color=_OTHERS)

    return render(draw, image_format, (width, height), _LOOK)


def _arrows(leg: CapturedLeg, is_own_fetch: bool) -> Iterator[_Arrow]:
    seen, answerer, claim = leg.seen, leg.answerer or "?", leg.claim
    request = leg.tag.request
    purpose = "" if is_own_fetch else f" for request {request.index}" if request else " for a fill"
    yield _Arrow(seen.sent, leg.asker, answerer, f"{seen.method}{purpose}", _ASKS if is_own_fetch else _OTHERS)
    if seen.began is None:
        return
    colour = _OTHERS if not is_own_fetch else _ANSWERS if seen.status in SERVED else _REFUSES
    label = f"{seen.status or 'answer'} {_LOOKUPS[claim[0].lookup] if claim else ''}".strip()
    body = f", {seen.size:,} B" if seen.size else ""
    if seen.is_whole and seen.ended is not None and seen.ended > seen.began:
        yield _Arrow(seen.began, answerer, leg.asker, label, colour)
        yield _Arrow(seen.ended, answerer, leg.asker, f"last byte{body}", colour, is_dashed=True)
    else:
        yield _Arrow(seen.began, answerer, leg.asker, label + (body if seen.is_whole else ", unfinished"), colour)


def _draw_lifelines(axes: Axes, places: dict[Host, int], server: Host) -> None:
    axes.set_xticks(list(places.values()), [_short(host) for host in places], fontsize=10)
    axes.tick_params(length=0, labeltop=True, labelbottom=False, pad=6)
    axes.spines[:].set_visible(False)
    for (host, place), label in zip(places.items(), axes.get_xticklabels(), strict=True):
        axes.axvline(place, color="#BBBBBB", linewidth=1)
        fill = "#CDEBDF" if host == server else "#EEEEEE"
        label.set_bbox({"boxstyle": "round,pad=0.35", "facecolor": fill, "edgecolor": _OTHERS})


def _draw_arrow(axes: Axes, arrow: _Arrow, step: int, start: int, end: int) -> None:
    line = {"color": arrow.colour, "linestyle": "--" if arrow.is_dashed else "-", "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", (end, step), (start, step), arrowprops={"arrowstyle": "-|>", **line})
    # Next to the left end, where no lifeline crosses it.
    axes.text(min(start, end) + 0.5, step - 0.1, arrow.label, color=arrow.colour, ha="center", va="bottom")


def _title(row: CapturedRow) -> str:
    asked = f"{_short(row.scheme)}, request {row.index_}: {_short(row.client)} asks for object {_short(row.object)}"
    if row.status != "ok":
        return f"{asked}\n{row.status}"
    tier = f" ({row.tier})" if row.tier and row.tier != row.served_by else ""
    return f"{asked}\nserved by {_short(row.served_by) or '?'}{tier}, first byte after {row.first_byte_ms:,.2f} ms"


def _caption(route: ObservedRoute) -> str:
    notes = ["Each time is at the asking end of its arrow. Steps are not to scale."]
    if route.own_fetches < len(route.fetches):
        notes.append("Grey: the fetch that this request waited for.")
    if route.beyond:
        notes.append(f"The capture ends at {_short(route.fetches[-1][-1].answerer)}. Its header names the rest.")
    return "\n".join(notes)


def _short(name: str) -> str:
    shown = printable(name)
    return shown if len(shown) <= _LONGEST_NAME else f"{shown[: _LONGEST_NAME - 1]}…"
