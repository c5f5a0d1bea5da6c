"""The built-in rules for choosing a user's cell, which any scheme can take by its keys `association` and `beta`."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Annotated, Literal

from pydantic import Field, model_validator

from edgebed.common.settings import Settings

DEFAULT_BETA = 0.1


class CellRule(Settings):
    """The rule by which an arriving user is associated with a cell."""

    association: Literal["maxchn", "maxrate", "mindelay", "cars"] | None = None
    beta: Annotated[float, Field(ge=0)] | None = None

    @model_validator(mode="after")
    def _beta_has_a_use(self) -> "CellRule":
        if self.beta is not None and self.association != "cars":
            raise ValueError('only CARS has a beta. Add association = "cars", or remove it')
        return self

    def choose(self, rates: Sequence[float], users: Sequence[int], delays_ms: Sequence[float]) -> int:
        """Returns the cell with the highest score. Ties go to the higher rate, then to the lower cell."""
        weight = (DEFAULT_BETA if self.beta is None else self.beta) if self.association == "cars" else 0

        def score(cell: int) -> float:
            if self.association in (None, "maxchn"):
                return rates[cell]
            if self.association == "mindelay":
                return -delays_ms[cell]
            return math.log(rates[cell]) - crowding(users[cell]) - weight * delays_ms[cell]

        in_range = (cell for cell, rate in enumerate(rates) if rate)
        return max(in_range, key=lambda cell: (score(cell), rates[cell]))


@cache
def crowding(users: int) -> float:
    """Returns how much one more user lowers the sum of the logarithms of a cell's rates."""
    return (users + 1) * math.log(users + 1) - users * math.log(users) if users else 0.0
