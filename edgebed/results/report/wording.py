"""Figures and names as a reader sees them."""

import math
from collections.abc import Sequence
from pathlib import Path

from edgebed.common.units import BITS_PER_SECOND, BYTES

NOTHING = "–"


def number(value: float | None) -> str:
    """Writes a number with at least three significant digits, and no exponent unless it is tiny."""
    if value is None:
        return NOTHING
    if value == 0 or abs(value) < 1e-4:
        return f"{value:.2g}"
    return f"{value:,.{decimals(value)}f}"


def decimals(value: float) -> int:
    if abs(value) >= 10_000 or not value:
        return 0
    return max(1, 2 - math.floor(math.log10(abs(value))))


def decimals_beside(value: float, interval: float) -> int:
    """Returns the decimals for a value, with up to two more where the interval would read as zero."""
    usual = decimals(value)
    return next((digits for digits in (usual, usual + 1) if round(interval, digits) or not interval), usual + 2)


def tenths(value: float | None) -> str:
    return NOTHING if value is None else f"{value:.1f}"


def count(value: float | None) -> str:
    return NOTHING if value is None else f"{value:,.0f}"


def percent(share: float | None) -> str:
    return NOTHING if share is None else f"{share:.1%}"


def saving(share: float | None) -> str:
    return f"cost {-share:.1%}" if share and round(share, 3) < 0 else percent(share and abs(share))


def size(amount: float | None) -> str:
    return NOTHING if amount is None else BYTES.brief(amount)


def rate(bit_s: float | None) -> str:
    return NOTHING if bit_s is None else BITS_PER_SECOND.brief(bit_s)


def short_names(folders: Sequence[Path]) -> list[str]:
    """Returns the fewest last parts of the paths that tell them apart."""
    paths = [folder.resolve().parts for folder in folders]
    for length in range(1, max(map(len, paths)) + 1):
        names = [Path(*parts[-length:]).as_posix() for parts in paths]
        if len(set(names)) == len(names):
            break
    return names
