"""Notices a full disk while a run measures, and keeps enough room to save what it has."""

import os
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from edgebed.results import owner

_CHECK_EVERY_S = 2.0
_TRIAL = bytes(8192)
_MOST_HELD = 64 * 2**20


@contextmanager
def room_held(folder: Path, size: int) -> Iterator[None]:
    """Reserves room on the disk in a file with no name, which not even `kill -9` leaves behind.

    Some systems and disks have no such files.
    """
    with ExitStack() as stack:
        if sys.platform == "linux":
            with suppress(OSError):
                file = os.open(folder, os.O_TMPFILE | os.O_WRONLY, 0o600)
                stack.callback(os.close, file)
                os.posix_fallocate(file, 0, min(size, _MOST_HELD, shutil.disk_usage(folder).free // 2))
        yield


class DiskWatch:
    """Checks that the disk still takes data.

    It tries a real write, as the free space says nothing of a quota, or of a folder that has gone.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._checked = time.monotonic()

    def check(self) -> None:
        if time.monotonic() < self._checked + _CHECK_EVERY_S:
            return
        self._checked = time.monotonic()
        with owner.writing(self._folder), owner.draft(self._folder, _TRIAL):
            pass
