"""Fills the templates. Whatever they are given is escaped, apart from our own drawings."""

import re
from pathlib import Path, PurePath

from jinja2 import Environment, PackageLoader, StrictUndefined

from edgebed.results.reading import without_folders
from edgebed.results.report import output, wording
from edgebed.results.report.svg import css_colour

_IPV4 = r"(?<![\d.])\d{1,3}(?:\.\d{1,3}){3}(?!\.?\d)"
_IPV6 = r"(?<![\w:])(?:[0-9a-f]{0,4}:){0,7}[0-9a-f]{0,4}::[0-9a-f:]*(?!\w)|(?:[0-9a-f]{1,4}:){7}[0-9a-f]{1,4}"
_PRIVATE = re.compile(rf"{_IPV4}|{_IPV6}|(?<=\?)[^\s'\"]+|[\w.+-]{{1,64}}@[\w.-]+", re.IGNORECASE)
_FOLDERS = re.compile(r"""(?<![\w./:%])(?:/|[A-Z]:\\)(?:[^\s/\\'",]+[/\\])+""")
_QUOTED = re.compile(r"""(?<!\w)(?:'(?:[^'\\]|\\.)+'|"(?:[^"\\]|\\.)+")""")
_TEMPLATES = Environment(
    loader=PackageLoader("edgebed.results.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def write_page(path: Path, template: str, **values: object) -> Path:
    output.write({path: _TEMPLATES.get_template(template).render(values).encode(errors="backslashreplace")})
    return path


def redacted(text: str) -> str:
    return _PRIVATE.sub("…", without_paths(text))


def without_paths(text: str) -> str:
    """Keeps only the last name of each absolute path."""
    return _FOLDERS.sub("", text)


def without_excerpts(note: str) -> str:
    """Leaves out whatever a note quotes from the user's file."""
    return _QUOTED.sub("…", note)


_TEMPLATES.filters.update(whole=wording.count, percent=wording.percent, size=wording.size, css_colour=css_colour)
_TEMPLATES.filters.update(redacted=redacted, without_excerpts=without_excerpts, without_folders=without_folders)
_TEMPLATES.filters.update(file_name=lambda path: PurePath(path).name)
