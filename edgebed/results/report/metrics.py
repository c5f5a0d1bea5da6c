"""What the summary's figures and a scenario's values are called, in what unit, and where they are shown."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import Flag, auto
from operator import itemgetter
from typing import NamedTuple

from edgebed.common.units import BITS_PER_SECOND, BYTES, MILLISECONDS, PER_SECOND, SHARE, Dimension
from edgebed.results.report import wording
from edgebed.results.schema import Figures, link_classes_in

FEW_STALLS = 10  # with fewer in all, a scheme's stall time is mostly chance


class ShownIn(Flag):
    """The tables in which a figure is shown, if some run has it."""

    NOWHERE = 0
    MEANS = auto()  # a sweep's charts and means, and the table for a paper
    EXTRAS = auto()  # further columns in the comparison of a run's page
    SAVINGS = auto()  # the second table, in the terminal and on every page
    LINKS = auto()


def _differs(figures: Figures) -> bool:
    """Returns whether objects are large enough for the last byte to come later than the first."""
    return figures.get("mean_complete_ms", 0) > 1.01 * figures.get("mean_access_delay_ms", 0)


class Metric(NamedTuple):
    """A figure of the summary: its name for a reader, and where it is shown."""

    name: str  # on an axis, and in a sentence
    place: ShownIn = ShownIn.NOWHERE
    heading: str = ""  # for a narrow column, in place of the name
    # Decides whether a run shows it. By default any value but zero is shown.
    only_with: Callable[[Figures], object] | None = None


_LINK_FIGURES = {"bytes": "bytes", "saving": "saving", "peak_bit_s": "peak", "p95_bit_s": "p95"}

# In the order of their columns. A feature shows a number of the summary by adding its line.
METRICS = {
    "mean_access_delay_ms": Metric("mean access delay", ShownIn.MEANS, "mean delay", bool),
    "hit_ratio": Metric("hit ratio", ShownIn.MEANS, only_with=bool),
    "joined_share": Metric("share of delayed hits", ShownIn.MEANS | ShownIn.EXTRAS, "delayed hits"),
    **{f"access_delay_ms.p{rank}": Metric(f"p{rank} access delay", heading=f"p{rank} delay") for rank in (50, 90, 99)},
    "access_delay_ms.p95": Metric("p95 access delay", ShownIn.MEANS, "p95 delay"),
    "mean_complete_ms": Metric("mean completion time", ShownIn.MEANS | ShownIn.EXTRAS, "mean completion", _differs),
    **{
        f"completion_ms.p{rank}": Metric(f"p{rank} completion time", heading=f"p{rank} completion")
        for rank in (50, 90, 99)
    },
    "completion_ms.p95": Metric("p95 completion time", ShownIn.MEANS | ShownIn.EXTRAS, "p95 completion", _differs),
    "origin_bytes": Metric("bytes from the origin", ShownIn.MEANS, "from origin", bool),
    "backhaul_bytes": Metric("backhaul"),
    "fill_bytes": Metric("fills", ShownIn.EXTRAS),
    "control_messages": Metric("control messages", ShownIn.EXTRAS, "messages"),
    "misled_fetches": Metric("misled fetches", ShownIn.EXTRAS, "misled"),
    "freshness.revalidations": Metric("revalidations", ShownIn.MEANS | ShownIn.EXTRAS),
    "freshness.purges": Metric("purged copies", ShownIn.EXTRAS, "purged"),
    "freshness.outdated_share": Metric("share of outdated answers", ShownIn.MEANS | ShownIn.EXTRAS, "outdated"),
    "mean_download_s": Metric("mean download time", ShownIn.MEANS | ShownIn.EXTRAS, "download"),
    "radio.mean_rate_bit_s": Metric("mean user rate", ShownIn.MEANS | ShownIn.EXTRAS, "user rate"),
    "video.mean_stall_s": Metric("stall time of a viewing", ShownIn.MEANS, "stall time", bool),
    "video.mean_bitrate_bit_s": Metric("mean bit rate", ShownIn.MEANS, "bit rate"),
    "video.mean_startup_s": Metric("mean start-up delay", ShownIn.MEANS, "start-up"),
    "video.mean_stalls": Metric("stalls of a viewing", heading="stalls"),
    "video.mean_switches": Metric("switches of a viewing", heading="switches"),
    "video.viewings": Metric("viewings"),
    "video.stalled_share": Metric("share of viewings that stalled", heading="that stalled"),
    "video.lost_segments": Metric("lost segments, in all"),
    "failed": Metric("failed requests", ShownIn.EXTRAS, "failed"),
    "saving.delay": Metric("saving in access delay", ShownIn.SAVINGS, "delay saved", bool),
    "saving.completion": Metric("saving in completion time", ShownIn.SAVINGS, "completion saved", _differs),
    "saving.origin_bytes": Metric("saving in the origin's bytes", ShownIn.SAVINGS, "origin's bytes saved", bool),
    "saving.transit_p95": Metric("saving in the transit's p95", heading="transit's p95 saved"),
    "saving.stall": Metric("saving in stall time", heading="stall time saved"),
    "cost.total": Metric("cost of a month", ShownIn.MEANS | ShownIn.SAVINGS, "cost of a month", bool),
    "cost.storage": Metric("cost of the storage", ShownIn.LINKS),
    "cost.sites": Metric("cost of the sites", ShownIn.LINKS),
    "cost.transit": Metric("cost of the transit", ShownIn.LINKS),
    "placed_bytes": Metric("bytes placed before the run", ShownIn.SAVINGS, "placed before"),
    "within.first_byte_share": Metric("first bytes within {within}", ShownIn.SAVINGS, "begun within {within}", bool),
    "within.complete_share": Metric("last bytes within {within}", ShownIn.SAVINGS, "done within {within}", _differs),
    "worst_cell.mean_access_delay_ms": Metric("mean access delay of the worst cell", ShownIn.SAVINGS, "worst cell"),
    "fairness": Metric("Jain's index of the cells' delays", ShownIn.SAVINGS, "fairness"),
    "mean_expected_ms": Metric("mean expected delay"),
    "mean_distance_ms": Metric("mean distance"),
    "byte_hit_ratio": Metric("byte hit ratio"),
}
_QUANTITIES = (MILLISECONDS, BYTES, BITS_PER_SECOND, PER_SECOND, SHARE)


@dataclass(frozen=True)
class Scale:
    """The name and the unit under which a quantity is drawn."""

    name: str
    unit: str = ""
    size: float = 1  # the unit's size
    is_saving: bool = False
    most: float = math.inf  # in the unit: what no value can exceed

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    def with_unit(self, number: str) -> str:
        return number + self.unit if self.unit in ("%", "") else f"{number} {self.unit}"


def shown(place: ShownIn, runs: Sequence[Figures]) -> list[str]:
    links = (f"link_classes.{link}.{figure}" for link in link_classes_in(runs) for figure in _LINK_FIGURES)
    return [
        key
        for key, metric in (METRICS | _described(links)).items()
        if place & metric.place and any(key in run and (metric.only_with or itemgetter(key))(run) for run in runs)
    ]


def _described(keys: Iterable[str]) -> dict[str, Metric]:
    """Describes those of these figures that are known. Classes of links are not listed, as a network names its own."""
    metrics = {}
    for key in keys:
        match key.split("."):
            case ["link_classes", link, figure] if figure in _LINK_FIGURES:
                metrics[key] = Metric(f"{link.replace('_', ' ')}: {_LINK_FIGURES[figure]}", ShownIn.LINKS)
            case _ if key in METRICS:
                metrics[key] = METRICS[key]
    return metrics


def link_classes(runs: Sequence[Figures]) -> dict[str, str]:
    """Returns the classes of link that some run has, with their names."""
    return {key: key.replace("_", " ") for key in link_classes_in(runs)}


def headline(runs: Sequence[Figures]) -> str:
    """Returns the figure that these runs are ranked by."""
    available = shown(ShownIn.MEANS, runs)
    if "video.mean_stall_s" in available:
        smooth_runs = sum(stall_count(run) < FEW_STALLS for run in runs)
        can_rank_by_stalls = smooth_runs < min(2, len(runs)) or "video.mean_bitrate_bit_s" not in available
        return "video.mean_stall_s" if can_rank_by_stalls else "video.mean_bitrate_bit_s"
    return next((key for key in ("mean_download_s", "mean_complete_ms") if key in available), "mean_access_delay_ms")


def stall_count(run: Figures) -> int:
    return round(run.get("video.mean_stalls", 0) * run.get("video.viewings", 0))


def better_sign(metric: str) -> int:
    """Returns 1 if less of this figure is better, -1 if more is, and 0 if neither is."""
    if _is_saving(metric) or metric.endswith(("hit_ratio", "rate_bit_s", "fairness", "byte_share", "complete_share")):
        return 1 if metric.startswith("fidelity.") else -1
    return 1 if _described([metric]) and metric not in ("joined_share", "placed_bytes", "video.viewings") else 0


def metric_scale(metric: str, values: Iterable[float], within: str = "run.within") -> Scale:
    name = _described([metric]).get(metric, Metric("")).name.format(within=within) or metric
    if _is_saving(metric) or (metric.startswith("within.") and metric.endswith("_share")):
        return Scale(name, "%", 0.01, _is_saving(metric), most=100)
    if metric.endswith(("_ratio", "_share")):
        return Scale(name, most=1)
    for ending, dimension in ((("_bytes", ".bytes"), BYTES), ("_bit_s", BITS_PER_SECOND)):
        if metric.endswith(ending):
            return in_best_unit(name, dimension, max(map(abs, values), default=0))
    unit = re.search(r"_(ms|s)(\.|$)", metric)
    return Scale(name, unit[1] if unit and metric in METRICS else "")


def scale_in(metric: str, runs: Sequence[Figures]) -> Scale:
    return metric_scale(metric, (run.get(metric, 0) for run in runs), _within(runs))


def page_scale(metric: str, runs: Sequence[Figures]) -> Scale:
    """Returns the scale for a page, where every ratio is a percentage."""
    scale = scale_in(metric, runs)
    return Scale(scale.name, "%", 0.01, most=100) if scale.most == 1 else scale


def _within(runs: Sequence[Figures]) -> str:
    limits = {run["within.ms"] for run in runs if "within.ms" in run}
    return MILLISECONDS.brief(limits.pop()) if len(limits) == 1 else "run.within"


def columns(metrics: Iterable[str], runs: Sequence[Figures]) -> dict[str, list[str]]:
    """Returns each run's figure as text, by heading."""
    by_heading = {}
    for key in metrics:
        scale = scale_in(key, runs)
        heading = _described([key])[key].heading.format(within=_within(runs)) or scale.name
        by_heading[f"{heading} ({scale.unit})" if scale.unit in ("ms", "s") else heading] = [
            written(key, run.get(key)) for run in runs
        ]
    return by_heading


