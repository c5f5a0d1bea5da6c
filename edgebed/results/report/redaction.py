"""People pass pages on, so text that may come from a trace loses its addresses and queries."""

import re

_IPV4 = r"(?<![\d.])\d{1,3}(?:\.\d{1,3}){3}(?!\.?\d)"
_IPV6 = r"(?<![\w:])(?:[0-9a-f]{0,4}:){0,7}[0-9a-f]{0,4}::[0-9a-f:]*(?!\w)|(?:[0-9a-f]{1,4}:){7}[0-9a-f]{1,4}"
_PRIVATE = re.compile(rf"{_IPV4}|{_IPV6}|(?<=\?)[^\s'\"]+|[\w.+-]{{1,64}}@[\w.-]+", re.IGNORECASE)
_QUOTED = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\"""")


def redacted(text: str) -> str:
    return _PRIVATE.sub("…", text)


def without_excerpts(note: str) -> str:
    """A note on skipped lines quotes them."""
    before, skipped, examples = note.partition(" skipped: ")
    return before + skipped + _QUOTED.sub("…", examples)
