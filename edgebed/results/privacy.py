"""Keeps results as private as the files that they are made from."""

import os
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from edgebed.results import owner


@contextmanager
def as_private_as(sources: Iterable[Path], out: Path | None) -> Iterator[None]:
    """Closes new files to whoever cannot read every source, until the block ends. None is the working folder."""
    former = os.umask(0o077)
    try:
        place = Path(os.path.realpath(out or "results"))
        os.umask(former | max((_closed_to(Path(os.path.realpath(source)), place) for source in sources), default=0))
        yield
    finally:
        os.umask(former)


def is_private(source: Path, out: Path) -> bool:
    """Returns whether someone who could read a result in `out` could not read this file."""
    return bool(_closed_to(Path(os.path.realpath(source)), Path(os.path.realpath(out))))


def _closed_to(source: Path, out: Path) -> int:
    """Returns the mode's bits to withhold. A closed folder hides a file too, unless the results are inside it."""
    if sys.platform == "win32":
        return 0
    closed = 0
    inside = source.rglob("*") if source.is_dir() else ()
    above = (folder for folder in source.parents if not out.is_relative_to(folder))
    for paths, by_group, by_others in (
        ((source, *inside), stat.S_IRGRP, stat.S_IROTH),
        (above, stat.S_IXGRP, stat.S_IXOTH),
    ):
        for path in paths:
            with suppress(OSError):  # whoever reads it says so
                status = path.stat()
                if not status.st_mode & by_others:
                    is_shared = status.st_mode & by_group and status.st_gid == owner.group_in(out)
                    closed |= 0o007 if is_shared else 0o077
    return closed
