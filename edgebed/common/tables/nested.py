"""JSON lines and Parquet. A nested field's heading has dots, like `request.uri`."""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from edgebed.common.errors import BadInput
from edgebed.common.tables.base import InputTable, Rows, TextTable
from edgebed.common.tables.skips import Skip
from edgebed.common.tables.text import Block, Column, Text, matching
from edgebed.common.textfile import OpenFile

MAX_NESTING = 32
MAX_FIELDS = 10_000

_PARQUET_ROWS = 2**16
_SAMPLE_ROWS = 1000
_Path = tuple[str, ...]
_PREFIX = r'^(?:[^"{,;\t]*(?:[:|]|std(?:out|err) F) +)?'  # a line's prefix from syslog, Docker or Kubernetes
_KEY = re.compile(rb'"([\w@.()-]{1,40})": ?')


class JsonLines(TextTable):
    """Reads one JSON object on each line. The first lines give the headings.

    Where a later line brings a key that `adds_a_field` to those headings, another table follows.
    """

    may_hold_other_messages = True

    def __init__(
        self, text: Text, adds_a_field: Callable[[str, Sequence[str]], bool], earlier: "JsonLines | None" = None
    ) -> None:
        super().__init__(text)
        self._adds_a_field = adds_a_field
        self._paths: dict[str, _Path] = dict(earlier._paths) if earlier else {}
        self._examples: dict[str, object] = dict(earlier._examples) if earlier else {}
        self._keys_seen: set[bytes] = earlier._keys_seen if earlier else set()
        damaged: list[Skip] = []
        for line, record in self._records(self.head, damaged).items():
            for path, value in self._leaves(record, (), line):
                name = ".".join(path).casefold()
                if name not in self._paths or self._examples[name] is None:
                    self._paths[name], self._examples[name] = path, value
                if len(self._paths) > MAX_FIELDS:
                    raise BadInput(
                        f"{text.path}, line {line}: has over {MAX_FIELDS:,} fields. Keep those of a request."
                    )
        if damaged and not self._paths:
            raise BadInput(f"{text.path}, line {damaged[0].line}: {damaged[0].reason}. Mend the log's layout.")
        self.headings = list(self._paths)

    @staticmethod
    def fit(head: Block) -> bool:
        return bool(matching(head.lines, _PREFIX + r'\{\s*"').sum() >= matching(head.lines, "^[^#]").sum() / 2 > 0)

    def rows(self, wanted: Sequence[str]) -> Iterator[Rows]:
        for block in self.text:
            change = self._change_in(block.part(self.head.first + len(self.head)))
            yield self.split(block.part(block.first, change), wanted)
            if change:
                self.text.unread(block.part(change))
                self.following = JsonLines(self.text, self._adds_a_field, self)
                return

    def _change_in(self, block: Block) -> int | None:
        """Returns the first line with a new key that adds a field."""
        new = set(_KEY.findall(block.data)) - self._keys_seen if len(self._keys_seen) < MAX_FIELDS else set()
        usual = {key for key in new if self._adds_a_field(key.decode().lower(), self.headings)}
        self._keys_seen |= new - usual
        if not usual:
            return None
        at, key = min((block.data.find(b'"%s":' % key), key) for key in usual)
        self._keys_seen.add(key)
        return block.first + block.data.count(b"\n", 0, at)

    @cached_property
    def sample(self) -> dict[str, list[str]]:
        rows = self._by_line(self.head, self.headings)
        return {name: column.to_pylist() for name, column in rows.columns.items()}

    def split(self, block: Block, wanted: Sequence[str]) -> Rows:
        """Splits by pyarrow if each field keeps one type and every line is whole, and otherwise line by line."""
        with suppress(pa.ArrowException, OverflowError, UnicodeError, TypeError):
            example: dict[str, Any] = {}
            for name in wanted:
                inner = example
                for key in self._paths[name][:-1]:
                    inner = inner.setdefault(key, {})
                inner[self._paths[name][-1]] = self._examples[name]
            table = pyarrow.json.read_json(
                pa.BufferReader(block.data),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(block.data) + 1),
                pyarrow.json.ParseOptions(
                    explicit_schema=pa.schema(pa.scalar(example).type), unexpected_field_behavior="ignore"
                ),
            )
            if table.num_rows == len(block):
                table.validate(full=True)
                return Rows(_as_text(table, wanted), block.numbers, block=block)
        return self._by_line(block, wanted)

    def _by_line(self, block: Block, wanted: Sequence[str]) -> Rows:
        damaged: list[Skip] = []
        records = self._records(block, damaged)
        columns = {name: [_text_at(record, self._paths[name]) for record in records.values()] for name in wanted}
        arrays = {name: pa.array(cells, pa.string()) for name, cells in columns.items()}
        return Rows(arrays, np.array(list(records), np.int64), damaged, block)

    def _records(self, block: Block, damaged: list[Skip]) -> dict[int, dict[str, Any]]:
        records = {}
        for number, line in enumerate(block.texts(), block.first):
            text, cause = re.sub(_PREFIX, "", line).rstrip(", \t"), ""
            if "\\x" in text:  # nginx writes bytes so, unless its layout has escape=json
                text = re.sub(r"(\\\\)|\\x", lambda escape: escape[1] or r"\u00", text)
            try:
                record = json.loads(text, strict=False)
            except ValueError as fault:
                record, cause = None, f" ({str(fault).replace('line 1 ', '')})"
            except RecursionError:
                raise self._too_deep(number) from None
            if isinstance(record, dict):
                records[number] = record
            else:
                damaged.append(Skip(number, f"is not a whole JSON object{cause}"))
        return records

    def _leaves(self, record: Mapping[str, Any], above: _Path, line: int) -> Iterator[tuple[_Path, object]]:
        if len(above) >= MAX_NESTING:
            raise self._too_deep(line)
        for key, value in record.items():
            if isinstance(value, dict):
                yield from self._leaves(value, (*above, key), line)
            elif key.isprintable():
                yield (*above, key), value

    def _too_deep(self, line: int) -> BadInput:
        return BadInput(f"{self.text.path}, line {line}: is nested over {MAX_NESTING} deep. Flatten its fields.")


