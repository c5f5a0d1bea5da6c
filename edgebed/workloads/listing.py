"""The files of a user's folder, as they were when it was read."""

import hashlib
import os
import stat
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from edgebed.common.errors import BadKey

BLOCK = 65536
_KEY = "workload.folder"


@dataclass(frozen=True, slots=True)
class File:
    """One file of a served folder, with the checksums that show a later change."""

    name: str  # its path within the folder, with forward slashes
    path: Path
    size: int
    sha256: str
    block_crcs: Sequence[int]  # with these, a reader notices a change before it passes a block on


@dataclass(frozen=True)
class Listing:
    """All the files of a served folder."""

    files: Sequence[File]  # in the order of their names
    notes: Sequence[str]

    @classmethod
    def of(cls, folder: Path) -> "Listing":
        left_out: defaultdict[str, list[str]] = defaultdict(list)
        try:
            root = Path(os.path.realpath(folder))
            files = sorted(_walk(root, root, left_out), key=lambda file: file.name)
        except (OSError, ValueError) as error:
            where, cause = getattr(error, "filename", None) or folder, getattr(error, "strerror", None) or error
            raise BadKey(_KEY, f"cannot read {where}: {cause}. Name a folder whose files you may read.") from None
        notes = [f"left out {len(names):,} {what}, such as {min(names)!r}" for what, names in sorted(left_out.items())]
        if not any(file.size for file in files):
            raise BadKey(_KEY, "; ".join([f"{folder} has no file with any bytes", *notes]) + ". Put some there.")
        return cls(files, notes)

    def sha256(self) -> str:
        """Returns a digest that depends on the files' names and bytes alone."""
        return hashlib.sha256("".join(f"{file.sha256}  {file.name}\0" for file in self.files).encode()).hexdigest()


def _walk(root: Path, folder: Path, left_out: defaultdict[str, list[str]]) -> Iterator[File]:
    for path in folder.iterdir():
        name = path.relative_to(root).as_posix()
        if reason := _reason_to_leave_out(root, path):
            left_out[reason].append(name)
        elif path.is_dir():
            yield from _walk(root, path, left_out)
        else:
            yield _read(name, path)


def _reason_to_leave_out(root: Path, path: Path) -> str | None:
    if path.name.startswith("."):
        return "whose name starts with a dot"
    try:
        path.name.encode()
    except UnicodeEncodeError:
        return "whose name is not UTF-8"
    mode = path.lstat().st_mode
    if stat.S_ISLNK(mode):
        target = Path(os.path.realpath(path))
        is_inner_file = target.is_relative_to(root) and target.is_file()
        return None if is_inner_file else "whose link does not lead to a file inside the folder"
    return None if stat.S_ISREG(mode) or stat.S_ISDIR(mode) else "of neither file nor folder type"


def _read(name: str, path: Path) -> File:
    digest, crcs, size = hashlib.sha256(), [], 0
    with path.open("rb") as file:
        while block := file.read(BLOCK):
            digest.update(block)
            crcs.append(zlib.crc32(block))
            size += len(block)
    return File(name, path, size, digest.hexdigest(), crcs)
