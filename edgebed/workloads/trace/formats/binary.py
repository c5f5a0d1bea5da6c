"""Traces of fixed-size binary records."""

from collections.abc import Iterator
from itertools import pairwise
from struct import Struct
from typing import ClassVar

from edgebed.workloads.trace.formats.base import Fit, Format, Skip, TraceEntry

_RECORDS_AT_ONCE = 4096
_NEVER = (-1, 2**63 - 1)


class _Records(Format):
    is_binary = True
    record: ClassVar[Struct]

    def entry(self, number: int, fields: tuple[int, ...]) -> TraceEntry:
        return TraceEntry(number, str(fields[0]))

    def sample(self) -> list[tuple[int, ...]]:
        return list(self._whole_records(self.source.content.head))

    def entries(self) -> Iterator[TraceEntry | Skip]:
        number, size = 0, self.record.size
        while block := self.source.content.stream.read(size * _RECORDS_AT_ONCE):
            for fields in self._whole_records(block):
                number += 1
                yield self.entry(number, fields)
            if rest := len(block) % size:
                yield Skip(number + 1, f"the file ends after {rest} of its {size} bytes")

    def _whole_records(self, block: bytes) -> Iterator[tuple[int, ...]]:
        return self.record.iter_unpack(block[: len(block) - len(block) % self.record.size])


class OracleGeneral(_Records):
    """libCacheSim's oracleGeneral: time, id, size and next access, in 24 bytes."""

    record = Struct("<IQIq")

    def fit(self) -> Fit:
        records = self.sample()
        points_ahead = all(ahead in _NEVER or place < ahead < 2**40 for place, (*_, ahead) in enumerate(records))
        back = sum(later[0] < record[0] for record, later in pairwise(records))
        has_sizes = any(size for _, _, size, _ in records)
        return Fit.SURE if has_sizes and points_ahead and back <= len(records) / 4 else Fit.NONE

    def entry(self, number: int, fields: tuple[int, ...]) -> TraceEntry:
        return TraceEntry(number, str(fields[1]), fields[0], fields[2])


class _Integers(_Records):
    def fit(self) -> Fit:
        """Any bytes can be read as integers, so only small ones count as a sign."""
        ids = [obj for (obj,) in self.sample()]
        # With every second one zero, they are more likely integers of 8 bytes.
        if not (any(ids[::2]) and any(ids[1::2])):
            return Fit.NONE
        return Fit.LIKELY if max(ids) < 2**24 else Fit.POSSIBLE if max(ids) < 2**28 else Fit.NONE


class BigEndianIds(_Integers):
    """One id in each big-endian integer of 4 bytes, as in cache2k's traces."""

    record = Struct(">I")


class LittleEndianIds(_Integers):
    """One id in each little-endian integer of 4 bytes."""

    record = Struct("<I")