def written(metric: str, value: float | None) -> str:
    """Writes a figure with its unit, unless that is one of time."""
    if _is_saving(metric):
        return wording.saving(value)
    forms = {("bytes",): wording.size, ("_bit_s",): wording.rate, ("_share", "_ratio"): wording.percent}
    for endings, form in forms.items():
        if metric.endswith(endings):
            return form(value)
    return wording.number(value) if re.search(r"_(ms|s)(\.|$)|fairness|mean|^cost", metric) else wording.count(value)


def _is_saving(metric: str) -> bool:
    return "saving" in metric.split(".")


def key_scale(key: str, typed: Sequence[str]) -> tuple[Scale, list[float]] | None:
    """Returns the values in the scale's unit, or None unless they are all numbers or all quantities of one kind."""
    with suppress(ValueError):
        numbers = [float(text) for text in typed]
        return (Scale(key), numbers) if all(map(math.isfinite, numbers)) else None
    for dimension in _QUANTITIES:
        with suppress(ValueError):
            amounts = [dimension.read(text) for text in typed]
            scale = in_best_unit(key, dimension, min(filter(None, amounts), default=0))
            return scale, [amount / scale.size for amount in amounts]
    return None


def in_best_unit(name: str, dimension: Dimension, amount: float) -> Scale:
    unit = dimension.brief(amount).split()[1]
    return Scale(name, unit, float(dimension.factors[unit]))
