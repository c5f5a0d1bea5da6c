"""Makes files and folders that belong to whoever called sudo."""

import errno
import os
import secrets
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from edgebed.common.errors import RunFailed

DISK_FULL = (errno.ENOSPC, errno.EDQUOT)


def make_folder(path: Path, exist_ok: bool = True) -> None:
    if not path.parent.exists():
        make_folder(path.parent)
    try:
        path.mkdir()
    except FileExistsError:
        if not (exist_ok and path.is_dir()):
            raise
    else:
        hand_over(path)


def create(path: Path) -> TextIO:
    """Opens a file that must not exist yet."""
    file = path.open("x", encoding="utf-8", errors="backslashreplace", newline="")
    hand_over(path)
    return file


@contextmanager
def draft(folder: Path, content: str | bytes) -> Iterator[Path]:
    """Yields a temporary file whose name nobody can foresee. It is removed, unless it was renamed."""
    path = folder / f".{secrets.token_hex(12)}.draft"
    try:
        with create(path) as file:
            file.buffer.write(content if isinstance(content, bytes) else content.encode(errors="backslashreplace"))
        yield path
    finally:
        path.unlink(missing_ok=True)


def replace(path: Path, content: str | bytes) -> None:
    """Writes a file in one step, so that even `kill -9` leaves a whole one."""
    with draft(path.parent, content) as written:
        written.replace(path)


def without_following(path: str, flags: int) -> int:
    """Opens a file, and fails on a symbolic link."""
    return os.open(path, flags | getattr(os, "O_NOFOLLOW", 0), 0o666)


def group_in(path: Path) -> int:
    """Returns the group that a new file there will have."""
    if os.geteuid() == 0 and (group := os.environ.get("SUDO_GID", "")).isdecimal():
        return int(group)
    folder = next(place for place in (path, *path.parents) if place.is_dir()).stat()
    return folder.st_gid if folder.st_mode & stat.S_ISGID or sys.platform == "darwin" else os.getegid()


def hand_over(path: Path) -> None:
    user, group = os.environ.get("SUDO_UID", ""), os.environ.get("SUDO_GID", "")
    if sys.platform != "win32" and os.geteuid() == 0 and user.isdecimal() and group.isdecimal():
        try:
            os.lchown(path, int(user), int(group))
        except OSError:  # a virtual machine's shared folder has one fixed owner
            return


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise unwritten(folder, error) from None


def unwritten(path: Path, error: OSError) -> RunFailed:
    fix = " Make room, or choose another folder with --out." if error.errno in DISK_FULL else ""
    return RunFailed(f"{path}: cannot write the results ({error.strerror}).{fix}")
