"""What the user is told when results cannot be written."""

import errno
from pathlib import Path

from edgebed.common.errors import RunFailed

DISK_FULL = (errno.ENOSPC, errno.EDQUOT)


def unwritten(path: Path, error: OSError) -> RunFailed:
    fix = " Make room, or choose another folder with --out." if error.errno in DISK_FULL else ""
    return RunFailed(f"{path}: cannot write the results ({error.strerror}).{fix}")
