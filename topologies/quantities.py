"""Quantities in other programs' files, whose unit may stand in the value, in its heading, or nowhere."""

import re
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

from edgebed.common.units import BITS_PER_SECOND, MILLISECONDS, Dimension

_WORD_BOUNDARY = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")
_VALUE = re.compile(r"(.{0,400}[\d.])\s*([^\d\s.,]+)?")
_SHORT_RATE = re.compile(r"^([kKMG])b?$")  # as in "100M" and ns-2's "100Mb"


@dataclass(frozen=True, eq=False)
class Units:
    """Reads one kind of quantity, in the spellings that other programs give its units."""

    dimension: Dimension

    def known(self, written: str) -> str | None:
        """Returns the dimension's own spelling of a unit, or None. Letter case tells only bytes from bits."""
        exact = written.replace("Bps", "B/s")
        return exact if exact in self.dimension.factors else self._by_letters.get(_letters(written))

    def in_heading(self, heading: str, names: str) -> str | None:
        """Returns the unit after one of these names, or "" for the name alone. A space in `names` is any separator."""
        name = f"(avg |average |mean |link )?({names})".replace(" ", "[ _.-]?")
        pattern = rf"\W*{name}(?:[\W_]+?(?:in )?(?P<unit>[^\W_].*?|%))?[\])\s]*"
        for spelling in (heading[:100], _WORD_BOUNDARY.sub("_", heading[:100])):
            if match := re.fullmatch(pattern, spelling, re.IGNORECASE):
                return self.known(match["unit"]) if match["unit"] else ""
        return None

    def read(self, value: object, unit: str) -> float:
        """Reads a quantity. A bare number is in `unit`."""
        text = str(value).strip()
        if match := _VALUE.fullmatch(text):
            written = match[2] or unit
            known = self.known(written) or self.known(_SHORT_RATE.sub(r"\1bps", written))
            text = f"{match[1]} {known or written}".strip()
        return self.dimension.read(text)

    @cached_property
    def _by_letters(self) -> dict[str, str]:
        return {_letters(unit): unit for unit in self.dimension.factors if not unit.lower().endswith("b/s")}


def _letters(unit: str) -> str:
    return re.sub(r"[/_ ]", "", unit.lower())


def _dimension(what: str, example: str, factors: dict[str, str]) -> Dimension:
    every = {unit: Decimal(factor) for units, factor in factors.items() for unit in units.split()}
    return Dimension(what, example, every, tuple(units.split()[0] for units in factors))


TIME = Units(MILLISECONDS)
RATE = Units(BITS_PER_SECOND)
KILOMETRES = Units(
    _dimension(
        "a length", "30km", {"m metres meters": "0.001", "km kilometres kilometers": "1", "miles mi": "1.609344"}
    )
)
LOSS = Units(_dimension("a share", "1%", {"% percent pct": "0.01", "fraction": "1"}))
