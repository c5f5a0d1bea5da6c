"""Runs the system's programs, and judges them by their exit status alone."""

import subprocess

from edgebed.errors import RunFailed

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
