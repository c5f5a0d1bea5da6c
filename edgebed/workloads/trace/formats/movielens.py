"""The ratings of MovieLens (Harper and Konstan, ACM TiiS 2015), each taken as a request for the film."""

import re
from collections.abc import Iterator

from edgebed.workloads.trace.formats.base import Fit
from edgebed.workloads.trace.formats.header import Header
from edgebed.workloads.trace.formats.table import TableReader

_HEADINGS = ["userid", "movieid", "rating", "timestamp"]
_BARE_LINE = re.compile(r"\d+(::|\t)\d+\1[0-5](?:\.[05])?\1\d{9,10}\s*")


class MovieLens(TableReader):
    """MovieLens ratings: user, film, rating and time, as ratings.csv, ratings.dat or u.data."""

    def fit(self) -> Fit:
        header = self.header()
        return Fit.SURE if header and header.names == _HEADINGS else Fit.NONE

    def header(self) -> Header | None:
        return Header(0, "\t", _HEADINGS, is_guessed=True) if self._is_bare() else super().header()

    def lines(self) -> Iterator[str]:
        lines = super().lines()
        return (line.replace("::", "\t") for line in lines) if self._is_bare() else lines

    def _is_bare(self) -> bool:
        lines = [line for line in self.source.first_lines if line.strip()]
        return sum(bool(_BARE_LINE.fullmatch(line)) for line in lines) > len(lines) / 2 and not super().header()
