"""The keys of [workload] that say how a trace is read."""

import glob
import os
import re
from collections.abc import Collection
from datetime import datetime, timezone
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, field_validator

from edgebed.common.errors import suggest
from edgebed.common.settings import Settings
from edgebed.common.units import BYTES
from edgebed.workloads.trace.formats import FORMATS

MAX_REQUESTS = 2_000_000_000
FIELDS = (
    *("object", "time", "size", "cell", "client", "host", "query", "method", "status", "forwarded", "count"),
    *("object_size", "content_length", "range", "range_start", "range_end", "ttl", "cache_control", "cache_status"),
)
TICKS_PER_SECOND = {
    "s": 1.0,
    "ms": 1e3,
    "us": 1e6,
    "ns": 1e9,
    "min": 1 / 60,
    "h": 1 / 3600,
    "d": 1 / 86_400,
    "filetime": 1e7,
}
CLOCK_UNITS = ("hhmm", "hhmmss")  # a time of day in digits

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


def unit_bytes(unit: str) -> float:
    """Returns the bytes in a unit such as "kB", or "512B" for sectors."""
    return BYTES.read(unit if unit[:1].isdigit() else f"1{unit}")


class ReadingOptions(Settings):
    """Says which files make a trace, and how to read them."""

    file: Annotated[str | list[str], Field(examples=['"requests.csv"'])]
    format: str | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    extra: list[str] | None = None
    sort: bool | None = None
    delimiter: str | None = None
    time_unit: str | None = None
    time_format: str | None = None
    size_unit: str | None = None
    where: dict[str, list[str]] = Field(default_factory=dict)
    cell_ids: bool | None = None
    cut_urls: Literal["skip", "distinct", "keep"] | None = None

    @property
    def paths(self) -> list[Path]:
        return list(map(Path, [self.file] if isinstance(self.file, str) else self.file))

    @property
    def name(self) -> str:
        first, *others = self.paths
        return f"{first} and {len(others):,} more" if others else str(first)

    @field_validator("file", mode="before")
    @classmethod
    def _with_patterns_expanded(cls, value: object) -> str | list[str]:
        """Expands patterns at once, so that a result's scenario names the very files that were read."""
        names = value if isinstance(value, list) else [value]
        if not names or not all(isinstance(name, str) and name and "\0" not in name for name in names):
            raise ValueError(f'should be a path or a list of paths, like "requests.csv", not {value!r}')
        paths = list(dict.fromkeys(path for name in names for path in _matches(str(name))))
        return paths if len(paths) > 1 else paths[0]

    @field_validator("format")
    @classmethod
    def _is_known(cls, name: str) -> str:
        return _one_of(FORMATS, name, "format")

    @field_validator("columns", mode="before")
    @classmethod
    def _are_known(cls, columns: object) -> object:
        if not isinstance(columns, dict):
            return columns
        for name in columns:
            _one_of(FIELDS, name, "key")
        if columns.get("object") in ("", []):
            raise ValueError("object cannot be left out. Name its column")
        return {
            name: "+".join(map(str, value)) if isinstance(value, list) else value for name, value in columns.items()
        }

    @field_validator("where", mode="before")
    @classmethod
    def _as_lists_of_text(cls, where: object) -> object:
        if not isinstance(where, dict):
            return where
        return {name: list(map(str, value if isinstance(value, list) else [value])) for name, value in where.items()}

    @field_validator("delimiter")
    @classmethod
    def _is_one_character(cls, text: str) -> str:
        text = _DELIMITER_NAMES.get(text, text)
        if text != "::" and not re.fullmatch(r"[\x01-\x09\x0e-!#-~]", text):
            raise ValueError(f'should be one ASCII character, like ";", or "tab" or "space", not {text!r}')
        return text

    @field_validator("time_unit")
    @classmethod
    def _is_a_unit_of_time(cls, unit: str) -> str:
        return _one_of([*TICKS_PER_SECOND, *CLOCK_UNITS], unit, "unit")

    @field_validator("time_format")
    @classmethod
    def _is_a_layout(cls, layout: str) -> str:
        try:
            datetime.strptime(datetime(2008, 1, 29, tzinfo=timezone.utc).strftime(layout), layout)
        except (ValueError, re.error):
            raise ValueError(f'should be a layout for strptime, like "%d/%m/%Y %H:%M", not {layout!r}') from None
        return layout

    @field_validator("size_unit")
    @classmethod
    def _is_a_size(cls, unit: str) -> str:
        if not unit_bytes(unit):
            raise ValueError('must be above zero, like "kB" or "512B"')
        return unit


def _one_of(choices: Collection[str], name: str, what: str) -> str:
    if name not in choices:
        raise ValueError(f"unknown {what} {name!r}. {suggest(name, choices).rstrip('.')}")
    return name


def _matches(name: str) -> list[str]:
    """Expands a pattern, with part2 before part10. A name that matches nothing stays, and is reported later."""
    paths = [] if os.path.lexists(name) else glob.glob(name)  # noqa: PTH207 (takes absolute patterns)
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), path)) or [name]
