"""Searches the capacities. More storage can be worse, and the figures jump, so an answer is always one that was run."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from statistics import fmean

from edgebed.results.intervals import Estimate
from edgebed.runs.size.storage import Sizes, Storage

Wanted = Mapping[str, set[Sizes]]  # by scheme
# By scheme and sizes: each seed's figure, signed so that more is better. Sizes that a scheme refuses are left out.
Gains = Mapping[str, Mapping[Sizes, Sequence[float]]]

_FEW_SPLITS, _MANY_SPLITS = 5, 17
_STEPS = ((1 / 8, 2), (1 / 16, 2), (1 / 32, 3), (1 / 64, 2), (1 / 128, 1))  # each with the number of starting points
_MOST_MOVES, _WORTH_A_MOVE = 4, 1e-3
_FLAT = 0.01  # Where no step loses this share of the gain, a shorter step has little to win.
_CURVE = (1 / 1024, 1 / 256, 1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1)  # of the catalogue
_PARTS = (3 / 4, 1 / 2, 1 / 4)  # of a budget
_FIRST_STRIDE, _LONGEST_STRIDE, _CLOSE_ENOUGH = 1.02, 1e6, 1.01  # factors of storage


class Search:
    """A search for the best capacities. All schemes go through its rounds together, which keeps the workers busy."""

    def __init__(self, storage: Storage, labels: Sequence[str], run: Callable[[Wanted], Gains]) -> None:
        self.totals: dict[str, set[float]] = {label: {0} for label in labels}  # whose splits were tried
        self.gains = run({label: {storage.nothing} for label in labels})
        self._storage, self._labels, self._run = storage, labels, run

    def try_out(self, wanted: Wanted) -> None:
        self.gains = self._run(wanted)

    def ranked(self, label: str, total: float = math.inf) -> list[Sizes]:
        """Returns the splits of at most this much, the best first. Of two that are equally good, the smaller is."""
        fitting = (sizes for sizes in self.gains[label] if self._storage.total(sizes) <= total)
        return sorted(fitting, key=lambda sizes: (-self.mean(label, sizes), self._storage.total(sizes), sizes))

    def best(self, label: str, total: float = math.inf) -> Sizes:
        return self.ranked(label, total)[0]

    def mean(self, label: str, sizes: Sizes) -> float:
        return round(fmean(self.gains[label][sizes]), 9)

    def reaching(self, label: str, goal: float, side: int = 0) -> Sizes | None:
        """Returns the least storage whose mean reaches the goal. A side of 1 or -1 takes an end of its interval."""
        for sizes in sorted(self.ranked(label), key=self._storage.total):
            margin = (Estimate.of(self.gains[label][sizes]).ci95 or 0) if side else 0
            if round(self.mean(label, sizes) + side * margin, 9) >= goal:
                return sizes
        return None

    def split(self, total: float) -> None:
        """Looks for each scheme's best use of at most this much."""
        totals = dict.fromkeys(self._labels, total)
        self._survey(totals, _MANY_SPLITS)
        self._survey_all(total * part for part in _PARTS)
        for step in _STEPS:
            self._refine(totals, [step])
            totals = {label: total for label in totals if not self._is_flat(label, total, step[0])}
        self._scale({label: self.best(label, total) for label in self._labels}, _PARTS)

    def knee(self) -> float:
        """Finds where the best scheme's curve lies highest above the straight line from its start to its end."""
        catalogue = self._storage.catalogue
        self._survey_all(catalogue * share for share in _CURVE)
        self._survey_all(self._knee() * factor for factor in (0.7, 1.4) if self._knee() * factor < catalogue)
        knee = self._knee()
        self.split(knee)
        return knee

    def least(self, goal: float) -> None:
        """Looks for each scheme's least storage whose gain is at least `goal`."""
        storage = self._storage
        total, most = storage.catalogue / 1024, storage.total(storage.everything)
        self.try_out({label: {storage.everything} for label in self._labels})
        while total < 2 * most:
            # It goes on for a step beyond the answer, for the curve.
            left = [label for label, need in self._needs(goal).items() if need > total / 4]
            self._survey(dict.fromkeys(left, min(total, most)))
            total *= 2

        for span, steps in ((1, _STEPS[:2]), (1 / 4, _STEPS[2:3]), (1 / 32, _STEPS[3:4])):
            totals = {label: need for label, need in self._needs(goal).items() if 0 < need < math.inf}
            while totals:
                self._refine(totals, steps)
                shapes = {label: self.best(label, total) for label, total in totals.items()}
                self._scale(shapes, [1 - span * eighths / 8 for eighths in range(1, 8)])
                # It goes on where the answer lay at the far end of that range.
                needs = self._needs(goal)
                totals = {
                    label: needs[label] for label in totals if 0 < needs[label] < totals[label] * (1 - 0.8 * span)
                }

    def least_like(self, label: str, shape: Sizes, goal: float) -> None:
        """Scales one split up or down, to the least that reaches the goal. No storage at all must fall short of it."""

        def reaches(factor: float) -> bool:
            sizes = self._storage.scaled(shape, factor)
            self.try_out({label: {sizes}})
            return sizes in self.gains[label] and self.mean(label, sizes) >= goal

        # The strides grow until the goal lies between two factors, which bisection then brings together.
        starts_above, last, stride = reaches(1), 1.0, _FIRST_STRIDE
        while True:
            following = last / stride if starts_above else last * stride
            if reaches(following) != starts_above:
                break
            if stride > _LONGEST_STRIDE:
                return
            last, stride = following, stride * stride
        short, enough = sorted((last, following))
        while enough / short > _CLOSE_ENOUGH:
            middle = math.sqrt(short * enough)
            short, enough = (short, middle) if reaches(middle) else (middle, enough)

    def _needs(self, goal: float) -> dict[str, float]:
        answers = {label: self.reaching(label, goal) for label in self._labels}
        return {label: self._storage.total(sizes) if sizes else math.inf for label, sizes in answers.items()}

    def _knee(self) -> float:
        def gain(total: float) -> float:
            return max(self._gain(label, total) for label in self._labels)

        catalogue = self._storage.catalogue
        slope = (gain(catalogue) - gain(0)) / catalogue
        return max(sorted(set().union(*self.totals.values())), key=lambda total: round(gain(total) - slope * total, 9))

    def _survey_all(self, totals: Iterable[float]) -> None:
        for total in list(totals):
            self._survey(dict.fromkeys(self._labels, total))

    def _survey(self, totals: Mapping[str, float], splits: int = _FEW_SPLITS) -> None:
        self.try_out({label: self._storage.splits(total, splits) for label, total in totals.items()})
        for label, total in totals.items():
            self.totals[label].add(total)

    def _refine(self, totals: Mapping[str, float], steps: Iterable[tuple[float, int]]) -> None:
        """Improves the best splits by a pattern search.

        It starts from several of the best points, as one may be a false peak.
        """
        for step, starts in steps:
            moving = dict(totals)
            for _ in range(_MOST_MOVES):
                before = {label: self._gain(label, total) for label, total in moving.items()}
                self.try_out({label: self._around(label, total, step, starts) for label, total in moving.items()})
                gained = {label: self._gain(label, totals[label]) - gain for label, gain in before.items()}
                moving = {
                    label: totals[label] for label in moving if gained[label] > _WORTH_A_MOVE * abs(before[label])
                }

    def _is_flat(self, label: str, total: float, step: float) -> bool:
        near = self._around(label, total, step, 1).intersection(self.gains[label])
        gain = self._gain(label, total)
        return all(gain - self.mean(label, sizes) < _FLAT * abs(gain) for sizes in near)

    def _around(self, label: str, total: float, step: float, starts: int) -> set[Sizes]:
        best = self.ranked(label, total)[:starts]
        return {near for sizes in best for near in self._storage.neighbours(sizes, total, step)}

    def _gain(self, label: str, total: float) -> float:
        return self.mean(label, self.best(label, total))

    def _scale(self, shapes: Mapping[str, Sizes], factors: Sequence[float]) -> None:
        scaled = self._storage.scaled
        self.try_out({label: {scaled(sizes, factor) for factor in factors} for label, sizes in shapes.items()})
