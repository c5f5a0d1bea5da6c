"""Makes entries of a table's rows: requests, and the changes of objects."""

from collections.abc import Iterator
from functools import reduce
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from edgebed.common.errors import BadInput
from edgebed.common.tables.amounts import Amounts, each_distinct
from edgebed.common.tables.base import InputTable, Rows
from edgebed.common.tables.sieve import RowFilter
from edgebed.common.tables.skips import Skips
from edgebed.common.tables.text import Column, Mask, are_unknown, as_mask, joined, matching
from edgebed.common.tables.values import TOTALS, Ambiguous, number_in
from edgebed.workloads.trace.cells import SEPARATOR, CellNames
from edgebed.workloads.trace.columns import RowKind
from edgebed.workloads.trace.formats import Format
from edgebed.workloads.trace.headings import unit_in
from edgebed.workloads.trace.meaning.answers import SERVED, Effect, effect_of, is_of_a_store, read_answers, status_of
from edgebed.workloads.trace.meaning.choice import ColumnChoice
from edgebed.workloads.trace.meaning.entries import Entries
from edgebed.workloads.trace.meaning.names import clients_of, hosts_left_out, objects_of, split_request, were_cut
from edgebed.workloads.trace.meaning.times import TimeReader
from edgebed.workloads.trace.options import TICKS_PER_SECOND, ReadingOptions, unit_bytes

MAX_NAME = 2000
MAX_COUNT = 1_000_000

_AMOUNTS = ("size", "object_size", "content_length", "count", "ttl", "range_start", "range_end")