def _text_at(value: Any, path: _Path) -> str:
    for key in path:
        value = value.get(key) if isinstance(value, dict) else None
    if isinstance(value, list):  # as an HTTP header's values are
        value = value[0] if value else None
    if value is None or isinstance(value, dict | list):
        return ""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return (value if isinstance(value, str) else json.dumps(value)).strip().encode(errors="backslashreplace").decode()


class Parquet(InputTable):
    """Reads a Parquet file, and turns each wanted column into text."""

    unit = "row"

    def __init__(self, content: OpenFile) -> None:
        import pyarrow.parquet  # slow to import

        self._path = content.path
        with self._explaining():
            self._file = pyarrow.parquet.ParquetFile(content.stream, pre_buffer=False)
            schema = self._file.schema_arrow
            self._roots = {name: root.name for root in schema for name in _flat(pa.schema([root]).empty_table())}
        self.headings = list(self._roots)

    @cached_property
    def sample(self) -> dict[str, list[str]]:
        rows = next(self.rows(self.headings, _SAMPLE_ROWS), None)
        return {name: rows.columns[name].to_pylist() if rows else [] for name in self.headings}

    def rows(self, wanted: Sequence[str], at_once: int = _PARQUET_ROWS) -> Iterator[Rows]:
        first, roots = 1, list({self._roots[name] for name in wanted})
        with self._explaining():
            for batch in self._file.iter_batches(at_once, columns=roots, use_threads=False):
                batch.validate(full=True)
                yield Rows(_as_text(pa.table(batch), wanted), np.arange(first, first + len(batch)))
                first += len(batch)

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except pa.ArrowException as error:
            raise BadInput(f"{self._path}: cannot be read as Parquet: {error}. Give a whole file.") from None


def _flat(table: Any) -> dict[str, Column]:
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    return {name.casefold(): column for name, column in zip(table.column_names, table.columns, strict=True)}


def _as_text(table: Any, wanted: Sequence[str]) -> dict[str, Column]:
    columns = _flat(table)
    return {name: pc.utf8_trim_whitespace(_texts(columns[name].combine_chunks()).fill_null("")) for name in wanted}


def _texts(column: Column) -> Column:
    if pa.types.is_list(column.type):
        return _texts(pa.array([cell[0] if cell else None for cell in column.to_pylist()], column.type.value_type))
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.timestamp(column.type.unit))  # in UTC, which needs no database of zones
    if pa.types.is_duration(column.type):
        column = pc.divide(column.cast(pa.duration("ns")).cast(pa.int64()).cast(pa.float64(), safe=False), 1e9)
    if pa.types.is_floating(column.type):  # pandas keeps whole numbers so where some are missing
        with suppress(pa.ArrowInvalid):
            column = column.cast(pa.int64())
    with suppress(pa.ArrowException):
        return column.cast(pa.string())
    return pa.array([cell.hex() if isinstance(cell, bytes) else None for cell in column.to_pylist()], pa.string())
