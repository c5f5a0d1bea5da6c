"""What a folder of `edgebed size` says: its sentences and its tables."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from edgebed.common.units import MILLISECONDS
from edgebed.results.caveats import about_method
from edgebed.results.folder import SIZE, SWEEP
from edgebed.results.intervals import Estimate
from edgebed.results.reading import checked, read_json, read_scenario, read_sweep
from edgebed.results.report import wording
from edgebed.results.report.findings import (
    Contender,
    Finding,
    about_gap,
    about_savings,
    amount,
    basis,
    listed,
    rank,
    with_interval,
)
from edgebed.results.report.metrics import Scale, better_sign, columns, scale_in
from edgebed.results.schema import Stored, numbers_of

NO_CACHE, COST = "no cache", "cost.total"
_DELAY = "mean_access_delay_ms"
_OTHER_MEASURES = ("saving.delay", "saving.origin_bytes", "saving.transit_p95", "saving.stall")
_ENGINES = {"model": "modelled", "emulate": "emulated"}


class Mean(Stored):
    """A mean with its interval, as size.json has it."""

    mean: float
    ci95: float | None

    @property
    def estimate(self) -> Estimate:
        return Estimate(self.mean, self.ci95)


class Trial(Mean):
    """One split of storage that was run, and its result."""

    storage: int
    caches: dict[str, int]
    by_seed: list[float]
    at_most: int = 0
    reached: bool | None = None
    savings: dict[str, Mean] = Field(default_factory=dict)  # what an entry of `splits` saves, on each measure


class SizedScheme(Trial):
    """One scheme's answer, with the curve and the splits that led to it."""

    scheme: str
    storage_range: tuple[int, int | None] | None
    figures: dict[str, Mean]
    curve: list[Trial]
    splits: list[Trial]
    refused: str | None


class SizeAnswer(Stored):
    """The content of size.json."""

    format: Literal[1]
    metric: str
    target: float | None
    target_metric: str | None = None  # where it is missing, the target is one of `metric`
    budget: int | None
    knee: int | None
    unit: Literal["bytes", "objects"]
    catalogue: Annotated[int, Field(gt=0)]
    tiers: Annotated[dict[str, int], Field(min_length=1)]
    schemes: Annotated[list[SizedScheme], Field(min_length=1)]  # the best first
    has_own_caches: bool = False
    search_pace: str | None = None
    no_cache: dict[str, Mean]
    verified: dict[str, dict[str, dict[str, Any]]] | None


class _Facts(Stored):
    """The part of sweep.json that the page of `size` needs."""

    notes: list[str]
    complete: bool


def _means(figures: Mapping[str, Mean]) -> dict[str, float]:
    return {name: figure.mean for name, figure in figures.items()}


