"""Quantities as people write them: "20 ms", "1.5GB", "10 Mbit/s"."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

_QUANTITY = re.compile(r"([-+]?(?:\d{1,400}(?:\.\d{0,400})?|\.\d{1,400})(?:[eE][-+]?\d{1,2})?)\s*([^\d\s.,].*)?")
_SPLIT = re.compile(r"\d[,\s]\d")
_LARGEST = 10**18


@dataclass(frozen=True)
class Dimension:
    """Reads and writes one kind of quantity."""

    what: str
    example: str
    factors: Mapping[str, Decimal]
    written: tuple[str, ...]  # the units that `write` and `brief` choose from, smallest first

    def read(self, value: object) -> float:
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            raise ValueError(f'expected {self.what}, such as "{self.example}"')
        match = _QUANTITY.fullmatch(str(value).strip().replace("−", "-"))
        if not match:
            comma = ", with a decimal point and no comma or space in the number" if _SPLIT.search(str(value)) else ""
            raise ValueError(f'cannot read {value!r} as {self.what}. Write it like "{self.example}"{comma}')
        number, unit = Decimal(match[1]), "".join((match[2] or "").split())
        if number < 0:
            raise ValueError(f'{value!r} is negative. Give {self.what}, such as "{self.example}"')
        if not unit:
            if number == 0:
                return 0.0
            raise ValueError(f'{value!r} has no unit. Write it with one, such as "{self.example}"')
        if unit not in self.factors:
            raise ValueError(f"unknown unit {unit!r} for {self.what}. Use one of: {', '.join(self.written)}")
        if number * self.factors[unit] > _LARGEST:
            raise ValueError(f'{value!r} is too large. Give {self.what}, such as "{self.example}"')
        return float(number * self.factors[unit])

    def write(self, amount: float) -> str:
        """Returns text that reads back as exactly this amount."""
        number, unit = self._in_best_unit(amount)
        return f"{number.normalize():f}{unit}"

    def brief(self, amount: float) -> str:
        """Writes an amount to three significant digits, for a message."""
        number, unit = self._in_best_unit(amount)
        return f"{Decimal(f'{number:.3g}').normalize():f} {unit}"

    def _in_best_unit(self, amount: float) -> tuple[Decimal, str]:
        exact = Decimal(str(amount))
        unit = next((u for u in reversed(self.written) if exact >= self.factors[u]), self.written[0])
        return exact / self.factors[unit], unit


def _prefixed(units: Mapping[str, int], prefixes: Mapping[str, int]) -> dict[str, Decimal]:
    return {prefix + unit: Decimal(a * b) for unit, a in units.items() for prefix, b in prefixes.items()}


_DECIMAL = {"": 1, "k": 10**3, "K": 10**3, "M": 10**6, "G": 10**9, "T": 10**12}
_BINARY = {"Ki": 2**10, "Mi": 2**20, "Gi": 2**30, "Ti": 2**40}
_TIMES = {
    "ms msec millisecond milliseconds": 1,
    "s sec secs second seconds": 1000,
    "min mins minute minutes": 60_000,
    "h hr hour hours": 3_600_000,
    "d day days": 86_400_000,
}
_BIT_RATES = dict.fromkeys(["bit/s", "bits/s", "bit/sec", "bits/sec", "bps", "b/s", "bit"], 1)
_PERIODS = {"/s": 1, "/sec": 1, "/min": 60, "/h": 3600}

MILLISECONDS = Dimension(
    "a time",
    "20ms",
    dict.fromkeys(["us", "\u00b5s", "\u03bcs"], Decimal("0.001"))
    | {unit: Decimal(ms) for units, ms in _TIMES.items() for unit in units.split()},
    ("ms", "s"),
)
BYTES = Dimension(
    "a size", "8kB", _prefixed({"B": 1, "byte": 1, "bytes": 1}, _DECIMAL | _BINARY), ("B", "kB", "MB", "GB", "TB")
)
BITS_PER_SECOND = Dimension(
    "a bit rate",
    "10Mbit/s",
    # tc reads "mbps" as megabytes, and most people as megabits, so only "mbit" may be all in lower case.
    _prefixed(_BIT_RATES | {"B/s": 8}, _DECIMAL) | _prefixed({"bit": 1, "bit/s": 1}, {"m": 10**6, "g": 10**9}),
    ("bit/s", "kbit/s", "Mbit/s", "Gbit/s"),
)
PER_SECOND = Dimension(
    "a request rate",
    "100/s",
    {what + period: Decimal(1) / seconds for what in ("", "req", "requests") for period, seconds in _PERIODS.items()},
    ("/s",),
)
SHARE = Dimension("a share", "1%", {"%": Decimal("0.01")}, ("%",))
