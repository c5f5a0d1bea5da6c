"""An access log of any layout. The client, host and headers are found around its date, request, status and size."""

import re
from collections.abc import Sequence
from functools import lru_cache

import pyarrow as pa
import pyarrow.compute as pc

from edgebed.common.tables.patterns import Patterned
from edgebed.common.tables.text import Column, Text, groups_in, joined, matching
from edgebed.workloads.trace.formats import ADDRESS, HOST, is_internal
from edgebed.workloads.trace.meaning.answers import BYPASS

_LONGEST_SIDE = 500
_HOST_OR_SERVER = re.compile(rf"{HOST}|[\w.-]+:\d+|localhost")
_LABEL = re.compile(r"^[^\s\[]*[g-z]\S*:(?=\d+\.\d)")  # as grep puts a file's name before its line
# Quoted, labelled, or bare. A user's port has five digits, unlike an upstream server's.
_FORWARDED = (
    rf'(?:"|(?i:xff|forwarded.for)[=:]"?)(?:unknown, ?)*(?P<value>{ADDRESS})(?::\d{{5}})?(?:"|,|\s|$)'
    rf'|(?:^|"\s)\s*(?:[\d.]+\s+)*?(?P<bare>{ADDRESS})(?:,|\s|$)'
)
# After the referrer and the browser, or labelled, or bare among the numbers.
_LATER_HOST = (
    rf'(?:^\s*"[^"]*"\s+"[^"]*"(?:\s+"[^"]*"|\s+[\d.]+)*?\s+"?|\b(?:v?host|server_name)="?|^\s*(?:[\d.]+\s+)*)'
    rf'(?P<value>{HOST})"?(?:\s|$)'
)
_FIELD = r'(?:^|[\s|])(?:[\w-]+[=:])?"?(?P<value>{})(?:["\s|]|$)'  # perhaps with a label, and in quotes
_DIRECTIVE = r"(?:no-store|no-cache|private|public|max-age=|s-maxage=|must-revalidate|immutable)"
# Of the patterns for one heading, the first that fits counts.
_HEADERS = {
    "range": (_FIELD.format(r"bytes \d+-\d+/[\d*]+"), _FIELD.format(r"bytes[ =]\d*-[-\d,]*")),
    "cache_control": (rf'"(?P<value>{_DIRECTIVE}[^"]*)"', _FIELD.format(rf'{_DIRECTIVE}(?:, ?|[^\s"|])*')),
    "cache_status": (_FIELD.format(f"{BYPASS}|{BYPASS.upper()}"),),
}
# Envoy writes its flags, then the bytes that it received, and then those that it sent.
_AFTER_RECEIVED = r'^(?:(?:[^\s"]*[^\s"\d][^\s"]*|"[^"]*")\s+)*0\s+(?P<value>\d+)(?:\s|$)'
# A proxy may log its upstream's status after its own, or "-" for a hit.
_AFTER_UPSTREAM_STATUS = r"^(?:\d{3}|-) (?P<value>\d+)(?:[\s,;|]|$)"


class AccessLog(Patterned):
    """Reads an access log whose layout is not known, by finding the parts that every layout has.

    The pattern's groups `before` and `between` surround the date, and `among` lies between the request and the status.
    """

    def __init__(self, text: Text, patterns: Sequence[str]) -> None:
        super().__init__(text, patterns)
        lines = self.head.lines.filter(matching(self.head.lines, self.pattern))
        first = groups_in(lines, self.pattern)
        self.headings = ["time", "request", "status", "size", "client", "host", "forwarded", *_HEADERS]
        # An address that stands before every date, while others change, is the server's own or its proxy's.
        addresses = {frozenset(filter(_is_address, _words(before))) for before in first["before"].unique().to_pylist()}
        self._servers = frozenset.intersection(*addresses) if len(addresses) > 1 else frozenset()
        self._size_pattern = self._later_size(first, self._rest_of(lines))
        if self._size_pattern:
            self.notes = ["the first number after the status is always 200, 0 or -, so sizes are the next one"]

    def _later_size(self, first: dict[str, Column], rests: Column) -> str | None:
        """Returns the pattern of the size, if the first number after the status is something else."""
        is_served = matching(first["status"], "^200$") & matching(first["request"], "^GET ")
        fields = joined([first["size"], rests]).filter(is_served)
        has_envoys_time = matching(first["time"], r"^\d{4}-").all()
        patterns = [_AFTER_RECEIVED, _AFTER_UPSTREAM_STATUS] if has_envoys_time else [_AFTER_UPSTREAM_STATUS]
        if not (len(fields) and matching(fields, r"^(?:200|0|\D)").all()):
            return None
        return next((pattern for pattern in patterns if matching(fields, pattern).all()), None)

    def _rest_of(self, lines: Column) -> Column:
        return pc.replace_substring_regex(lines, self.pattern, "")

    def completed(self, groups: dict[str, Column], lines: Column) -> dict[str, Column]:
        rest = self._rest_of(lines)
        after = pc.binary_join_element_wise(groups.get("among", ""), rest, "")
        distinct = pc.binary_join_element_wise(groups["before"], groups["between"], "\n").dictionary_encode()
        pairs = [_client_and_host(*text.split("\n"), self._servers) for text in distinct.dictionary.to_pylist()]
        client, host = (pa.array([pair[side] for pair in pairs], pa.string()).take(distinct.indices) for side in (0, 1))
        return groups | {
            "client": client,
            "host": pc.if_else(pc.equal(host, ""), _extracted(after, _LATER_HOST), host),
            "forwarded": _extracted(after, _FORWARDED),
            "size": _extracted(joined([groups["size"], rest]), self._size_pattern)
            if self._size_pattern
            else groups["size"],
            **_headers_in(pc.binary_join_element_wise(groups["between"], after, " ")),
        }


def _headers_in(fields: Column) -> dict[str, Column]:
    headers = dict.fromkeys(_HEADERS, pa.repeat("", len(fields)))
    for heading, patterns in _HEADERS.items():
        for pattern in reversed(patterns):
            fits = matching(fields, pattern)
            if fits.any():  # which is much quicker to tell than what fits
                headers[heading] = pc.if_else(fits, _extracted(fields, pattern), headers[heading])
    return headers


def _extracted(column: Column, pattern: str) -> Column:
    """Returns whichever of the pattern's groups matches."""
    return pc.binary_join_element_wise(*groups_in(column, pattern).values(), "")


@lru_cache(maxsize=2**16)
def _client_and_host(before: str, between: str, servers: frozenset[str]) -> tuple[str, str]:
    """Returns the client and the virtual host. A virtual host stands beside the client, or after the date."""
    words, later = _words(before), _words(between)
    host = next(filter(_HOST_OR_SERVER.fullmatch, later), "") if words else ""
    words = words or later or ["-"]
    addresses = [place for place, word in enumerate(words) if _is_address(word)]
    if len(addresses) > 1:  # a list of forwarded ones, or a proxy's and the user's
        addresses.sort(key=lambda place: (words[place] in servers, is_internal(words[place])))
    place = addresses[0] if addresses else max(len(words) - 3, 0)
    is_user = len(words) > 2  # the last word, whose name may have dots too
    beside = words[max(place - 1, 0) : place] + words[place + 1 : min(place + 2, len(words) - is_user)]
    return words[place], next(filter(_HOST_OR_SERVER.fullmatch, beside), host)


def _words(text: str) -> list[str]:
    return re.findall(r'[^\s,;|"\[\]()]+', _LABEL.sub("", text[-_LONGEST_SIDE:]))


_is_address = re.compile(ADDRESS).fullmatch
