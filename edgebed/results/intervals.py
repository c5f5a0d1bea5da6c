"""Means over seeds, with their confidence intervals."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

# These follow the machine or the moments of arrival, even where the seed changes no request's outcome.
_INCIDENTAL = ("scheme_cpu_s", "link_window_s", ".peak_bit_s", ".p95_bit_s")


def are_repeats(by_seed: Iterable[Mapping[str, object]]) -> bool:
    first, *others = (
        {name: figure for name, figure in run.items() if not name.endswith(_INCIDENTAL)} for run in by_seed
    )
    return all(other == first for other in others)


class Estimate(NamedTuple):
    """A mean over seeds, with the half-width of its 95% confidence interval."""

    mean: float
    ci95: float | None  # half the width of the 95% confidence interval; None where nothing varies

    def over(self, unit: float) -> "Estimate":
        return Estimate(self.mean / unit, self.ci95 and self.ci95 / unit)

    def written(self, decimals: int, sign: str = "") -> str:
        """Returns text such as "1,204.3 ± 2.5". With a `sign` of "+", a mean above zero shows its sign."""
        mean = f"{self.mean:{sign if self.mean else ''},.{decimals}f}"
        return mean if self.ci95 is None else f"{mean} ± {self.ci95:,.{decimals}f}"

    @classmethod
    def of(cls, by_seed: ArrayLike) -> "Estimate":
        values = np.atleast_1d(np.asarray(by_seed, np.float64))
        if (values == values[0]).all():  # an interval of no width would claim certainty
            return cls(float(values[0]), None)
        from scipy.special import stdtrit  # Student's t. Importing scipy would slow every command's start

        return cls(
            float(values.mean()), float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / len(values) ** 0.5)
        )
