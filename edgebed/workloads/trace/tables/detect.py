"""Finds a file's format, and opens it as a table."""

import re
from collections.abc import Sequence

from edgebed.common.errors import BadInput
from edgebed.common.tables.base import InputTable, Rows
from edgebed.common.tables.binary import Records
from edgebed.common.tables.delimited import Delimited, Directives
from edgebed.common.tables.nested import JsonLines, Parquet
from edgebed.common.tables.patterns import Patterned, best_fitting
from edgebed.common.tables.rows import Preview
from edgebed.common.tables.skips import Skips
from edgebed.common.tables.text import Block, Text, matching
from edgebed.common.textfile import OpenFile
from edgebed.workloads.trace.formats import FORMATS
from edgebed.workloads.trace.headings import candidates, declared_for, plain
from edgebed.workloads.trace.options import FIELDS, ReadingOptions
from edgebed.workloads.trace.tables.access_log import AccessLog
from edgebed.workloads.trace.tables.layouts import bare_fits, delimiter_for, rate_header
from edgebed.workloads.trace.tables.records import detect_records

_CAPTURE = "a packet capture. `edgebed analyze` lists its requests"
_TO_CSV = "Save it as CSV"
# Files that people may take for a trace, by how they start.
_OTHER_FILES = {
    rb"PK\x03\x04": "a zip archive or a workbook. Unpack it, or save the sheet as CSV",
    rb"\xd0\xcf\x11\xe0": f"an Excel workbook. {_TO_CSV}",
    rb"SQLite format 3\0": f"an SQLite database. {_TO_CSV}",
    rb"\x93NUMPY": f"a numpy array. {_TO_CSV}",
    rb"ARROW1\0": "an Arrow file. Save it as Parquet",
    rb".{257}ustar(  )?\0": "a tar archive. Unpack it",
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\x4d\x3c\xb2\xa1|\xa1\xb2\x3c\x4d|\n\r\r\n.{4}(M<\+\x1a|\x1a\+<M)": _CAPTURE,
    rb'\s*\[\s*\{\s*"|\{\s*\n\s*"': "one JSON document. Put each request on one line, as `jq -c '.[]'` does",
    rb'\{"log":".*?"stream":': "Docker's own log. Take its lines out, as `jq -j .log` does",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")


class _Ids(Patterned):
    """Reads one id on each line. A first word above numbers is a heading."""

    def __init__(self, text: Text, patterns: Sequence[str]) -> None:
        super().__init__(text, patterns)
        rows = self.split(self.head, ["object"])
        is_number = matching(rows.columns["object"], r"^(?:\d+|\*)$")
        if len(is_number) > 2 and is_number[1:].all() and not is_number[0]:
            self.header_line = int(rows.lines[0])
            self.notes = [f"line {self.header_line} is taken for a heading, since the ids below it are numbers"]

    @staticmethod
    def fit(head: Block) -> bool:
        lines = head.lines.filter(~matching(head.lines, "^#|^$"))
        return bool((~matching(lines, r"[\s,;|]|::|^[<{\[]")).sum() > len(lines) * 2 / 3)

    def split(self, block: Block, wanted: Sequence[str]) -> Rows:
        return super().split(block.part(self.header_line + 1), wanted)


def open_table(content: OpenFile, options: ReadingOptions, skips: Skips) -> tuple[str, InputTable] | None:
    """Returns the format's name, detected unless it is given, and the table. Returns None if the file is empty."""
    for start, what in _OTHER_FILES.items():
        if re.match(start, content.head, re.DOTALL):
            raise BadInput(f"{content.path}: is {what}.")
    name = options.format
    if content.head.startswith(b"PAR1\x15") or name == "parquet":
        return _named("parquet", Parquet(content), name)
    if FORMATS[name].record if name else _looks_binary(content):
        name = name or detect_records(content)
        layout = FORMATS[name].record
        return name, Records(content, layout, ["time", "object", "size"] if "," in layout else ["object"])
    text = Text(content, skips)
    while not matching((head := text.head()).lines, r"\S").any():
        if next(text, None) is None:
            return None
    if name and FORMATS[name].lines:
        return _patterned(text, name)
    if name == "json" or (name != "csv" and JsonLines.fit(head)):
        return _named("json", JsonLines(text, _adds_a_field), name)
    if Directives.are_in(head):
        return _named("csv", Directives(text), name)
    return _delimited_or_patterned(text, options)


def _adds_a_field(key: str, headings: Sequence[str]) -> bool:
    return any(candidates([key], field) and not candidates(headings, field, by_their_ends=True) for field in FIELDS)


def _named(kind: str, table: InputTable, given: str | None) -> tuple[str, InputTable]:
    """Returns the table with its format's name. A kind of table that was given does not hide what its headings show."""
    is_declared = given and not FORMATS[given].is_a_kind_of_table
    return (given if is_declared else declared_for(table.headings)) or kind, table


def _delimited_or_patterned(text: Text, options: ReadingOptions) -> tuple[str, InputTable]:
    head, name = text.head(), options.format
    preview = Preview(head.texts(), options.delimiter)
    if header := preview.find_header(lambda cells: rate_header(cells, options.columns)):
        table = Delimited(text, preview.delimiter, list(map(plain, header.cells)), head.first + header.last_line - 1)
        return _named("csv", table, name)
    if name and FORMATS[name].fields:
        return _bare(text, name, delimiter_for(FORMATS[name], preview))
    heading = options.columns.get("object", "object")
    by_place = heading.startswith("@")
    fits = [fit for fit in bare_fits(preview) if not (FORMATS[fit.name].plausible and (by_place or name))]
    if fits and not fits[0].may_be_chance:
        return _bare(text, fits[0].name, fits[0].delimiter)
    if by_place:
        width = max((len(row.cells) for row in preview.rows), default=1)
        return "csv", Delimited(text, preview.delimiter, [f"@{place + 1}" for place in range(width)])
    if not name:
        logs = {pattern: name for name, format in FORMATS.items() if name != "ids" for pattern in format.lines}
        if pattern := best_fitting(head, list(logs)):
            return _patterned(text, logs[pattern])
        if "object" not in options.columns and _Ids.fit(head):
            return _patterned(text, "ids")
    raise BadInput(f"{text.path}: {_no_header(preview, heading, [fit.name for fit in fits])}")


def _patterned(text: Text, name: str) -> tuple[str, InputTable]:
    return name, {"ids": _Ids, "clf": AccessLog}.get(name, Patterned)(text, FORMATS[name].lines)


def _bare(text: Text, name: str, delimiter: str) -> tuple[str, InputTable]:
    format = FORMATS[name]
    return name, Delimited(text, delimiter, list(format.fields), is_open_ended=bool(format.further))


def _no_header(preview: Preview, heading: str, possible: list[str]) -> str:
    start = preview.delimiter.join(preview.rows[0].cells)[:80] if preview.rows else ""
    known = "".join(
        f'If it holds {", ".join(FORMATS[name].fields)}, set workload.format = "{name}". ' for name in possible
    )
    return (
        f"is in none of the formats that can be detected, and has no header with a column named {heading!r}. "
        f"It starts with {start!r}. {known}"
        'Name your own column, with --column object=url or in [workload]: columns = { object = "url" }. '
        'If there is no header, give its place, like "@2", or set a workload.format from `edgebed list`.'
    )


def _looks_binary(content: OpenFile) -> bool:
    # A crash leaves one long run of zeros in a log.
    start = re.sub("\0{16,}|^\0+", "", content.head.decode(content.encoding, "replace"))
    if content.encoding.endswith(("-le", "-be")):  # no byte order mark says so, and small integers look the same
        return (
            "32" in content.encoding
            or sum(" " <= letter <= "~" or letter in "\t\r\n" for letter in start) < len(start) * 0.6
        )
    return "\0" in start and len(_CONTROL.findall(start)) > len(start) / 25
