"""Reports the progress of long work, and its notes and warnings."""

import logging
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from datetime import timedelta
from time import monotonic

from edgebed.experiment.build import Advance

# It is called with the name of each step and its number of requests or runs, if any. It returns what counts them.
Begin = Callable[[str, int | None], Advance]

_EVERY_S = 30
_LOG = logging.getLogger("edgebed")


class Audience:
    """The receiver of a run's notes, warnings and progress.

    This one suits a Python program: it logs and warns. The command line has a subclass that prints.
    """

    def say(self, text: str) -> None:
        """Reports a result."""
        _LOG.info(text)

    def note(self, text: str) -> None:
        """Reports something about the input or the work."""
        _LOG.info(text)

    def warn(self, text: str) -> None:
        warnings.warn(text, stacklevel=2)

    def progress(self) -> AbstractContextManager[Begin]:
        return nullcontext(logged(self.note))


def silent(_step: str, _count: int | None) -> Advance:
    return lambda _: None


def logged(write: Callable[[str], object]) -> Begin:
    """Writes a line as each step begins, and two a minute while it lasts."""

    def begin(step: str, count: int | None) -> Advance:
        if count != 0:
            write(f"{step} ({count:,})" if count else step)
        began = written = monotonic()
        done = 0

        def advance(more: int) -> None:
            nonlocal done, written
            done += more
            if count and done < count and (now := monotonic()) >= written + _EVERY_S:
                written = now
                left = f", about {timedelta(seconds=round((now - began) * (count / done - 1)))} left" if done else ""
                write(f"{step}: {done:,} of {count:,} after {timedelta(seconds=round(now - began))}{left}")

        return advance

    return begin
