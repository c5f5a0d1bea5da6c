"""The distributions from which objects' sizes are drawn."""

from math import log
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from edgebed.common.seeds import stream
from edgebed.common.settings import Bytes
from edgebed.common.units import BYTES
from edgebed.workloads.base import WorkloadSettings

_USUAL_SHAPE = 1.0
_LARGEST = 10**18


class DrawnSizes(WorkloadSettings):
    """The keys of a workload that makes its own objects. A size does not depend on the object's popularity."""

    size_law: Literal["uniform", "pareto", "lognormal"] | None = None
    size_max: Bytes | None = None
    size_shape: Annotated[float, Field(ge=0.01, le=10)] | None = None

    @model_validator(mode="after")
    def _describes_a_law(self) -> "DrawnSizes":
        if self.size_max and self.size_max < self.size:
            raise ValueError(f"size_max is below size, which is {BYTES.write(self.size)}. Raise it, or lower size")
        if self.size_law in ("uniform", "pareto") and not self.size_max:
            raise ValueError(f'size_law = "{self.size_law}" needs the largest size. Add size_max = "4MB"')
        if self.size_shape and self.size_law in (None, "uniform"):
            raise ValueError('size_shape needs size_law = "pareto" or "lognormal". Add one, or remove it')
        return self

    def mean_size(self) -> float:
        """Estimates the law's mean from a fixed sample, so that it is the same for every seed."""
        return float(self.draw_sizes(10_000, seed=0).mean(dtype=np.float64))

    def draw_sizes(self, count: int, seed: int) -> NDArray[np.int64]:
        random, shape = stream(seed, "sizes"), self.size_shape or _USUAL_SHAPE
        if self.size_law in (None, "uniform"):
            return random.integers(self.size, self.size_max or self.size, count, endpoint=True)
        quantiles, largest = random.random(count), self.size_max or _LARGEST
        if self.size_law == "pareto":
            factors = (1 - quantiles * (1 - (self.size / largest) ** shape)) ** (-1 / shape)
        else:
            from scipy.special import ndtr, ndtri  # slow to import

            factors = np.exp(shape * ndtri(quantiles * ndtr(log(largest / self.size) / shape)))
        return np.asarray(np.rint(self.size * factors).clip(1, largest), np.int64)
