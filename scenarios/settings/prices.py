"""The [prices] table: what caches and transit cost in a month, in the user's currency."""

import math
from collections.abc import Sequence
from typing import Annotated

from pydantic import BeforeValidator, Field, model_validator

from edgebed.common.errors import BadKey, suggest
from edgebed.common.settings import Settings

MONTH_S = 30 * 24 * 3600
GB = 1e9


def _read_by_tier(value: object) -> object:
    for price in value.values() if isinstance(value, dict) else [value]:
        if isinstance(price, bool) or not isinstance(price, int | float) or not 0 <= price < math.inf:
            raise ValueError(
                f"should be a number from 0 with no unit, or one for each tier, like {{ edge = 0.3 }}, not {price!r}"
            )
    return value


_ByTier = Annotated[float | dict[str, float], BeforeValidator(_read_by_tier)]
_Price = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class Prices(Settings):
    """The [prices] table: the monthly cost of storage, of sites and of transit."""

    storage_per_gb: Annotated[_ByTier, Field(examples=["0.05"])]
    per_site: _ByTier | None = None  # for each node that has a cache
    transit_per_mbit_s: _Price | None = None  # of the 95th percentile on the links to the origin
    transit_per_gb: _Price | None = None

    @model_validator(mode="after")
    def _has_one_price_of_transit(self) -> "Prices":
        if (self.transit_per_mbit_s is None) == (self.transit_per_gb is None):
            raise ValueError("needs one price of transit: transit_per_mbit_s for its p95, or transit_per_gb")
        return self

    def require_known_tiers(self, tiers: Sequence[str]) -> None:
        for name, prices in self._tables().items():
            unknown = [tier for tier in prices if tier not in tiers]
            if unknown:
                raise BadKey(f"prices.{name}.{unknown[0]}", f"unknown key. {suggest(unknown[0], tiers)}")

    def require_tier(self, tier: str) -> None:
        for name, prices in self._tables().items():
            if tier not in prices:
                raise BadKey(f"prices.{name}", f"has no price for {tier}, and there is no default. Add one, even 0.")

    def of_storage(self, tier: str, size: float) -> float:
        """Returns the price of this many bytes in a tier."""
        return _price_in(tier, self.storage_per_gb) * size / GB

    def of_site(self, tier: str) -> float:
        return _price_in(tier, self.per_site or 0)

    def _tables(self) -> dict[str, dict[str, float]]:
        """Returns the prices that are given as a table by tier, under the names of their keys."""
        return {name: prices for name, prices in self.table().items() if isinstance(prices, dict)}


def _price_in(tier: str, prices: float | dict[str, float]) -> float:
    return prices[tier] if isinstance(prices, dict) else prices
