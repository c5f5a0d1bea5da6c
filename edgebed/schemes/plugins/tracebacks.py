"""Finds the line of a user's code that a fault should point at."""

import inspect
import traceback
from pathlib import Path

_PACKAGE = Path(__file__).parents[2]


def raised_at(error: BaseException) -> str:
    """Returns the place and the exception. The place is the last line that ran in the first file outside edgebed."""
    said = f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError) and error.filename:
        return f"{error.filename}, line {error.lineno}: {type(error).__name__}: {error.msg}"
    place = last_line_in(traceback.extract_tb(error.__traceback__))
    return f"{place}: {said}" if place else said


def own_traceback(error: BaseException) -> str:
    """Returns further lines for a fault: Python's traceback, with its causes, and without edgebed's frames."""
    whole = traceback.TracebackException.from_exception(error)
    link: traceback.TracebackException | None = whole
    while link:
        link.stack[:] = [frame for frame in link.stack if _is_users(frame.filename)]
        link = link.__cause__ or link.__context__
    return "\n" + "".join(whole.format()).rstrip() if whole.stack else ""


def last_line_in(frames: list[traceback.FrameSummary]) -> str:
    theirs = next((frame.filename for frame in frames if _is_users(frame.filename)), None)
    lines = [frame for frame in frames if frame.filename == theirs]
    return f"{theirs}, line {lines[-1].lineno}, in {lines[-1].name}" if lines else ""


def defined_at(method: object) -> str:
    code = getattr(inspect.unwrap(method), "__code__", None)  # type: ignore[arg-type]
    return f"{code.co_filename}, line {code.co_firstlineno}, in {code.co_name}" if code else repr(method)


def _is_users(filename: str) -> bool:
    return not (Path(filename).is_relative_to(_PACKAGE) or filename.startswith("<frozen") or "importlib" in filename)
