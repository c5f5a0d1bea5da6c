"""Runs the system's programs, and judges them by their exit status alone."""

import os
import subprocess
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

from edgebed.common.errors import RunFailed

if TYPE_CHECKING:  # this module is imported on every system, and that one only on Linux
    from edgebed.common.linux import Namespace

SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
_TIMEOUT_S = 120


def run(*command: str, stdin: str = "") -> str:
    try:
        done = subprocess.run(command, input=stdin, capture_output=True, text=True, timeout=_TIMEOUT_S, check=False)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise RunFailed(f"{command[0]} failed: {error}") from None
    if done.returncode:
        raise RunFailed(f"{' '.join(command)[:200]} failed: {(done.stderr or done.stdout).strip()}")
    return done.stdout


def run_in_each(command: Sequence[str], lines: Mapping["Namespace", Sequence[str]]) -> dict["Namespace", str]:
    """Runs one command in many namespaces, on all cores, each with its own input."""

    def visit(namespace: "Namespace") -> str:
        with namespace.visited():
            return run(*command, stdin="".join(f"{line}\n" for line in lines[namespace]))

    with ThreadPoolExecutor(2 * (os.cpu_count() or 1)) as pool:
        return dict(zip(lines, pool.map(visit, lines), strict=True))
