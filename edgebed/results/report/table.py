"""A table of text, and its form in LaTeX and Markdown. The terminal and the pages draw the same type."""

import re
import textwrap
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from edgebed.common.printable import printable
from edgebed.results.report.output import MARK

if TYPE_CHECKING:
    from edgebed.results.report.styles import Style  # matplotlib takes a second to import

_HEADING_LETTERS = 14
_LATEX = {
    **{char: f"\\{char}" for char in "{}$&#_%"},
    **{char: f"{{{char}}}" for char in "[]*-`'"},  # they would join the row's end before them, or each other
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "±": r"$\pm$",
    "–": "--",
}


@dataclass(frozen=True)
class TableCell:
    """Some text, with what a page may add to it."""

    text: str
    is_bold: bool = False
    is_verdict: bool = False
    style: "Style | None" = None  # the scheme's line and marker, before its name
    bar: float | None = None  # the length of a bar in the scheme's colour, from 0 to 1


@dataclass(frozen=True)
class Table:
    """A table of text cells. The first `text_columns` columns say what a row is about, and the others hold figures."""

    headings: Sequence[str]
    rows: Sequence[Sequence[TableCell]]
    text_columns: int = 1
    maths: Collection[str] = ()  # the author's labels, in which $…$ is maths

    @classmethod
    def of_rows(
        cls, headings: Sequence[str], rows: Iterable[Iterable[TableCell | str]], text_columns: int = 1
    ) -> "Table":
        cells = [[cell if isinstance(cell, TableCell) else TableCell(cell) for cell in row] for row in rows]
        return cls(headings, cells, text_columns)

    @classmethod
    def of_columns(cls, columns: Sequence[tuple[str, Sequence[TableCell | str]]], text_columns: int = 1) -> "Table":
        """Makes a table from each column's heading and cells."""
        rows = zip(*(cells for _, cells in columns), strict=True)
        return cls.of_rows([heading for heading, _ in columns], rows, text_columns)


def as_latex(table: Table, notes: Sequence[str]) -> str:
    """Returns one `tabular` that needs no package, with the notes as comments."""
    aligns = "".join("l" if place < table.text_columns else "r" for place in range(len(table.headings)))
    escaped = partial(_keeping_maths, _latex_text, table.maths)
    headings = [_latex_heading(text, align, escaped) for text, align in zip(table.headings, aligns, strict=True)]
    rows = [
        [rf"\textbf{{{escaped(cell.text)}}}" if cell.is_bold else escaped(cell.text) for cell in row]
        for row in table.rows
    ]
    head, *body = (" & ".join(row) + r" \\" for row in (headings, *rows))
    comments = [f"% {printable(note)}" for note in (MARK, *notes)]
    begin = rf"\begin{{tabular}}{{{aligns}}}"
    return "\n".join([*comments, begin, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""])


def _latex_heading(heading: str, align: str, escaped: Callable[[str], str]) -> str:
    lines = textwrap.wrap(heading, _HEADING_LETTERS, break_long_words=False, break_on_hyphens=False)
    if len(lines) < 2 or "$" in heading:
        return escaped(heading)
    stack = r"\\".join(rf"\strut {escaped(line)}" for line in lines)
    return rf"\shortstack[{align}]{{{stack}}}"


def _latex_text(text: str) -> str:
    return printable(text).translate(str.maketrans(_LATEX))


def as_markdown(table: Table, notes: Sequence[str]) -> str:
    rule = ["---" if place < table.text_columns else "--:" for place in range(len(table.headings))]
    escaped = partial(_keeping_maths, _markdown_text, table.maths)
    rows = [[f"**{escaped(cell.text)}**" if cell.is_bold else escaped(cell.text) for cell in row] for row in table.rows]
    lines = [f"| {' | '.join(row)} |" for row in (map(escaped, table.headings), rule, *rows)]
    return "\n".join([f"<!-- {MARK} -->", "", *lines, "", " ".join(map(_markdown_text, notes)), ""])


def _markdown_text(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&$~#@]|:(?=//|\w+:)", r"\\\g<0>", printable(text))


def _keeping_maths(escape: Callable[[str], str], labels: Collection[str], text: str) -> str:
    """Escapes all of the text but the maths in the author's label, if it begins with one."""
    label = max((label for label in labels if text.startswith(label)), key=len, default="")
    parts = re.split(r"(\$[^$]+\$)", label)  # text and maths alternate
    kept = "".join(printable(part) if place % 2 else escape(part) for place, part in enumerate(parts))
    return kept + escape(text.removeprefix(label))
