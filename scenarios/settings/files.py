"""Finds the files that a scenario names, and rewrites their paths.

A file is named by the key `file`, by a key that ends in `_file`, or by a workload's `folder` or `manifest`.
"""

import hashlib
import os
from collections.abc import Iterator, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

from edgebed.common.textfile import sha256
from edgebed.schemes.plugins.loading import split_name
from edgebed.workloads.listing import Listing
from edgebed.workloads.video.manifest import as_sabre, is_playlist, read_manifest

INPUTS = "inputs"  # the subfolder of a result that holds copies of those files


def names_a_file(key: str) -> bool:
    return key == "file" or key.endswith("_file")


def scheme_table(item: object) -> dict[str, Any]:
    """Spells out an item of `schemes` as a table.

    The item "nrr:mine.py" is the policy in that file, under the name "nrr:mine".
    """
    table = item if isinstance(item, dict) else {"name": item}
    if "file" in table or not _is_program(table.get("name")):
        return table
    strategy, file = split_name(str(table["name"]))
    name = {"name": f"{strategy}:{Path(file).stem}"} if strategy else {}
    return {key: value for key, value in table.items() if key != "name"} | name | {"file": file}


def scheme_name(table: Mapping[str, Any]) -> object:
    file = table.get("file")
    return table.get("name", Path(file).stem if isinstance(file, str) else None)


def _is_program(item: object) -> bool:
    return isinstance(item, str) and item.endswith(".py")


def file_keys(tables: Mapping[str, Any]) -> Iterator[tuple[Any, str | int]]:
    """Yields (container, key) for each path in the scenario, so that a caller can read or replace container[key].

    The container is a table, or a list of paths. The tables need not have been validated. As a side effect, a scheme
    that is listed as "mine.py" is replaced by its table.
    """
    if isinstance(schemes := tables.get("schemes"), list):
        schemes[:] = [scheme_table(item) if isinstance(item, dict) or _is_program(item) else item for item in schemes]
    topology = tables.get("topology")
    parts = topology.values() if isinstance(topology, dict) else ()
    shapes = [shape for part in parts for shape in (part if isinstance(part, list) else [part])]
    workload = tables.get("workload")
    mobility = workload.get("mobility") if isinstance(workload, dict) else None
    for table in (*tables.values(), *(schemes if isinstance(schemes, list) else ()), *shapes, mobility):
        if isinstance(table, dict):
            for key, value in table.items():
                is_path = names_a_file(key) or (key in ("folder", "manifest") and table is workload)
                places: list[tuple[Any, Any]] = (
                    [(value, place) for place in range(len(value))] if isinstance(value, list) else []
                )
                for holder, at in [*places, (table, key)] if is_path else ():
                    if isinstance(name := holder[at], str) and name and "\0" not in name:
                        yield holder, at


def anchor_files(tables: dict[str, Any], folder: Path) -> None:
    """Makes each path absolute. A pipe keeps its name, since /dev/stdin leads to none that can be opened."""
    for table, key in file_keys(tables):
        path = folder / os.path.expanduser(table[key])  # noqa: PTH111 (never raises)
        real = os.path.realpath(path)
        table[key] = str(path.absolute()) if os.path.exists(path) and not os.path.exists(real) else real  # noqa: PTH110


def copy_of(path: Path) -> tuple[str, bytes]:
    """Returns the name and bytes of a file's copy. That of a playlist lists the sizes of the video's segments."""
    if is_playlist(path):
        return f"{path.stem}.json", as_sabre(read_manifest(path))
    return path.name, path.read_bytes()


def digest(path: Path) -> str:
    """Returns the SHA-256 of a file, of the files that a folder serves, or of a playlist's copy."""
    if is_playlist(path):
        return hashlib.sha256(copy_of(path)[1]).hexdigest()
    return Listing.of(path).sha256() if path.is_dir() else sha256(path)


def repointed(tables: dict[str, Any], moved: Mapping[Path, Path]) -> dict[str, Any]:
    tables = deepcopy(tables)
    for table, key in file_keys(tables):
        table[key] = moved[path].as_posix() if (path := Path(table[key])) in moved else table[key]
    return tables
