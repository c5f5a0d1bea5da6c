"""Reads the files of a folder as plain data. Nothing that a scenario names is opened, imported or run."""

from pathlib import Path, PurePath
from typing import TypeVar

import tomli
import tomli_w
from pydantic import TypeAdapter, ValidationError

from edgebed.common.errors import BadInput
from edgebed.common.textfile import read_lines
from edgebed.results.folder import SCENARIO
from edgebed.results.reading import AS_WRITTEN, load_json
from edgebed.results.schema import dotted as dotted
from edgebed.scenarios.settings.files import file_keys

_Shape = TypeVar("_Shape")
_NO_EFFECT = {"run.rows", "run.report", "run.bound", "run.title"}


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
    """Its text, and its settings by dotted key. Both are empty if the file has gone."""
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
    if isinstance(events := tables.pop("events", None), list):
        tables |= {f"events[{place}]": event for place, event in enumerate(events)}
    return text, {key: _typed(value) for key, value in dotted(tables) if key not in _NO_EFFECT}


def without_folders(scenario: str) -> str:
    """Return text that `read_scenario` gave, with only the names of its files. A page is for others to see."""
    tables = tomli.loads(scenario)
    places = list(file_keys(tables))
    for table, key in places:
        table[key] = PurePath(table[key]).name
    return tomli_w.dumps(tables) if places else scenario


def title_of(scenario: str) -> str | None:
    """From text that `read_scenario` gave."""
    title = dict(dotted(tomli.loads(scenario))).get("run.title")
    return None if title is None else str(title)


def _typed(value: object) -> str:
    """As `--set` takes it."""
    if isinstance(value, list):
        return f"[{','.join(map(_typed, value))}]"
    return str(value).lower() if isinstance(value, bool) else str(value)
