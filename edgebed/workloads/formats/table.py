"""The plain trace: CSV with a header, as a program or a spreadsheet saves it."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

from edgebed.errors import BadInput, suggest
from edgebed.workloads.formats.base import Entry, Format, Skip
from edgebed.workloads.formats.values import Clock, whole_number

FIELDS = ("object", "time", "size", "cell", "client")
_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 50
_OWN_RESULTS = {"scheme", "served_by", "expected_ms"}


def _plain(name: str) -> str:
    return name.strip().lstrip("#\ufeff").strip().casefold()


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


class Table(Format):
    """CSV with a header: object, and optionally time, size, and cell or client."""

    def recognises(self, first_lines: Sequence[str]) -> bool:
        return self._find_header(first_lines) is not None

    def entries(self, lines: Iterable[str]) -> Iterator[Entry | Skip]:
        lines = iter(lines)
        first_lines = list(islice(lines, _HEADER_WITHIN))
        found = self._find_header(first_lines)
        if found is None:
            raise BadInput(f"{self.path}: {self.missing_header(first_lines)}")
        header_line, delimiter, header = found
        places = self._places(header, header_line)
        clock = Clock(decimal_comma=delimiter != ",", notes=self.notes)
        escaped = _OWN_RESULTS.issubset(header)
        rows = csv.reader(
            chain(first_lines[header_line:], lines), delimiter=delimiter, skipinitialspace=True, strict=True
        )
        line = header_line + 1
        try:
            for row in rows:
                if any(map(str.strip, row)):
                    try:
                        yield _entry(line, row, header, places, clock, escaped)
                    except ValueError as fault:
                        yield Skip(line, str(fault))
                line = header_line + rows.line_num + 1
        except csv.Error as error:
            raise BadInput(f"{self.path}, line {line}: {error}. Check the quotes from this line on.") from None

    def missing_header(self, first_lines: Sequence[str]) -> str:
        start = next((line.strip()[:80] for line in first_lines if line.strip()), "")
        return (
            f"found no header with a column named {self.columns.get('object', 'object')!r}. The file starts with "
            f'{start!r}. Add a header, or name your own column in [workload]: columns = {{ object = "url" }}'
        )

    def _find_header(self, first_lines: Sequence[str]) -> tuple[int, str, list[str]] | None:
        """The header's line number, the delimiter and the column names."""
        wanted = _plain(self.columns.get("object", "object"))
        for number, line in enumerate(first_lines[:_HEADER_WITHIN], 1):
            for delimiter in _DELIMITERS:
                names = [_plain(name) for name in _split(line, delimiter)]
                if wanted in names:
                    return number, delimiter, names
        return None

    def _places(self, header: list[str], line: int) -> dict[str, int]:
        places = {}
        for field in FIELDS:
            name = _plain(self.columns.get(field, field))
            if header.count(name) > 1:
                raise BadInput(f"{self.path}, line {line}: two columns are named {name!r}. Rename one.")
            if name in header:
                places[field] = header.index(name)
            elif field in self.columns:
                raise BadInput(f"{self.path}, line {line}: no column is named {name!r}. {suggest(name, header)}")
        if unused := [name for place, name in enumerate(header) if name and place not in places.values()]:
            self.notes.append(f"columns not used: {', '.join(unused)}. workload.columns can give one a meaning")
        return places


def _entry(line: int, row: list[str], header: list[str], places: dict[str, int], clock: Clock, escaped: bool) -> Entry:
    if len(row) > len(header) and any(map(str.strip, row[len(header) :])):
        raise ValueError(f"has {len(row)} fields, and the header has {len(header)}")
    values = {field: row[place].strip() if place < len(row) else "" for field, place in places.items()}
    for field, value in values.items():
        if not value and field != "size":
            raise ValueError(f"has no {field}")
    if values["object"].casefold() == header[places["object"]] and list(map(_plain, row)) == header:
        raise ValueError("repeats the header")
    if escaped:
        values = {field: re.sub("^'", "", value) for field, value in values.items()}
    return Entry(
        line,
        values["object"],
        clock.seconds(values["time"]) if "time" in values else None,
        whole_number(values["size"], "size") if values.get("size") else None,
        whole_number(values["cell"], "cell") if "cell" in values else None,
        values.get("client"),
    )
