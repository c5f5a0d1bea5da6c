"""Fills the templates. Whatever they are given is escaped, apart from our own drawings."""

from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from edgebed.results import caveats
from edgebed.results.report import output, redaction, wording

_TEMPLATES = Environment(
    loader=PackageLoader("edgebed.results.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters.update(
    number=wording.number, whole=wording.count, percent=wording.percent, size=wording.size, rate=wording.rate
)


_TEMPLATES.filters.update(redacted=redaction.redacted, without_excerpts=redaction.without_excerpts)
_TEMPLATES.globals.update(caveats=caveats)


def write_page(path: Path, template: str, **values: object) -> Path:
    output.write({path: _TEMPLATES.get_template(template).render(values).encode(errors="backslashreplace")})
    return path
