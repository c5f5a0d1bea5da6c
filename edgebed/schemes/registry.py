"""Finds schemes by name. Every module of this package is imported, so a new scheme is one new file."""

import importlib
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple, TypeVar

from edgebed.schemes.base import Options, Scheme, World

_S = TypeVar("_S", bound=type[Scheme])


class Program(NamedTuple):
    """A user's Python file, with its text as it was read."""

    path: Path
    text: bytes


@dataclass(frozen=True)
class Entry:
    """A scheme in the registry: its description, its options and how to make it."""

    about: str
    options: type[Options]
    make: Callable[[World, Options], Scheme]
    offline: bool = False
    uses_caches: bool = True
    is_plugin: bool = False  # the scheme is a user's own
    program: Program | None = None  # the file that it came from


_entries: dict[str, Entry] = {}


def register(name: str, entry: Entry) -> None:
    if name in _entries:
        raise ValueError(f"two schemes are named {name!r}")
    _entries[name] = entry


def scheme(name: str, uses_caches: bool = True) -> Callable[[_S], _S]:
    """Registers a scheme class under a name. The first line of its docstring is what `edgebed list` shows."""

    def add(cls: _S) -> _S:
        register(name, Entry(first_line(cls), cls.takes, cls, cls.offline, uses_caches))
        return cls

    return add


def first_line(documented: object) -> str:
    return (documented.__doc__ or "").partition("\n")[0]


@cache
def schemes() -> dict[str, Entry]:
    for module in pkgutil.walk_packages([str(Path(__file__).parent)], f"{__package__}."):
        if ".plugins." not in module.name:
            importlib.import_module(module.name)
    return dict(sorted(_entries.items()))
