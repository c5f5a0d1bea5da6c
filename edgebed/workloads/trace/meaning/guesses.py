"""Guesses which columns hold a field, from their headings and their first values."""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise

from edgebed.common.dates import ISO_DATE, is_date
from edgebed.common.tables.base import Table
from edgebed.common.tables.values import is_unknown, number_in
from edgebed.workloads.trace.addresses import ADDRESS, HOST, is_internal
from edgebed.workloads.trace.headings import candidates, hints_at, is_usual
from edgebed.workloads.trace.meaning.operations import Effect, effect_of, status_of

_CLOCK = re.compile(r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?(?:[AaPp][Mm]|Z|[-+][\d:]+))?")
_EPOCH = re.compile(r"1\d{9}(?:\d{3}){0,3}(?:[.,]\d+)?")  # the years 2001 to 2033, in s, ms, us or ns
_PATH = re.compile(r"(?:[A-Z]+ )?/")
_REQUEST_LINE = re.compile(r"[A-Z]+ (?:/|\w+://|.* HTTP/)")
_ADDRESS_AND_PORT = re.compile(rf"\[?{ADDRESS}\]?(?::\d+)?")
_USUAL_STATUS = re.compile(r"101|20[0-6]|30[1-8]|4[0-2]\d|444|499|50[0-4]")
_MOST_TRIED = 200  # of columns, and of a column's values
_MACHINES = ("hostname", "server")  # or sites
_AMOUNT = re.compile(r"[-+\d.]")
_LOOKS_RIGHT: dict[str, Callable[[str], object]] = {
    "status": status_of,
    "size": _AMOUNT.match,
    "object_size": _AMOUNT.match,
    "content_length": _AMOUNT.match,
    "ttl": _AMOUNT.match,
    "range": re.compile(r'(?i)"?bytes|\d+-\d*(?:/|$)').match,
    "forwarded": re.compile(ADDRESS).search,
}


