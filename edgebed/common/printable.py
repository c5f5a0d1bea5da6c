"""Makes users' text safe to show."""


def printable(text: str) -> str:
    """Shows control characters as escapes, so that they reach no terminal, SVG or font."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
