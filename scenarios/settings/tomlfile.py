"""Reads a TOML file, and names the usual causes when it is not one."""

import re
from contextlib import closing
from pathlib import Path
from typing import Any

import tomli

from edgebed.common.errors import BadInput
from edgebed.common.textfile import read_lines

MAX_CHARACTERS = 20_000_000

_QUOTES = 'Text and units need quotes, like t0 = "20ms".'
# What a faulty line may hold, and the advice for it.
_CAUSES = {
    r"^\s*```": "Remove the ``` lines around it.",
    r"[\u201c\u201d\u201e\u2018\u2019]": 'It has curly quotes. Type plain ones: "',
    r"[\xa0\u2000-\u200b\u202f\u3000\ufeff]": "It has a no-break or invisible space. Type the line again.",
    r'=\s*"[^"]*\\': "A backslash needs single quotes, like file = 'C:\\traces\\a.csv'.",
    r"=\s*\d+,\d+\s*(#|$)": "Write a number with a decimal point, and no comma: 0.8 or 10_000.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"^\s*[\w.]+\s*:": "Write key = value, not key: value.",
}


def read_toml(path: Path) -> dict[str, Any]:
    lines, length = [], 0
    with closing(read_lines(path)) as stream:
        for line in stream:
            lines.append(line)
            length += len(line)
            if length > MAX_CHARACTERS:
                raise BadInput(
                    f"{path}: is longer than {MAX_CHARACTERS:,} characters. "
                    "If it is a trace, name it in a scenario, as workload.file."
                )
    try:
        return tomli.loads("".join(lines))
    except (ValueError, RecursionError) as error:
        raise BadInput(f"{path}: is not valid TOML: {error}. {_advice(str(error), lines)}") from None


def _advice(error: str, lines: list[str]) -> str:
    if re.match("Cannot (overwrite|declare)|Duplicate", error):
        return "A key or table is given twice. Keep one."
    place = re.search(r"at line (\d+)", error)
    line = "".join(lines[int(place[1]) - 1 : int(place[1])] if place else lines[-1:])
    return next((advice for sign, advice in _CAUSES.items() if re.search(sign, line[:1000])), _QUOTES)