class Interpreter:
    """Makes entries of one table's rows. It adds to `cell_names`, which all of a trace's files share."""

    def __init__(
        self,
        path: Path,
        table: InputTable,
        format: Format,
        options: ReadingOptions,
        skips: Skips,
        cell_names: CellNames,
    ) -> None:
        self._path, self._table, self._format, self._options = path, table, format, options
        self._skips, self._cell_names = skips, cell_names
        self._choice = choice = ColumnChoice(path, table, format, options)
        self.notes, self._where = choice.notes, choice.where
        heading = choice.columns["object"][-1]
        self._are_request_lines = heading == "request" if format.lines else choice.guesser.has_request_lines(heading)
        targets = choice.guesser.sample("object")
        self._hosts_left_out = hosts_left_out(
            [line.split()[:2][-1] for line in targets] if self._are_request_lines else targets
        )
        if not cell_names.is_settled:
            cell_names.is_settled = True
            certain = "+".join(choice.columns.get("cell", ()))
            cell_names.headings = [certain] if certain else choice.possible_cells
            cell_names.is_certain, cell_names.are_numbers = bool(certain or options.cell_ids), bool(format.first_of)
        times = {name: table.sample[name] for name in choice.columns.get("time", ())}
        self._times = TimeReader(times, options, format, table.delimiter) if times else None
        self._amounts = {field: self._amounts_of(field) for field in _AMOUNTS}
        self.notes += self._times.notes if self._times else []
        if "forwarded" in choice.columns and choice.guesser.sample("forwarded"):
            self.notes.append('clients are the forwarded addresses. columns = { forwarded = "" } changes that')
        self._has_seen_a_query = False
        has_keys = "key" in heading and "method" in choice.columns and "status" not in choice.columns
        self._is_key_value = format.is_key_value or has_keys or any(map(is_of_a_store, choice.guesser.sample("method")))

    def _unit(self, field: str) -> str | None:
        return unit_in(self._choice.columns.get(field, [""])[-1], field)

    def _amounts_of(self, field: str) -> Amounts:
        unit = 1.0
        if field.endswith("size"):
            unit = unit_bytes(self._options.size_unit or self._unit(field) or "B")
        elif field == "ttl":
            unit = 1 / TICKS_PER_SECOND[self._unit(field) or "s"]
        sample = self._table.sample[self._choice.columns[field][0]] if field in self._choice.columns else []
        if field == "size" and not (self._options.size_unit or self._unit(field)):
            _require_whole_bytes(sample)
        return Amounts(
            field, list(filter(None, sample)), self._table.delimiter, unit, is_whole=unit == 1 and field != "ttl"
        )

    def entries(self) -> Iterator[Entries]:
        for rows in self._table.rows(self._choice.used):
            sieve = RowFilter(rows, self._skips)
            entries = self._entries(rows, sieve)
            sieve.count_damage()
            self._skips.used += int(np.count_nonzero(entries.kinds != RowKind.WRITE))
            self._skips.refuse_if_mostly_damaged(is_at_the_end=False)
            if len(entries):
                yield entries

    def _entries(self, rows: Rows, sieve: RowFilter) -> Entries:
        if mark := self._format.escape:
            rows.columns = {
                name: pc.replace_substring_regex(column, f"^{mark}", "") for name, column in rows.columns.items()
            }
        text = {
            field: (_first_known if field == "size" else joined)([rows.columns[name] for name in names])
            for field, names in self._choice.columns.items()
        }
        has_none = as_mask(pc.equal(pc.binary_length(text["object"]), 0))
        (sieve.leave_out if self._table.may_hold_other_messages else sieve.reject)(has_none, "has no object")
        for name, values in self._where.items():
            wanted = pa.array([value.strip().lower() for value in values], pa.string())
            sieve.leave_out(~as_mask(pc.is_in(pc.utf8_lower(rows.columns[name]), wanted)), f"has another {name}")
        if self._are_request_lines:
            text = split_request(text)
            sieve.leave_out(as_mask(pc.equal(text["object"], "")), "holds no method and URL")
        if self._format.is_a_kind_of_table:
            sieve.leave_out(are_unknown(text["object"]), "has a missing value for its object")
            if not self._times:
                sieve.leave_out(as_mask(pc.is_in(text["object"], pa.array(TOTALS))), "is a spreadsheet's total")
        if self._format.no_object:
            sieve.leave_out(matching(text["object"], self._format.no_object[0]), self._format.no_object[1])
        times = sieve.sound(self._times.read(rows.columns)) if self._times else None
        effects, statuses = self._effects(text, sieve)
        is_read = effects == Effect.READ
        objects, clients = (
            self._whole_names(objects_of(text, self._hosts_left_out), is_read, rows, sieve),
            clients_of(text),
        )
        for names in (objects, clients):
            if names is not None and (pc.max(pc.binary_length(names)).as_py() or 0) > MAX_NAME:
                sieve.reject(
                    pc.utf8_length(names).to_numpy() > MAX_NAME, f"a name is longer than {MAX_NAME:,} characters"
                )
        if self._format.lines and "size" in text:  # an access log writes "-" for no bytes
            text["size"] = pc.if_else(pc.equal(text["size"], "-"), "0", text["size"])
        amounts = {
            field: sieve.sound(reader.read(text[field])) for field, reader in self._amounts.items() if field in text
        }
        if "count" in amounts:
            sieve.reject(
                (amounts["count"] < 0) | (amounts["count"] > MAX_COUNT) | (amounts["count"] % 1 > 0),
                f"its count is no whole number up to {MAX_COUNT:,}",
            )
            sieve.leave_out(amounts["count"] == 0, "has a count of 0")
        cells = self._cells(rows, sieve.kept & is_read)
        kinds, sizes, details = read_answers(text, amounts, statuses, is_read, self._is_key_value)
        extra = [rows.columns[name] for name in self._choice.extra]
        entries = Entries(
            *(rows.lines, kinds, objects, sizes, times, cells, clients),
            extra=pa.StructArray.from_arrays(extra, list(map(str, range(len(extra))))) if extra else None,
            counts=amounts["count"].astype(np.int64) if "count" in amounts else None,
            details=details,
        ).at(sieve.kept)
        sieve.leave_out(~is_read, "writes or deletes its object")
        return entries

    def _effects(self, text: dict[str, Column], sieve: RowFilter) -> tuple[NDArray[np.uint8], NDArray[np.int16] | None]:
        effects, statuses = np.zeros(len(sieve.kept), np.uint8), None
        if "method" in text and self._is_ruled("method"):
            effects = each_distinct(text["method"], effect_of, np.uint8).numbers
            sieve.leave_out(effects == Effect.NONE, "not a GET or a read")
            sieve.leave_out(effects == Effect.UNKNOWN, "not a GET or a read that is known: see workload.where")
        if "status" in text:
            statuses = each_distinct(text["status"], status_of, np.int16).numbers
            if self._is_ruled("status"):
                has_succeeded = np.where(effects == Effect.READ, np.isin(statuses, SERVED), statuses // 100 == 2)
                sieve.leave_out(~has_succeeded, "its status is not 200, 206 or 304")
        return effects, statuses

    def _is_ruled(self, field: str) -> bool:
        """Returns whether a field's usual rule applies.

        A `where` on the method or the status takes the place of its rule.
        """
        return self._options.columns.get(field) != "" and not self._where.keys() & self._choice.columns.get(field, [])

    def _whole_names(self, objects: Column, is_read: Mask, rows: Rows, sieve: RowFilter) -> Column:
        way = self._options.cut_urls
        if way == "keep" or not (is_cut := were_cut(objects) & is_read & sieve.kept).any():
            return objects
        if way == "skip":
            sieve.leave_out(is_cut, "its URL was cut at ?")
        elif way == "distinct":
            places = pc.binary_join_element_wise(objects, self._path.name, pa.array(rows.lines).cast(pa.string()), " ")
            return pc.if_else(is_cut, places, objects)
        elif not self._has_seen_a_query:  # a log that has some queries cut none
            self._has_seen_a_query = bool((matching(objects, r"\?.") & sieve.kept).any())
            if not self._has_seen_a_query and (is_cut.sum() > 1 or matching(objects.filter(is_cut), "://").any()):
                first = int(np.argmax(is_cut))
                raise BadInput(
                    f"{self._path}, {self._table.unit} {rows.lines[first]}: {objects[first].as_py()[:80]!r} was cut "
                    "at ?, as Squid does unless strip_query_terms is off, so different objects look like one. Set "
                    'workload.cut_urls to "skip" these lines, to make each a "distinct" object, or to "keep" them so.'
                )
        return objects

    def _cells(self, rows: Rows, kept: Mask) -> NDArray[np.int64] | None:
        """Numbers the cells' names as they appear. Which cell of the network each one means is settled later."""
        if "cell" in self._choice.columns:
            columns = [joined([rows.columns[name] for name in self._choice.columns["cell"]])]
        elif self._cell_names.headings:
            columns = [rows.columns[name] for name in self._choice.possible_cells] or [pa.repeat("", len(kept))]
        else:
            return None
        distinct = pc.binary_join_element_wise(*columns, SEPARATOR).filter(kept).dictionary_encode()
        names, which, known = distinct.dictionary.to_pylist(), distinct.indices.to_numpy(), self._cell_names
        if not all(name in known.numbers for name in names):
            first_lines = rows.lines[kept][np.unique(which, return_index=True)[1]].tolist()
            for name, line in zip(names, first_lines, strict=True):
                if name not in known.numbers:
                    known.numbers[name] = len(known.numbers)
                    known.first_lines.append((self._path, line))
        cells = np.zeros(len(kept), np.int64)
        cells[kept] = np.array([known.numbers[name] for name in names], np.int64)[which]
        return cells


def _require_whole_bytes(sample: list[str]) -> None:
    """Asks for the unit of small sizes that have decimals."""
    sizes = [size for text in sample if (size := number_in(text, ",.")) is not None]
    if sum(size % 1 > 0 and size < 1000 for size in sizes) > len(sizes) / 2:
        raise Ambiguous(f'sizes such as {sizes[0]:g} are hardly bytes. Set workload.size_unit, like "kB" or "MB"')


def _first_known(columns: list[Column]) -> Column:
    return reduce(lambda first, second: pc.if_else(matching(first, "^-?$"), second, first), columns)
