"""Tells the binary formats apart by their first records."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebed.common.errors import BadInput
from edgebed.common.tables.binary import whole_records
from edgebed.common.textfile import OpenFile
from edgebed.workloads.trace.formats import FORMATS

_NEVER = (-1, 2**63 - 1)


def _records(data: bytes, name: str) -> NDArray[Any]:
    return whole_records(data, FORMATS[name].record)


def detect_records(content: OpenFile) -> str:
    """Returns the name of a binary format.

    Any bytes can be read as records of any size, so only two formats have signs enough to be taken unasked.
    """
    head, oracle = content.head, _records(content.head, "oracleGeneral")
    points_ahead = np.isin(oracle["f3"], _NEVER) | ((np.arange(len(oracle)) < oracle["f3"]) & (oracle["f3"] < 2**40))
    if _is_timed_and_sized(oracle) and points_ahead.all():
        return "oracleGeneral"
    ids = {name: _records(head, name) for name in ("int32be", "int32le", "int64be", "int64le")}
    small = [name for name, numbers in ids.items() if 0 < numbers.max(initial=0) < 2**28]
    plain = [name for name in small if name.startswith("int32") and not _has_fields(ids[name])]
    if plain:
        return min(plain, key=lambda name: ids[name].max() >= 2**24)
    likely = [name for name in small if name.startswith("int64")]
    likely += ["timeIdSize"] if _is_timed_and_sized(_records(head, "timeIdSize")) else []
    names = ", ".join(name for name, format in FORMATS.items() if format.record)
    raise BadInput(
        f"{content.path}: holds binary data, whose records could have several sizes. "
        + (f'It looks most like {likely[0]}. If it is, set workload.format = "{likely[0]}". ' if likely else "")
        + f"{'The binary formats are' if likely else 'If it is one of these, set workload.format:'} {names}."
    )


def _is_timed_and_sized(records: NDArray[Any]) -> bool:
    times = records["f0"]
    return bool(records["f2"].any() and np.count_nonzero(times[1:] < times[:-1]) <= len(times) / 4)


def _has_fields(numbers: NDArray[Any]) -> bool:
    """Returns whether these numbers are rather the fields of other records than ids.

    If every n-th is zero, or they rise like times while the whole does not, they belong to longer records. If their
    lower halves are small and the upper ones in use, they are two shorter ones each.
    """
    if numbers.max() >= 2**16 and len(numbers) > 8 and (numbers % 2**16).max() < 2**13:
        return True
    if not (numbers[::2].any() and numbers[1::2].any()):
        return True
    falls = np.mean(numbers[1:] < numbers[:-1])
    fields = (numbers[start::stride] for stride in range(2, 13) for start in range(stride))
    return any(
        (len(field) > 2 and not field.any())
        or (len(field) > 3 + len(numbers) // 24 and falls > 0.07 and np.mean(field[1:] < field[:-1]) < 0.02)
        for field in fields
    )
