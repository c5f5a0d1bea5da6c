"""Means over seeds, with their confidence intervals."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import t as student


class Estimate(NamedTuple):
    mean: float
    ci95: float | None  # half the width of the 95% confidence interval; None where nothing varies

    @classmethod
    def of(cls, by_seed: ArrayLike) -> "Estimate":
        values = np.atleast_1d(np.asarray(by_seed, np.float64))
        if (values == values[0]).all():  # an interval of no width would claim certainty
            return cls(float(values[0]), None)
        return cls(
            float(values.mean()), float(student.ppf(0.975, len(values) - 1) * values.std(ddof=1) / len(values) ** 0.5)
        )
