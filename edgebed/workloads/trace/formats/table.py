"""The plain trace: CSV with a header, as a program or a spreadsheet saves it."""

import csv
from collections.abc import Callable, Iterator
from itertools import islice

from edgebed.common.errors import BadInput, suggest
from edgebed.workloads.trace.formats.base import Fit, Format, Skip, TraceEntry
from edgebed.workloads.trace.formats.header import FIELDS, Header, candidates, find_header, missing_header, plain
from edgebed.workloads.trace.formats.values import TimeParser, whole_number

_OWN_RESULTS = {"scheme", "served_by", "expected_ms"}


class TableReader(Format):
    """CSV or TSV with a header: object, and optionally time, size, and cell or client."""

    def fit(self) -> Fit:
        header = self.header()
        return Fit.NONE if header is None else Fit.LIKELY if header.is_guessed else Fit.SURE

    def header(self) -> Header | None:
        return find_header(self.source.first_lines, self.columns)

    def lines(self) -> Iterator[str]:
        return self.source.lines()

    def entries(self) -> Iterator[TraceEntry | Skip]:
        path, header = self.source.path, self.header()
        if header is None:
            raise BadInput(f"{path}: {missing_header(self.source.first_lines, self.columns)}")
        entry = self._row_reader(header)
        lines = islice(self.lines(), header.line, None)
        rows = csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True, strict=True)
        line = first = header.line + 1
        try:
            for row in rows:
                try:
                    yield entry(line, row)
                except ValueError as fault:
                    if any(map(str.strip, row)):
                        yield Skip(line, str(fault))
                line = first + rows.line_num
        except csv.Error as error:
            raise BadInput(f"{path}, line {line}: {error}. Check the quotes from this line on.") from None

    def _row_reader(self, header: Header) -> Callable[[int, list[str]], TraceEntry]:
        places = {field: self._place(header, name) for field, name in self._headings(header).items()}
        extra = [self._place(header, name) for name in self.extra]
        names, used = header.names, {*places.values(), *extra}
        if unused := [name for place, name in enumerate(names) if name and place not in used]:
            self.notes.append(f"columns not used: {', '.join(unused)}. workload.columns can give one a meaning")
        clean = _unescaped if _OWN_RESULTS.issubset(names) else str.strip
        obj, width = places["object"], len(names)
        time, size, cell, client = map(places.get, ("time", "size", "cell", "client"))
        seconds = TimeParser(header.delimiter != ",", self.notes, "" if time is None else names[time]).seconds
        needed = [(field, place) for field, place in places.items() if field != "size"]

        def entry(line: int, row: list[str]) -> TraceEntry:
            if len(row) != width:
                if any(map(str.strip, row[width:])):
                    raise ValueError(f"has {len(row)} fields, and the header has {width}")
                row = row[:width] + [""] * (width - len(row))
            row = list(map(clean, row))
            if "" in row:
                for field, place in needed:
                    if not row[place]:
                        raise ValueError(f"has no {field}")
            if row[obj].casefold() == names[obj] and list(map(plain, row)) == names:
                raise ValueError("repeats the header")
            return TraceEntry(
                line,
                row[obj],
                None if time is None else seconds(row[time]),
                0 if size is None or not row[size] else whole_number(row[size], "size"),
                None if cell is None else whole_number(row[cell], "cell"),
                None if client is None else row[client],
                [row[place] for place in extra] if extra else (),
            )

        return entry

    def _headings(self, header: Header) -> dict[str, str]:
        """By field. Others are guessed only where the object's was, so a file in the plain form means what it says."""
        headings = {field: field for field in FIELDS if field in header.names} | dict(self.columns)
        if not header.is_guessed:
            return headings
        free = [name for name in header.names if name not in map(plain, headings.values())]
        guesses = {field: candidates(free, field) for field in FIELDS if field not in headings}
        if len(objects := guesses.get("object", ["object"])) != 1:
            raise BadInput(
                f"{self.source.path}, line {header.line}: cannot tell which of {', '.join(objects or header.names)} "
                f'names the object. Say so in [workload]: columns = {{ object = "{(objects or header.names)[0]}" }}'
            )
        guessed = {field: names[0] for field, names in guesses.items() if len(names) == 1}
        if guessed:
            shown = ", ".join(f"{field} = {name}" for field, name in guessed.items())
            self.notes.append(f"columns guessed: {shown}. workload.columns changes that")
        return headings | guessed

    def _place(self, header: Header, heading: str) -> int:
        where, name = f"{self.source.path}, line {header.line or 1}", plain(heading)
        if header.names.count(name) > 1:
            raise BadInput(f"{where}: two columns are named {name!r}. Rename one.")
        if name not in header.names:
            raise BadInput(f"{where}: no column is named {name!r}. {suggest(name, header.names)}")
        return header.names.index(name)


def _unescaped(cell: str) -> str:
    return cell.strip().removeprefix("'")