@dataclass(frozen=True)
class Sizing:
    """A folder of `edgebed size` as it was read, with the sentences and tables that describe it."""

    answer: SizeAnswer
    scenario: str
    settings: dict[str, str]
    facts: _Facts

    @classmethod
    def read(cls, folder: Path) -> "Sizing":
        facts = checked(_Facts, read_sweep(folder), folder / SWEEP)
        return cls(read_json(SizeAnswer, folder / SIZE), *read_scenario(folder), facts)

    @property
    def best(self) -> SizedScheme:
        return self.answer.schemes[0]

    @property
    def scale(self) -> Scale:
        return scale_in(self.answer.metric, [_means(self.best.figures)])

    @property
    def is_by_cost(self) -> bool:
        return self.answer.metric == COST

    def alone(self) -> dict[str, Trial]:
        """Returns, by tier, the best scheme's best split that uses no other tier."""
        trials: dict[str, Trial] = {}
        for trial in sorted(self.best.splits, key=lambda trial: better_sign(self.answer.metric) * trial.mean):
            in_use = [tier for tier, size in trial.caches.items() if size]
            if len(in_use) == 1:
                trials.setdefault(in_use[0], trial)
        return {tier: trials[tier] for tier in self.answer.tiers if tier in trials}

    def size(self, storage: float) -> str:
        count = f"{storage:,.0f} {'object' if storage == 1 else 'objects'}"
        return wording.size(storage) if self.answer.unit == "bytes" else count

    def where(self, trial: Trial) -> str:
        """Returns words like "20 MB in each of 7 edge caches and 60 MB in the core cache"."""
        places = {
            tier: f"each of {count:,} {tier} caches" if count > 1 else f"the {tier} cache"
            for tier, count in self.answer.tiers.items()
        }
        return listed(
            [f"{self.size(size)} in {places.get(tier)}" for tier, size in trial.caches.items() if size] or ["no cache"]
        )

    def finding(self) -> Finding:
        best = self.best
        means = [_means(sized.figures) for sized in self.answer.schemes]
        savings = about_savings(Contender(best.scheme, means[0], {})) if best.storage else ()
        refused = [
            f"Some splits were left out for {sized.scheme}: {sized.refused}"
            for sized in self.answer.schemes
            if sized.refused
        ]
        return Finding(
            [
                *(self._cheapest() if self.is_by_cost else self._conclusion()),
                *savings,
                *self._delay(),
                *self._cost(),
                *self._rivals(),
                *self._other_winners(),
                *self._whole_catalogue(),
                *self._verification(),
            ],
            [*basis(self.settings, means), *self._assumptions(), self._about_seeds(), *refused],
        )

    def table(self) -> list[tuple[str, list[str]]]:
        """Returns the terminal's table, which is also the page's first: columns with a row for each scheme."""
        schemes = self.answer.schemes
        by_tier = [
            (tier if count == 1 else f"each {tier}", [self.size(sized.caches.get(tier, 0)) for sized in schemes])
            for tier, count in self.answer.tiers.items()
        ]
        missed = ["no" if sized.reached is False else "yes" for sized in schemes]
        return [
            ("scheme", [sized.scheme for sized in schemes]),
            (self.scale.name, [self._value(sized) for sized in schemes]),
            ("storage", [self.size(sized.storage) for sized in schemes]),
            *by_tier,
            *([("reaches the target", missed)] if "no" in missed else []),
        ]

    def verified(self) -> list[tuple[str, list[str]]]:
        """Returns columns with a row for each scheme and engine."""
        engines = self.answer.verified or {}
        runs = {
            f"{NO_CACHE if place == 0 else label}, {_ENGINES.get(engine)}": by_label[label]
            for place, label in enumerate(next(iter(engines.values()), ()))
            for engine, by_label in engines.items()
            if label in by_label
        }
        numbers = list(map(numbers_of, runs.values()))
        wanted = ("mean_access_delay_ms", "mean_complete_ms", "hit_ratio", "origin_bytes", "saving.delay")
        compared = [] if self.is_by_cost else [self.answer.metric]  # a busy stretch is no guide to a month
        failed = ["failed"] if any(figures.get("failed") for figures in numbers) else []
        by_heading = columns(dict.fromkeys([*wanted, *compared, *failed]), numbers)
        verdicts = [str(run.get("fidelity.verdict") or "modelled") for run in runs.values()]
        return [("run", list(runs)), *by_heading.items(), ("fidelity", verdicts)] if runs else []

    def _conclusion(self) -> Iterator[str]:
        answer, best, size = self.answer, self.best, self.size
        gives = f"{best.scheme} {self._gives(best)}"
        if answer.target is not None and not best.reached:
            yield f"No cache reaches {self._goal()}, even with the whole catalogue in every one."
            yield f"At best {gives}, with {self.where(best)}." if best.storage else "No cache does better than none."
        elif not best.storage:
            is_target = answer.target is not None
            yield (
                f"It takes no cache to reach {self._goal()}."
                if is_target
                else "No cache that was tried saves anything."
            )
        elif answer.target is not None:
            yield f"It takes {size(best.storage)} to reach {self._goal()}: {best.scheme}, with {self.where(best)}."
            if best.storage_range:
                least, most = best.storage_range
                upper = f"to {size(most)}" if most is not None else "to more than any that was tried"
                yield f"By the 95% interval over seeds, it takes from {size(least)} {upper}."
        elif answer.budget:
            yield f"With {size(answer.budget)}, put {self.where(best)}: {gives}."
            if best.storage < 0.95 * answer.budget:
                yield f"That is {size(best.storage)}, as no split that uses more did better."
        else:
            yield f"The knee is at {size(best.storage)}. With {self.where(best)}, {gives}."

    def _cheapest(self) -> Iterator[str]:
        best, target = self.best, self.answer.target
        if best.reached is False:
            yield f"No deployment that was tried reaches {self._goal()}."
            yield f"The nearest is {best.scheme}, with {self.where(best)}."
        elif not best.storage:
            yield "No cache pays." if target is None else f"No cache pays, and it takes none to reach {self._goal()}."
        else:
            aim = "deployment" if target is None else f"way to reach {self._goal()}"
            yield f"The cheapest {aim} is {best.scheme}, with {self.where(best)}."

    def _delay(self) -> Iterator[str]:
        before, after = (figures.get(_DELAY) for figures in (self.answer.no_cache, self.best.figures))
        if before and after and self.best.storage:
            scale = scale_in(_DELAY, [_means(self.answer.no_cache)])
            yield f"The mean access delay goes from {amount(before.mean, scale)} to {amount(after.mean, scale)}."

    def _cost(self) -> Iterator[str]:
        figures, without = self.best.figures, self.answer.no_cache.get(COST)
        if COST not in figures or without is None:
            return
        scale = scale_in(COST, [])
        total = with_interval(figures[COST].estimate, scale)
        if not (figures["cost.storage"].mean or figures["cost.sites"].mean):
            yield f"A month costs {total}, all for transit."
            return
        parts = [
            f"{amount(figures[f'cost.{part}'].mean, scale)} for {part}" for part in ("storage", "sites", "transit")
        ]
        yield f"A month costs {total}: {listed(parts)}. With no cache it costs {amount(without.mean, scale)}."

    def _other_winners(self) -> Iterator[str]:
        """Names another scheme's answer, or a tier alone, that wins on another measure beyond both intervals."""
        best, *others = self.answer.schemes
        contenders = {f"{other.scheme}, with {self.where(other)},": other.figures for other in others}
        if not self.is_by_cost:  # by cost, a tier alone has another amount of storage than the answer
            contenders |= {f"The {tier} tier alone": trial.savings for tier, trial in self.alone().items()}
        for metric in _OTHER_MEASURES:
            rivals = {name: figures[metric] for name, figures in contenders.items() if metric in figures}
            if metric == self.answer.metric or metric not in best.figures or not rivals:
                continue
            name = max(rivals, key=lambda name: rivals[name].mean)
            ours, theirs = best.figures[metric], rivals[name]
            if theirs.mean - ours.mean > max(0.005, (ours.ci95 or 0) + (theirs.ci95 or 0)):
                subject = _subject(scale_in(metric, []))
                yield f"{name} saves more of the {subject}: {theirs.mean:.1%} against {ours.mean:.1%}."

    def _assumptions(self) -> Iterator[str]:
        yield "All caches of a tier have one size, and none fails."
        if self.answer.has_own_caches:
            yield "Nodes with a `cache` of their own keep it, and the storage leaves those out."
        if COST in self.best.figures:
            yield "Every part of a month of 30 days is taken to be like the measured requests."
        if self.answer.search_pace not in (None, self.settings.get("run.pace")):
            yield "The search ran at sequential pace, and every figure here comes from a run at the scenario's own."

    def _whole_catalogue(self) -> Iterator[str]:
        if self.answer.knee:
            ends = (candidate.curve[-1] for candidate in self.answer.schemes if candidate.curve)
            last = max(ends, key=lambda candidate: candidate.mean, default=self.best)
            yield f"Room for the whole catalogue, {self.size(self.answer.catalogue)}, saves {self._value(last)}."

    def _rivals(self) -> Iterator[str]:
        best, *others = self.answer.schemes
        if not others or not best.storage:
            return
        if best.reached and not self.is_by_cost:
            upper = best.storage_range[1] if best.storage_range else best.storage
            tied = [rival.scheme for rival in others if rival.reached and _least(rival) <= (upper or rival.storage)]
            if tied:
                yield f"{best.scheme} ties with {listed(tied)}, as their intervals overlap."
            elif others[0].reached:
                yield f"The next scheme, {others[0].scheme}, takes {self.size(others[0].storage)}."
            if missed := [rival.scheme for rival in others if not rival.reached]:
                yield f"No storage is enough for {listed(missed)}."
            return
        others = [scheme for scheme in others if scheme.reached == best.reached]
        sign = better_sign(self.answer.metric)
        contenders = [
            Contender(rival.scheme, {"": rival.mean}, dict(enumerate(rival.by_seed))) for rival in (best, *others)
        ]
        first, tied_with, second = rank(contenders, "", sign)
        if tied_with:
            yield f"{best.scheme} ties with {listed([rival.label for rival in tied_with])}."
        elif second:
            scale = replace(self.scale, unit=self.scale.unit.replace("%", "points"))
            yield about_gap(first, second, scale, f"{len(best.by_seed)} seeds")

    def _verification(self) -> Iterator[str]:
        runs = [by_scheme.get(self.best.scheme, {}) for by_scheme in (self.answer.verified or {}).values()]
        metric = "saving.delay" if self.is_by_cost else self.answer.metric
        if len(runs) == 2 and all(metric in numbers_of(run) for run in runs):
            scale = scale_in(metric, [numbers_of(runs[0])])
            modelled, emulated = (amount(run[metric], scale) for run in runs)
            yield (
                f"On {self.verified_part}, the {scale.name} is {emulated} on real transfers "
                f"({runs[1].get('fidelity.verdict')}), and {modelled} in the model."
            )

    @property
    def verified_part(self) -> str:
        run = (self.answer.verified or {}).get("model", {}).get(self.best.scheme, {})
        count, whole = run.get("requests", 0), self.best.figures["requests"].mean
        return f"the first seed's busiest {count:,} requests" if count < 0.9 * whole else "the first seed's requests"

    @property
    def testbed(self) -> str:
        run = (self.answer.verified or {}).get("emulate", {}).get(self.best.scheme, {})
        return about_method(run)

    def _about_seeds(self) -> str:
        if any(figure.ci95 for name, figure in self.best.figures.items() if name != "scheme_cpu_s"):
            return f"± is the 95% interval over {len(self.best.by_seed)} seeds."
        return "The seeds changed nothing." if len(self.best.by_seed) > 1 else "One seed gives no interval."

    def _value(self, trial: Mean) -> str:
        return with_interval(trial.estimate, self.scale)

    def _gives(self, trial: Mean) -> str:
        if self.scale.is_saving:
            return f"saves {self._value(trial)} of the {_subject(self.scale)}"
        if self.answer.metric.startswith("within"):
            return f"serves {self._value(trial)} of the {self.scale.name}"
        return f"has a {self.scale.name} of {self._value(trial)}"

    def _goal(self) -> str:
        target, metric = self.answer.target or 0, self.answer.target_metric or self.answer.metric
        scale = scale_in(metric, [_means(self.best.figures)])
        if scale.is_saving:
            return f"a saving of {100 * target:g}% of the {_subject(scale)}"
        if metric.startswith("within"):
            return f"{100 * target:g}% of the {scale.name}"
        return f"a {scale.name} of {MILLISECONDS.brief(target)}"


def _subject(saving: Scale) -> str:
    return saving.name.removeprefix("saving in ").removeprefix("the ")


def _least(scheme: SizedScheme) -> int:
    return scheme.storage_range[0] if scheme.storage_range else scheme.storage