class Guesser:
    """`columns` are those chosen so far, and grow."""

    def __init__(self, table: Table, columns: Mapping[str, Sequence[str]], has_cell_ids: bool) -> None:
        self._table, self._columns, self._has_cell_ids = table, columns, has_cell_ids

    def free(self) -> list[str]:
        taken = {name for names in self._columns.values() for name in names}
        return [name for name in self._table.headings if name not in taken]

    def sample(self, field: str) -> list[str]:
        """A chosen field's first values that are known."""
        rows = zip(*(self._table.sample[name] for name in self._columns.get(field, ())), strict=True)
        return [" ".join(row) for row in rows if not is_unknown(row[0])]

    def has_request_lines(self, name: str) -> bool:
        return self._mostly(name, _REQUEST_LINE.match)

    def numbers_the_rows(self, name: str) -> bool:
        numbers = self._numbers(name)
        return len(numbers) == len(self._known(name)) > 2 and all(b == a + 1 for a, b in pairwise(numbers))

    def choices(self, field: str) -> list[list[str]]:
        """The likeliest ways to make the field. There are several only if their values differ."""
        groups = [kept for group in self._groups(field) if (kept := [one for one in group if self._may_be(field, one)])]
        if not groups or field == "client":
            groups += filter(None, [[name for name in self.free()[:_MOST_TRIED] if self._is_plainly(field, name)]])
        if field == "client":  # a user's name may be missing from most lines, and an address is not
            groups.sort(key=lambda group: group != [field] and self._is_often_unknown(group[0]))
        if field == "host":  # beside the site's name, these are the machine's
            groups.sort(key=lambda group: group[0] in _MACHINES or self._mostly(group[0], _ADDRESS_AND_PORT.fullmatch))
        if not groups:
            return []
        (first, *others), sample = groups[0], self._table.sample
        if field == "time" and (parts := self._parts_of_time(first, [name for group in groups for name in group])):
            return [parts]
        if field == "object" and first != field and not others:
            return self._parts_of_object(first)
        return [[first], *([name] for name in others if sample[name] != sample[first])]

    def _groups(self, field: str) -> list[list[str]]:
        free = self.free()
        if field == "cell" and not self._has_cell_ids:
            return [["cell"]] * ("cell" in free)
        if field == "method" and not self._has_header:
            return [[name] for name in free]
        groups = candidates(free, field, by_their_ends=True)
        if field == "object" and "object" not in free:  # a request line has the method and the query too
            groups.sort(key=lambda group: not self.has_request_lines(group[0]))
        return groups

    @property
    def _has_header(self) -> bool:
        return self._table.headings[:1] != ["@1"]

    def _may_be(self, field: str, name: str) -> bool:
        """Whether the values bear out a usual heading."""
        if field == "object" or (name == field and field in ("time", "size", "cell", "client", "ttl")):
            return True
        known = self._known(name)
        if field == "host":  # beside an id, it is rather the machine that served it
            is_a_site = name not in ("host", *_MACHINES) or self._mostly(name, re.compile(HOST).fullmatch)
            is_a_path = re.search("path|ur[il]|file", " ".join(self._columns.get("object", ())))
            has_paths = name not in _MACHINES and any(map(_PATH.match, self.sample("object")))
            return bool(is_a_path and is_a_site) or has_paths
        if field == "query" and name.endswith(("params", "qs")):  # a framework's are no query
            return self._mostly(name, re.compile(r"\??[\w%.-]+=").match) or not known
        if field == "forwarded" and len(clients := set(self.sample("client"))) > 1 and known:
            if all(map(is_internal, known)) and not self._is_often_unknown(name):
                return len(set(known)) > 1 and any(map(is_internal, clients))  # or else they are upstream servers
            if len(set(known)) == 1:  # one address for many clients is the server's own, unless they are all proxies
                return not is_internal(known[0]) and (self._is_often_unknown(name) or all(map(is_internal, clients)))
        if field == "time" and name.endswith("request_time") and "." in "".join(known):  # nginx's is a duration
            return self._mostly(name, is_date) or self._mostly(name, _EPOCH.fullmatch) or self._rises(name)
        if field == "method":  # a store has more commands than are known here, and a `type` may be anything
            is_sure = self._has_header and not name.endswith(("type", "action")) and Effect.READ in self._effects(name)
            return is_sure or self._mostly(name, lambda text: effect_of(text) != Effect.UNKNOWN)
        if field in ("time", "client", "status") and not known:
            return False
        return not known or self._mostly(name, _LOOKS_RIGHT.get(field, bool))

    def _is_plainly(self, field: str, name: str) -> bool:
        """Whether the values show the field, under a heading that is not usual for it."""
        known = self._known(name)
        if field == "client" and name == "host":  # the Common Log Format's word for it
            is_a_log = any(candidates(self._table.headings, "status"))
            addresses = set(filter(_ADDRESS_AND_PORT.fullmatch, known))
            return any(one in self._table.headings for one in ("logname", "ident")) or (is_a_log and len(addresses) > 1)
        if not known or (is_usual(name) and field != "method"):
            return False
        is_hinted = self._has_header and hints_at(name, field)
        match field:
            case "object":
                return self.has_request_lines(name)
            case "time" if is_hinted:
                return self._mostly(name, is_date) or self._mostly(name, _EPOCH.fullmatch) or self._rises(name)
            case "time":
                is_epoch = self._mostly(name, _EPOCH.fullmatch) and self._rises(name) and not name.endswith("id")
                return is_epoch or self._mostly(name, lambda text: ":" in text and is_date(text))
            case "size":
                return is_hinted and self._mostly(name, _AMOUNT.match)
            case "client":
                has_addresses = self._has_header and self._mostly(name, _ADDRESS_AND_PORT.fullmatch)
                return is_hinted or (has_addresses and not hints_at(name, "server"))
            case "method":
                effects = self._effects(name)
                return {Effect.READ, Effect.CHANGE} <= effects and Effect.UNKNOWN not in effects
            case "status" if "200" in known:
                is_a_log = "method" in self._columns or any(map(_REQUEST_LINE.match, self.sample("object")))
                return (is_hinted or is_a_log) and all(map(_USUAL_STATUS.fullmatch, known))
        return False

    def _parts_of_object(self, first: str) -> list[list[str]]:
        """A block's address holds within its disk. A video may be cached whole, or by its segments."""
        others = [name for name in self.free() if name != first and self._known(name)]
        if first in ("lba", "lbn"):
            return [[*(name for name in others if hints_at(name, "disk")), first]]
        segments = [
            name for name in others if hints_at(name, "segment") and not any(map(_PATH.match, self._known(first)))
        ]
        return [[first, *segments], [first]] if segments else [[first]]

    def _parts_of_time(self, first: str, others: list[str]) -> list[str]:
        free = self.free()
        days = [name for name in others if name.endswith(("date", "day")) and name != first][:1]
        if first in ("date", "day"):
            return [name for name in ("year", "month", first, "hour", "minute", "second") if name in free]
        if self._mostly(first, _CLOCK.fullmatch):
            days = ["year", "month", "day"] if {"year", "month", "day"} <= set(free) else days
            return [*(days or [name for name in free if self._mostly(name, ISO_DATE.fullmatch)][:1]), first]
        if not days:
            return []
        if self._mostly(first, re.compile(r"[0-2]\d[0-5]\d[0-5]\d").fullmatch):
            return [*days, first]
        seconds = self._numbers(first)  # from each day's start?
        is_of_a_day = seconds != sorted(seconds) and max(seconds) <= 86_400 and len(set(self._known(days[0]))) > 1
        return [*days, first] if is_of_a_day else []

    def _known(self, name: str) -> list[str]:
        return [text for text in self._table.sample[name] if not is_unknown(text)]

    def _numbers(self, name: str) -> list[float]:
        return [number for text in self._known(name) if (number := number_in(text)) is not None]

    def _effects(self, name: str) -> set[Effect]:
        return set(map(effect_of, set(self._known(name))))

    def _mostly(self, name: str, test: Callable[[str], object]) -> bool:
        known = self._known(name)[:_MOST_TRIED]
        return sum(bool(test(text)) for text in known) > len(known) / 2

    def _rises(self, name: str) -> bool:
        numbers = self._numbers(name)
        return numbers == sorted(numbers) and len(set(numbers)) > 1

    def _is_often_unknown(self, name: str) -> bool:
        return len(self._known(name)) < len(self._table.sample[name]) * 0.9
