"""Chooses each field's columns: those that the user names, then the format's own, then by a guess."""

import re
from collections.abc import Sequence
from pathlib import Path

from edgebed.common.errors import BadInput, suggest
from edgebed.common.tables.base import InputTable
from edgebed.common.tables.values import is_unknown
from edgebed.workloads.trace.formats import Format
from edgebed.workloads.trace.headings import candidates, first_present, plain
from edgebed.workloads.trace.meaning.guesses import Guesser
from edgebed.workloads.trace.options import FIELDS, ReadingOptions

# If several columns fit one of these fields, the user must choose.
_ONE_IS_NEEDED = ("object", "time", "size", "client")
_ROUNDED_ID = re.compile(r"-?\d[.,]\d{2,5}E\+1\d")
_READS_BY_FLAG = {"is_write": ["0", "false", "no"], "is_read": ["1", "true", "yes"]}


class ColumnChoice:
    """Settles the headings of each field in one table, and notes what was guessed."""

    def __init__(self, path: Path, table: InputTable, format: Format, options: ReadingOptions) -> None:
        self._table = table
        self._place = f"{path}, line {table.header_line}" if table.header_line else str(path)
        self.columns = {field: self._named(text) for field, text in options.columns.items()}
        self.extra = [self._heading(name) for name in options.extra or ()]
        self.where = {self._heading(name): values for name, values in options.where.items()}
        self.guesser = Guesser(table, self.columns)
        self.notes = list(table.notes)
        if "client" in options.columns:
            self.columns.setdefault("forwarded", [])
        self._take_from(format)
        guessed = self._guess()
        # Whether a column such as `cell_id` names the stations shows only beside the network.
        self.possible_cells = [] if "cell" in self.columns else self.guesser.possible_cells()
        if "method" not in self.columns:
            for flag, values in _READS_BY_FLAG.items():
                self.where = dict.fromkeys(first_present(flag, self.guesser.free()), values) | self.where
        if format.is_a_kind_of_table:
            self._ask_about_unused_columns()
        if candidates(self.columns.get("size", []), "object_size") and not self.columns.get("object_size"):
            self.columns["object_size"] = self.columns.pop("size")
        self._refuse_rounded_ids(path)
        self.columns = {field: list(map(self._heading, names)) for field, names in self.columns.items() if names}
        if format.is_a_kind_of_table:
            self._note_guesses(guessed)

    @property
    def used(self) -> list[str]:
        of_fields = [name for names in self.columns.values() for name in names]
        return list(dict.fromkeys([*of_fields, *self.possible_cells, *self.extra, *self.where]))

    def _take_from(self, format: Format) -> None:
        for field, choices in format.columns.items():
            names = first_present(choices, self.guesser.free())
            if field not in self.columns and (names or not choices):
                self.columns[field] = names
        if format.about_sizes and self.columns.get("size"):
            self.notes.append(format.about_sizes)
        if not format.first_of or format.first_of in self.where or format.first_of not in self._table.headings:
            return
        first = next(iter(self._table.sample[format.first_of]), "")
        if is_unknown(first):  # `edgebed analyze` wrote it from another program's capture, which may hold errors too
            self.columns["status"] = first_present("status", self.guesser.free())
        else:
            self.where[format.first_of] = [first.removeprefix(format.escape)]
            self.notes.append(f"only the rows of the first {format.first_of} are read. workload.where picks another")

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

    def _unused(self) -> list[str]:
        used = set(self.used)
        return [name for name in self._table.headings if name and name not in used]

    def _ask_about_unused_columns(self) -> None:
        """Asks which column holds the size or the client, if an unused one may.

        A heading that is not known may be another language's word for a field that the trace would then lack.
        """
        for field, alike in (("size", "object_size"), ("client", "cell")):
            if field not in self.columns and not self.columns.get(alike):
                names = [name for name in self._unused() if self.guesser.may_hide(field, name)]
                if names:
                    raise BadInput(
                        f"{self._place}: cannot tell whether {' or '.join(names[:10])} gives the {field}. Say so with "
                        f'--column {field}={names[0]} or in [workload]: columns = {{ {field} = "{names[0]}" }}. '
                        f'If none does, write {field} = "".'
                    )

    def _refuse_rounded_ids(self, path: Path) -> None:
        for field in ("object", "client", "cell"):
            rounded = next(filter(_ROUNDED_ID.fullmatch, self.guesser.sample(field)), None)
            if rounded:
                raise BadInput(f"{path}: a spreadsheet has rounded ids, such as {rounded}. Save them again, as text.")

    def _note_guesses(self, guessed: dict[str, list[str]]) -> None:
        shown = ", ".join(f"{field} = {'+'.join(names)}" for field, names in guessed.items() if names != [field])
        if shown:
            self.notes.append(f"columns guessed: {shown}. workload.columns changes that")
        unused = self._unused()
        if unused:
            self.notes.append(f"columns not used: {', '.join(unused[:30])}. workload.columns can give one a meaning")
        operations = [name for name in unused if re.fullmatch("op|op_?code|operation|cmd|rw", name)]
        if operations and "method" not in self.columns:
            codes = ", ".join(list(dict.fromkeys(self._table.sample[operations[0]]))[:5])
            self.notes.append(f"every row is a read, as {operations[0]} has codes: {codes}. workload.where picks some")

    def _named(self, text: str) -> list[str]:
        if not text:
            return []
        return list(map(self._heading, [text] if plain(text) in self._table.headings else text.split("+")))

    def _heading(self, text: str) -> str:
        name, headings = plain(text), self._table.headings
        if name not in headings and re.fullmatch(r"@[1-9]\d{0,3}", name) and int(name[1:]) <= len(headings):
            name = headings[int(name[1:]) - 1]
        if headings.count(name) > 1:
            raise BadInput(f"{self._place}: two columns are named {name!r}. Rename one.")
        if name not in headings:
            raise BadInput(f"{self._place}: no column is named {name!r}. {suggest(name, headings[:60])}")
        return name

    def _ask(self, field: str, names: Sequence[str]) -> BadInput:
        listed, first = ", ".join(names[:60]) or "its columns", next(iter(names), "url")
        return BadInput(
            f"{self._place}: cannot tell which of {listed} gives the {field}. "
            f'Say so with --column {field}={first} or in [workload]: columns = {{ {field} = "{first}" }}'
        )
