"""Reads the files of a result folder or a sweep back. Nothing that a scenario names is opened, imported or run."""

import csv
import io
import json
import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path, PurePath
from typing import Any, TypeVar

import tomli
import tomli_w
from pydantic import TypeAdapter, ValidationError

from edgebed.common.errors import BadInput
from edgebed.common.textfile import opened, read_lines
from edgebed.results.columns import ALWAYS, COLUMNS
from edgebed.results.folder import FORMAT, REQUESTS, SCENARIO, SUMMARY, SWEEP
from edgebed.results.schema import dotted
from edgebed.scenarios.settings.files import file_keys

AS_WRITTEN = "Use the file as edgebed wrote it."
NEVER_WORDS = re.compile(r"(?!figures\.)(.*[_.])?(ms|s|ratio|share|bytes|saving|mean|ci95)(\.|$)")  # a sweep's columns
_NUMBER = re.compile(r"(-?\d+(\.\d+)?(e[+-]?\d+)?)?", re.IGNORECASE)
_NO_EFFECT = {"run.rows", "run.report", "run.bound", "run.title"}

PlacedRows = Iterator[tuple[str, dict[str, str]]]  # each row, after its place for a message
_Shape = TypeVar("_Shape")


def load_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}. Name a whole folder that edgebed wrote.") from None
    except (ValueError, RecursionError) as error:
        raise BadInput(f"{path}: is not valid JSON ({error}). {AS_WRITTEN}") from None


def read_summary(folder: Path) -> dict[str, Any]:
    return _read_facts(folder / SUMMARY, "runs", "run")


def _read_facts(path: Path, listed: str, command: str) -> dict[str, Any]:
    """Reads the JSON file in which this command describes its folder. It must have a list under the key `listed`."""
    facts = load_json(path)
    if not isinstance(facts, dict) or not isinstance(facts.get(listed), list):
        raise BadInput(f"{path}: lists no {listed}. Name a folder that `edgebed {command}` wrote.")
    if facts.get("format") != FORMAT:
        raise BadInput(f"{path}: has format {facts.get('format')!r}, and this edgebed reads {FORMAT}. Upgrade it.")
    return facts


def read_table(path: Path, columns: Collection[str], may_be_cut: bool = False) -> PlacedRows:
    """Reads a CSV file, without the marks that keep a spreadsheet from running text.

    A kill may have cut the last row short.
    """
    with opened(path) as content:
        reader = csv.reader(io.TextIOWrapper(content.stream, content.encoding, newline=""))
        try:
            header = next(reader, [])
            missing = [column for column in columns if column not in header]
            if missing:
                raise BadInput(f"{path}, line 1: lacks the column {missing[0]}. {AS_WRITTEN}")
            for values in filter(any, reader):
                where = f"{path}, line {reader.line_num}"
                if len(values) != len(header):
                    if may_be_cut and len(values) < len(header) and next(reader, None) is None:
                        return
                    raise BadInput(f"{where}: has {len(values)} fields, and the header has {len(header)}. {AS_WRITTEN}")
                yield where, {column: value.removeprefix("'") for column, value in zip(header, values, strict=True)}
        except csv.Error as error:
            raise BadInput(f"{path}, line {reader.line_num}: {error}. {AS_WRITTEN}") from None


def typed_columns(table: PlacedRows, kinds: Mapping[str, type]) -> dict[str, list[Any]]:
    """Returns a table's columns with their types. A missing figure is NaN, and a column of no known kind is text."""
    columns: dict[str, list[Any]] = {}
    for where, row in table:
        for name, text in row.items():
            kind = kinds.get(name, str)
            try:
                columns.setdefault(name, []).append(kind(text or "nan" if kind is float else text))
            except ValueError:
                wanted = "a whole number" if kind is int else "a number"
                raise BadInput(f"{where}: {name} should be {wanted}, not {text!r}. {AS_WRITTEN}") from None
    return columns


def read_sweep(folder: Path) -> dict[str, Any]:
    return _read_facts(folder / SWEEP, "keys", "sweep")


def read_sweep_columns(path: Path, keys: Collection[str]) -> dict[str, list[Any]]:
    """Reads one of a sweep's tables. The varied keys and the schemes stay text, as does a column that has any."""
    rows = list(read_table(path, [*keys, "scheme"]))
    names = {name for _, row in rows[:1] for name in row}.difference(keys, ("scheme", "baseline"))
    numeric = (name for name in names if NEVER_WORDS.match(name) or all(_NUMBER.fullmatch(r[name]) for _, r in rows))
    kinds: dict[str, type] = {**dict.fromkeys(numeric, float), "seed": int, "seeds": int}
    return {name: [] for name in (*keys, "scheme") if not rows} | typed_columns(iter(rows), kinds)


def read_rows(folder: Path) -> Iterator[dict[str, str]]:
    return (row for _, row in _requests(folder))


def read_columns(folder: Path) -> dict[str, list[Any]]:
    return typed_columns(_requests(folder), {column.name: column.kind for column in COLUMNS})


def _requests(folder: Path) -> PlacedRows:
    if not (folder / REQUESTS).exists():
        raise BadInput(f"{folder / REQUESTS}: there is no such file. A run with run.rows = false writes none.")
    return read_table(folder / REQUESTS, ALWAYS, may_be_cut=True)


def checked(shape: type[_Shape], data: object, path: Path) -> _Shape:
    try:
        return TypeAdapter(shape).validate_python(data)
    except ValidationError as error:
        fault = error.errors()[0]
        raise BadInput(
            f"{path}: {'.'.join(map(str, fault['loc'])) or 'its content'}: {fault['msg']}. {AS_WRITTEN}"
        ) from None


def read_json(shape: type[_Shape], path: Path) -> _Shape:
    return checked(shape, load_json(path), path)


def read_scenario(folder: Path) -> tuple[str, dict[str, str]]:
    """Returns the scenario's text, and its settings by dotted key. Both are empty if the file has gone."""
    path = folder / SCENARIO
    text = "".join(read_lines(path)) if path.exists() else ""
    try:
        tables = tomli.loads(text)
    except (tomli.TOMLDecodeError, RecursionError) as error:
        raise BadInput(f"{path}: is not valid TOML ({error}). {AS_WRITTEN}") from None
    listed = tables.pop("schemes", [])
    tables["schemes"] = {
        str(item.get("label", item.get("name"))): {key: value for key, value in item.items() if key != "label"}
        for item in (listed if isinstance(listed, list) else [])
        if isinstance(item, dict)
    }
    events = tables.pop("events", None)
    if isinstance(events, list):
        tables |= {f"events[{place}]": event for place, event in enumerate(events)}
    return text, {key: _typed(value) for key, value in dotted(tables) if key not in _NO_EFFECT}


def without_folders(scenario: str) -> str:
    """Returns text that `read_scenario` gave, with only the names of its files. A page is for others to see."""
    tables = tomli.loads(scenario)
    places = list(file_keys(tables))
    for table, key in places:
        table[key] = PurePath(table[key]).name
    return tomli_w.dumps(tables) if places else scenario


def title_of(scenario: str) -> str | None:
    """Returns the title in text that `read_scenario` gave."""
    title = dict(dotted(tomli.loads(scenario))).get("run.title")
    return None if title is None else str(title)


def _typed(value: object) -> str:
    """Writes a value as `--set` takes it."""
    if isinstance(value, list):
        return f"[{','.join(map(_typed, value))}]"
    return str(value).lower() if isinstance(value, bool) else str(value)
