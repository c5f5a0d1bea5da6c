"""The limit on open files."""

import sys


def allow_open_files(needed: int) -> int | None:
    """Raises this process's soft limit to `needed`. Returns the hard limit if that is too low, and otherwise None."""
    if sys.platform == "win32":
        return None
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard != resource.RLIM_INFINITY and needed > hard:
        return hard
    if soft != resource.RLIM_INFINITY and needed > soft:
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
    return None
