"""Prints users' text as text, shows progress, and turns failures into messages and exit statuses."""

import errno
import os
import pdb
import signal
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import TextIO, cast

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from edgebed.common.errors import BadInput, RunFailed
from edgebed.common.printable import printable
from edgebed.experiment.build import Advance
from edgebed.results.owner import DISK_FULL
from edgebed.runs.progress import Audience, Begin, logged
from edgebed.runs.runner import STOP_SIGNALS

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

_PIPE_WIDTH = 200


class _OutputStream:
    """The command's output stream. A closed pipe or terminal ends the output, and never the work."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError as error:
            if error.errno not in (errno.EPIPE, errno.EIO):
                raise
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
        return len(text)

    def __getattr__(self, name: str) -> object:
        return getattr(self._stream, name)


def console(stderr: bool = False) -> Console:
    file = cast(TextIO, _OutputStream(sys.stderr if stderr else sys.stdout))
    plain = partial(Console, file=file, markup=False, emoji=False, highlight=False)
    return plain() if plain().is_terminal else plain(width=_PIPE_WIDTH)


def say(text: str = "", style: str | None = None, stderr: bool = False) -> None:
    """Prints text. A file's control characters are shown, and never reach the terminal."""
    shown = "\n".join(map(printable, text.split("\n")))
    console(stderr).print(shown, style=style, soft_wrap=True)


def warn(text: str) -> None:
    say(f"warning: {text}", "yellow", stderr=True)


class Terminal(Audience):
    """The audience of a command."""

    def say(self, text: str) -> None:
        say(text)

    def note(self, text: str) -> None:
        say(text, stderr=True)

    def warn(self, text: str) -> None:
        warn(text)

    def progress(self) -> AbstractContextManager[Begin]:
        return progress()


@contextmanager
def exit_statuses() -> Iterator[None]:
    for number in STOP_SIGNALS:
        # A shell starts background jobs with SIGINT ignored, but nohup ignores SIGHUP on purpose.
        if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.default_int_handler)
    try:
        yield
    except (BadInput, RunFailed) as error:
        say(f"error: {error}", "red", stderr=True)
        raise typer.Exit(BAD_INPUT if isinstance(error, BadInput) else FAILED) from None
    except MemoryError:
        say("error: the machine ran out of memory. Use fewer requests or objects.", "red", stderr=True)
        raise typer.Exit(FAILED) from None
    except OSError as error:
        if error.errno not in DISK_FULL:
            raise
        say(f"error: cannot write {error.filename or 'a file'} ({error.strerror}). Make room.", "red", stderr=True)
        raise typer.Exit(FAILED) from None
    except KeyboardInterrupt:
        say("Interrupted.", stderr=True)
        raise typer.Exit(INTERRUPTED) from None


@contextmanager
def progress() -> Iterator[Begin]:
    """Shows progress as a bar on a terminal, and as lines in a log."""
    screen = console(stderr=True)
    if not screen.is_terminal:
        yield logged(partial(say, stderr=True))
        return
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    # Drawing takes the processor from the requests that are being timed, so it is rare.
    with Progress(*columns, console=screen, transient=True, refresh_per_second=2) as bar, _stopped_by_pdb(bar):

        def begin(step: str, count: int | None) -> Advance:
            for task in bar.task_ids:
                bar.remove_task(task)
            return partial(bar.advance, bar.add_task(step, total=count))

        yield begin


@contextmanager
def _stopped_by_pdb(bar: Progress) -> Iterator[None]:
    """Stops the bar at a scheme's `breakpoint()`, whose prompt it would draw over."""

    def set_trace(*, header: str | None = None) -> None:
        bar.stop()
        if header:
            say(header)
        pdb.Pdb().set_trace(sys._getframe(1))

    usual, pdb.set_trace = pdb.set_trace, set_trace
    try:
        yield
    finally:
        pdb.set_trace = usual
