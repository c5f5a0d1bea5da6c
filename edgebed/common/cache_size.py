"""How much one cache holds, as a scenario writes it."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import PlainSerializer, PlainValidator

from edgebed.common.units import BYTES, SHARE

_FORMS = 'Give objects (20), bytes ("400MB") or a share of the catalogue ("1%")'


@dataclass(frozen=True)
class CacheSize:
    """A cache's capacity: a number of objects or bytes, or a share of the catalogue."""

    amount: float
    unit: Literal["objects", "bytes", "share"]

    def limit(self, catalogue_bytes: int, sampled: float = 1.0) -> int:
        """Returns the capacity in objects or bytes.

        A cache shrinks with a sample of the objects. A share does so by itself.
        """
        if self.unit == "share":
            # Without the factor, 29% of 100 would round down to 28.
            return int(self.amount * catalogue_bytes * (1 + 1e-14))
        return max(1, round(self.amount * sampled)) if self.amount and sampled < 1 else int(self.amount)

    def written(self) -> int | str:
        if self.unit == "objects":
            return int(self.amount)
        return (SHARE if self.unit == "share" else BYTES).write(self.amount)


NO_CACHE = CacheSize(0, "objects")


def read_size(value: object) -> CacheSize:
    try:
        return _read_size(value)
    except ValueError as fault:
        raise ValueError(f"{fault}. {_FORMS}") from None


WrittenSize = Annotated[CacheSize, PlainValidator(read_size), PlainSerializer(CacheSize.written)]


def _read_size(value: object) -> CacheSize:
    if isinstance(value, int) and not isinstance(value, bool):
        if value < 0:
            raise ValueError(f"{value} is negative")
        return CacheSize(value, "objects")
    if not isinstance(value, str):
        raise ValueError(f"{value!r} is not a capacity")
    if "%" not in value:
        return CacheSize(BYTES.read(value), "bytes")
    share = SHARE.read(value)
    if share > 1:
        raise ValueError(f"{value!r} is more than the whole catalogue")
    return CacheSize(share, "share")
