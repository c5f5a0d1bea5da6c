"""The ways in which storage can be given to the tiers of a network."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import Literal

import numpy as np

from edgebed.common.cache_size import CacheSize
from edgebed.common.errors import BadInput
from edgebed.common.units import BYTES
from edgebed.workloads.base import Workload

Sizes = tuple[int, ...]  # by tier: what each of its caches holds

_DIGITS = 3
_LEAST_SHARE = 1 / 256  # A tier with a smaller share of the storage gets none, as that is only left from rounding.
_ALIKE = 1 / 64  # Splits are alike if no tier differs by this share of the storage.


@dataclass(frozen=True)
class Storage:
    """Amounts are in `unit`, and are those of the whole trace where the workload is a sample."""

    tiers: Mapping[str, int]  # each with its number of caches
    unit: Literal["bytes", "objects"]
    catalogue: int
    smallest: int = 1  # a cache below this holds nothing
    grain: int = 1  # every object's size is a multiple of it

    @classmethod
    def of(cls, tiers: Mapping[str, int], workloads: Sequence[Workload], budget: CacheSize | None) -> "Storage":
        """Makes the storage for these workloads, of which each seed has one."""
        sampled, has_sizes = workloads[0].sampled, workloads[0].has_sizes
        if budget and budget.unit == "bytes" and not has_sizes:
            raise BadInput(
                '--budget is in bytes, and the trace has no sizes. Give objects, or set workload.size="10MB".'
            )
        if not has_sizes or (budget and budget.unit == "objects"):
            return cls(tiers, "objects", math.ceil(max(len(workload.sizes) for workload in workloads) / sampled))
        return cls(
            tiers,
            "bytes",
            math.ceil(max(workload.sizes.sum(dtype=np.float64) for workload in workloads) / sampled),
            math.ceil(max(workload.sizes.min() for workload in workloads) / sampled),
            math.gcd(*(int(np.gcd.reduce(workload.sizes)) for workload in workloads)) if sampled == 1 else 1,
        )

    @property
    def nothing(self) -> Sizes:
        return (0,) * len(self.tiers)

    @property
    def everything(self) -> Sizes:
        return (self.catalogue,) * len(self.tiers)

    def amount(self, budget: CacheSize) -> int:
        total, least = budget.limit(self.catalogue), self.smallest * min(self.tiers.values())
        if total < least:
            words = BYTES.brief(least) if self.unit == "bytes" else f"{least:,} objects"
            raise BadInput(
                f"--budget {budget.written()}: gives no tier room for an object, which takes {words}. Raise it."
            )
        return total

    def written(self, sizes: Sizes) -> dict[str, int | str]:
        """Returns the sizes as [caches] takes them."""
        pairs = zip(self.tiers, sizes, strict=True)
        return {tier: CacheSize(size, self.unit).written() if size else 0 for tier, size in pairs}

    def by_tier(self, sizes: Sizes) -> list[int]:
        return [size * count for size, count in zip(sizes, self.tiers.values(), strict=True)]

    def total(self, sizes: Sizes) -> int:
        return sum(self.by_tier(sizes))

    def fitted(self, amounts: Sequence[float]) -> Sizes:
        """Returns round sizes that take at most these amounts together. What a tier cannot use passes to the next."""
        counts, sizes, spare = list(self.tiers.values()), list(self.nothing), 0.0
        for tier in sorted(np.flatnonzero(amounts).tolist(), key=lambda tier: -counts[tier]):
            sizes[tier] = self.rounded((amounts[tier] + spare) / counts[tier])
            spare += amounts[tier] - sizes[tier] * counts[tier]
        return tuple(sizes)

    def splits(self, total: float, most: int) -> set[Sizes]:
        """Returns at most so many evenly spaced splits, unless the tiers alone are more."""
        count = len(self.tiers)
        parts = max((parts for parts in range(1, most) if math.comb(parts + count - 1, parts) <= most), default=1)
        return {self.fitted([total * share / parts for share in shares]) for shares in _shares(parts, count)}

    def alone(self, total: float) -> set[Sizes]:
        """Returns the splits that give all of `total` to one tier."""
        return {self.fitted([total * share for share in shares]) for shares in _shares(1, len(self.tiers))}

    def neighbours(self, sizes: Sizes, total: float, step: float) -> Iterator[Sizes]:
        """Yields the splits that are one step away.

        In each, a share of `total` has moved between two tiers, or between a tier and what is unused.
        """
        for giver, taker in permutations(range(len(sizes) + 1), 2):
            amounts = [*self.by_tier(sizes), total - self.total(sizes)]
            moved = min(amounts[giver], step * total)
            amounts[giver] -= moved
            amounts[taker] += moved
            yield self.fitted([amount if amount >= _LEAST_SHARE * total else 0 for amount in amounts[:-1]])

    def distinct(self, splits: Iterable[Sizes], total: float) -> list[Sizes]:
        """Returns these splits in their order, without those that hardly differ from an earlier one."""
        chosen: list[Sizes] = []
        for sizes in splits:
            gaps = (np.abs(np.subtract(self.by_tier(sizes), self.by_tier(other))).max() for other in chosen)
            if all(gap >= _ALIKE * total for gap in gaps):
                chosen.append(sizes)
        return chosen

    def scaled(self, sizes: Sizes, factor: float) -> Sizes:
        return self.fitted([amount * factor for amount in self.by_tier(sizes)])

    def rounded(self, size: float) -> int:
        """Rounds a cache's size down to three digits or to whole objects, and to no more than the catalogue."""
        whole = int(size + 1e-6)
        if whole >= self.catalogue:
            return self.catalogue
        grain = max(self.grain, 10 ** max(0, len(str(whole)) - _DIGITS))
        rounded = int(whole - whole % grain)
        return rounded if rounded >= self.smallest else 0


def _shares(parts: int, count: int) -> Iterator[tuple[int, ...]]:
    """Yields every way to write `parts` as a sum of so many whole numbers."""
    if count == 1:
        yield (parts,)
        return
    for first in range(parts + 1):
        yield from ((first, *rest) for rest in _shares(parts - first, count - 1))
