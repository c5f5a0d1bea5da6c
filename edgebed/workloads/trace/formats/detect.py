"""Chooses a file's reader."""

from collections.abc import Mapping, Sequence

from edgebed.common.errors import BadInput
from edgebed.workloads.trace.formats import FORMATS
from edgebed.workloads.trace.formats.base import Fit, Format
from edgebed.workloads.trace.formats.header import missing_header
from edgebed.workloads.trace.formats.source import TraceText
from edgebed.workloads.trace.formats.table import TableReader

_TO_CSV = "Save it as CSV"
# The place and bytes that mark a file that people may take for a trace.
_OTHER_FILES = (
    (0, b"PK\x03\x04", "a zip archive or a workbook. Unpack it, or save the sheet as CSV"),
    (0, b"\xd0\xcf\x11\xe0", f"an Excel workbook. {_TO_CSV}"),
    (0, b"PAR1\x15", f"a Parquet file. {_TO_CSV}"),
    (0, b"SQLite format 3\0", f"an SQLite database. {_TO_CSV}"),
    (0, b"\x93NUMPY", f"a numpy array. {_TO_CSV}"),
    (257, b"ustar\0", "a tar archive. Unpack it"),
    (257, b"ustar  \0", "a tar archive. Unpack it"),
)


def reader_for(
    source: TraceText, name: str | None, columns: Mapping[str, str], extra: Sequence[str]
) -> tuple[str, Format]:
    """The format's name, detected unless it is given, and its reader."""
    for place, mark, what in _OTHER_FILES:
        if source.content.head.startswith(mark, place):
            raise BadInput(f"{source.path}: is {what}.")
    name = name or _detect(source, columns)
    reader = FORMATS[name](source, columns, extra)
    if (columns or extra) and not isinstance(reader, TableReader):
        key = "columns" if columns else "extra"
        raise BadInput(f"{source.path}: the {name} format has fixed columns. Remove workload.{key}.")
    return name, reader


def _detect(source: TraceText, columns: Mapping[str, str]) -> str:
    names = [name for name, reader in FORMATS.items() if reader.is_binary == source.looks_binary]
    fits = {name: FORMATS[name](source, columns, ()).fit() for name in names}
    if fits[best := max(names, key=fits.__getitem__)] > Fit.NONE:
        return best
    if source.looks_binary:
        raise BadInput(
            f"{source.path}: holds binary data that looks like none of {', '.join(names)}. "
            "If it is one of them, set workload.format. Otherwise give a text file."
        )
    if not any(map(str.strip, source.first_lines)):
        raise BadInput(f"{source.path}: is empty. Give a trace with one request on each line.")
    raise BadInput(
        f"{source.path}: is in none of the known formats ({', '.join(names)}). "
        f"For csv, {missing_header(source.first_lines, columns)}"
    )
