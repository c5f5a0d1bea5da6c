"""The failures that a user is told about, without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches

_LONGEST_QUOTE = 160


class BadInput(Exception):
    """The input was refused before anything started. The message names the place, the cause and the fix."""


class BadKey(BadInput):
    """A fault at a dotted key of a scenario. Whoever knows the scenario's file adds its name."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"{key}: {problem}")
        self.key = key
        self.problem = problem

    def __reduce__(self) -> tuple[type["BadKey"], tuple[str, str]]:
        return BadKey, (self.key, self.problem)  # lets it cross from a worker process


class Conflict(BadKey):
    """A key does not go with another key. A caller that has set the other key itself can give its own fix."""

    def __init__(self, key: str, other_key: str, cause: str, fix: str) -> None:
        super().__init__(key, f"{cause} {fix}")
        self.other_key = other_key
        self.cause = cause


class Unsuited(Exception):
    """A scheme cannot work on this network or workload. The message gives the reason and the fix."""


class RunFailed(Exception):
    """A run started and could not finish."""


class SchemeFault(RunFailed):
    """A scheme asked for something impossible."""


def brief(text: str) -> str:
    """Returns the start of a text that may quote a user's file, made fit for a terminal."""
    line = "".join(letter if letter.isprintable() else " " for letter in text[:_LONGEST_QUOTE])
    return line + ("…" if len(text) > _LONGEST_QUOTE else "")


def suggest(given: str, choices: Iterable[str]) -> str:
    """Returns the advice that follows an unknown name."""
    names = list(choices)
    if not names:
        return "Remove it."
    nearest = get_close_matches(given.lower(), names, n=1, cutoff=0.5)
    guess = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{guess}Choose from: {', '.join(names)}."
