"""Chooses each field's columns: those that the user names, then the format's own, then by a guess."""

import re
from collections.abc import Sequence
from pathlib import Path

from edgebed.common.errors import BadInput, suggest
from edgebed.common.tables.base import Table
from edgebed.workloads.trace.formats import Format
from edgebed.workloads.trace.headings import candidates, first_present, plain
from edgebed.workloads.trace.meaning.guesses import Guesser
from edgebed.workloads.trace.options import FIELDS, ReadingOptions

_ONE_IS_NEEDED = ("object", "time", "size", "client")  # of several alike, the user must choose
_ROUNDED_ID = re.compile(r"-?\d[.,]\d{2,5}E\+1\d")
_NO, _YES = ["0", "false", "no"], ["1", "true", "yes"]
_READS_BY_FLAG = {"is_write": _NO, "is_read": _YES}


class Choice:
    def __init__(self, path: Path, table: Table, format: Format, options: ReadingOptions) -> None:
        self._table = table
        self.place = f"{path}, line {table.header_line}" if table.header_line else str(path)
        self.columns = {field: self._named(text) for field, text in options.columns.items()}
        self.extra = [self._heading(name) for name in options.extra or ()]
        self.where = {self._heading(name): values for name, values in options.where.items()}
        if "client" in options.columns:
            self.columns.setdefault("forwarded", [])
        self.guesser = guesser = Guesser(table, self.columns, bool(options.cell_ids))
        for field, choices in format.columns.items():
            if field not in self.columns and ((found := first_present(choices, guesser.free())) or not choices):
                self.columns[field] = found
        guessed = self._guess()
        for name in filter(_ROUNDED_ID.fullmatch, guesser.sample("object")):
            raise BadInput(f"{path}: a spreadsheet has rounded ids, such as {name}. Save them again, as text.")
        for flag, values in _READS_BY_FLAG.items() if "method" not in self.columns else ():
            self.where = dict.fromkeys(first_present(flag, guesser.free()), values) | self.where
        if candidates(self.columns.get("size", []), "object_size") and not self.columns.get("object_size"):
            self.columns["object_size"] = self.columns.pop("size")
        self.columns = {field: names for field, names in self.columns.items() if names}
        for names in self.columns.values():
            list(map(self._heading, names))
        self.notes = self._notes(guessed) if format.is_a_kind_of_table else []

    @property
    def used(self) -> list[str]:
        return list(
            dict.fromkeys([*(name for names in self.columns.values() for name in names), *self.extra, *self.where])
        )

    def _guess(self) -> dict[str, list[str]]:
        guessed = {}
        for field in FIELDS:
            if field not in self.columns and (choices := self.guesser.choices(field)):
                if field in _ONE_IS_NEEDED and len(choices) > 1:
                    raise self._ask(field, ["+".join(names) for names in choices])
                self.columns[field] = guessed[field] = choices[0]
        unused = [name for name in self.guesser.free() if name and name not in (*self.extra, *self.where)]
        if "object" not in self.columns:
            raise self._ask("object", sorted(unused, key=lambda name: "/" not in "".join(self._table.sample[name][:9])))
        if guessed.get("object") == ["id"] and unused and self.guesser.numbers_the_rows("id"):
            raise self._ask("object", [*unused, "id"])
        return guessed

    def _notes(self, guessed: dict[str, list[str]]) -> list[str]:
        shown = ", ".join(f"{field} = {'+'.join(names)}" for field, names in guessed.items() if names != [field])
        unused = ", ".join([name for name in self._table.headings if name and name not in self.used][:30])
        return [
            *([f"columns guessed: {shown}. workload.columns changes that"] if shown else []),
            *([f"columns not used: {unused}. workload.columns can give one a meaning"] if unused else []),
        ]

    def _named(self, text: str) -> list[str]:
        return (
            list(map(self._heading, [text] if plain(text) in self._table.headings else text.split("+"))) if text else []
        )

    def _heading(self, text: str) -> str:
        name, headings = plain(text), self._table.headings
        if name not in headings and re.fullmatch(r"@[1-9]\d{0,3}", name) and int(name[1:]) <= len(headings):
            name = headings[int(name[1:]) - 1]
        if headings.count(name) > 1:
            raise BadInput(f"{self.place}: two columns are named {name!r}. Rename one.")
        if name not in headings:
            raise BadInput(f"{self.place}: no column is named {name!r}. {suggest(name, headings[:60])}")
        return name

    def _ask(self, field: str, names: Sequence[str]) -> BadInput:
        listed, first = ", ".join(names[:60]) or "its columns", next(iter(names), "url")
        return BadInput(
            f"{self.place}: cannot tell which of {listed} gives the {field}. "
            f'Say so with --column {field}={first} or in [workload]: columns = {{ {field} = "{first}" }}'
        )
