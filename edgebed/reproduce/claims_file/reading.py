"""Finds in an experiment's runs the values that a user's figure or claim is about."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from edgebed.common.errors import BadKey, suggest
from edgebed.reproduce.claims_file.schema import Quantity
from edgebed.results.report.metrics import Scale, key_scale
from edgebed.runs.sweep.grid import Point
from edgebed.runs.sweep.plan import SweepPlan
from edgebed.runs.sweep.tables import BySeed, figures_of, paired

Runs = Mapping[Point, Mapping[str, BySeed]]


class Unmeasured(Exception):
    """The runs do not give the value. The message says why."""


@dataclass(frozen=True)
class Along:
    """The points of a reading as lines along one varied key."""

    scale: Scale
    lines: Mapping[str, list[tuple[float, Point]]]  # by the other keys' values; x rises


class QuantityReader:
    """Reads a quantity from an experiment's runs.

    The constructor checks the quantity against its experiment, before anything runs.
    """

    def __init__(self, quantity: Quantity, key: str, plans: Mapping[str, SweepPlan]) -> None:
        self.quantity, self._key = quantity, key
        if quantity.experiment is None and len(plans) > 1:
            raise BadKey(f"{key}.experiment", f"is missing. Choose from: {', '.join(plans)}.")
        self.experiment = next(iter(plans)) if quantity.experiment is None else quantity.experiment
        self._require_among("experiment", self.experiment, list(plans))
        self.plan = plans[self.experiment]
        labels = self.plan.grid.labels
        for name, value in quantity.at.items():
            self._require_varied("at", name)
            self._require_among(f"at.{name}", value, labels[name])
        self.points = [point for point in self.plan.scenarios if quantity.at.items() <= self._named(point).items()]
        self._require_metric()
        if quantity.baseline is not None:
            self.require_scheme("divided_by" if quantity.minus is None else "minus", quantity.baseline)

    def labels(self, point: Point) -> list[str]:
        return [choice.label for choice in self.plan.scenarios[point].schemes]

    def require_scheme(self, name: str, label: str) -> None:
        for point in self.points:
            self._require_among(name, label, self.labels(point))

    def along(self, name: str, varied: str) -> Along:
        """Returns the lines of points along which one key varies. `name` is the table's key whose value is `varied`."""
        self._require_varied(name, varied)
        if varied in self.quantity.at:
            raise BadKey(f"{self._key}.at", f"holds {varied} fixed, and {name} follows it. Remove it from at.")
        typed = self.plan.grid.labels[varied]
        numeric = key_scale(varied, typed)
        if not numeric:
            raise BadKey(
                f"{self._key}.{name}", f"needs numbers in one kind of unit, and {varied} has {', '.join(typed)}."
            )
        xs = dict(zip(typed, numeric[1], strict=True))
        lines: dict[str, list[tuple[float, Point]]] = {}
        for point in self.points:
            named = self._named(point)
            x = xs[named.pop(varied)]
            others = ", ".join(f"{key}={value}" for key, value in named.items() if key not in self.quantity.at)
            lines.setdefault(others, []).append((x, point))
        return Along(numeric[0], {others: sorted(line) for others, line in lines.items()})

    def by_seed(self, runs: Runs, point: Point, scheme: str) -> list[float]:
        """Returns the quantity's value for each seed, or one value where the seeds changed nothing."""
        quantity, place = self.quantity, self.plan.grid.place(point)
        sources = {label: runs[point][label] for label in (scheme, quantity.baseline) if label is not None}
        for label, series in sources.items():
            if len(series.of(quantity.metric)) < len(series):
                raise Unmeasured(f"{label}{place} gives no {quantity.metric} for some or all seeds")
        if quantity.baseline is None:
            values = list(sources[scheme].of(quantity.metric).values())
        else:
            pairs = paired(sources[scheme], sources[quantity.baseline], quantity.metric)
            if quantity.minus is None and not all(theirs for _, theirs in pairs):
                raise Unmeasured(f"{quantity.metric} of {quantity.baseline}{place} is 0, and cannot divide")
            values = [ours / theirs if quantity.minus is None else ours - theirs for ours, theirs in pairs]
        is_one_run = len(set(values)) == 1 and all(series.ignores_seeds for series in sources.values())
        return values[:1] if is_one_run else values

    def about_baseline(self) -> str:
        if self.quantity.baseline is None:
            return ""
        return f", {'divided by' if self.quantity.minus is None else 'minus'} that of {self.quantity.baseline}"

    def engines(self) -> str:
        return " and ".join(dict.fromkeys(self.plan.scenarios[point].run.engine for point in self.points))

    def popularity(self) -> str:
        return " and ".join(sorted({self.plan.scenarios[point].workload.popularity for point in self.points}))

    def _named(self, point: Point) -> dict[str, str]:
        return dict(zip(self.plan.grid.over, point, strict=True))

    def _require_metric(self) -> None:
        metric, blank = self.quantity.metric, self.plan.blank_summary(self.points[0])
        named_by_runs = ("counters.", *(f"{name}." for name, value in blank.items() if value == {}))
        if not metric.startswith(named_by_runs):
            numbers = [name for name, value in figures_of(blank).items() if not isinstance(value, str)]
            self._require_among("metric", metric, [name for name in numbers if f"{name}." not in named_by_runs])

    def _require_varied(self, name: str, varied: str) -> None:
        if varied not in (over := self.plan.grid.over):
            fix = suggest(varied, over) if over else f"Add it to experiments.{self.experiment}.over."
            raise BadKey(f"{self._key}.{name}", f"the experiment does not vary {varied}. {fix}")

    def _require_among(self, name: str, given: str, choices: Sequence[str]) -> None:
        if given not in choices:
            raise BadKey(f"{self._key}.{name}", f"there is no {given!r}. {suggest(given, choices)}")
