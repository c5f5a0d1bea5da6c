"""Guesses which columns hold a field, from their headings and their first values."""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from statistics import median

from edgebed.common.dates import is_date
from edgebed.common.tables.base import InputTable
from edgebed.common.tables.languages import in_english
from edgebed.common.tables.values import is_unknown, number_in
from edgebed.workloads.trace.formats import ADDRESS, HOST, is_internal
from edgebed.workloads.trace.headings import candidates, fraction_unit, hints_at, is_usual, unit_in
from edgebed.workloads.trace.meaning.answers import Effect, effect_of, status_of
from edgebed.workloads.trace.options import TICKS_PER_SECOND

_CLOCK = re.compile(r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?(?:[AaPp][Mm]|Z|[-+][\d:]+))?")
_CLOCK_DIGITS = re.compile(r"[0-2]?\d[0-5]\d[0-5]\d")
_EPOCH = re.compile(r"1\d{9}(?:\d{3}){0,3}(?:[.,]\d+)?")  # the years 2001 to 2033, in s, ms, us or ns
_PATH = re.compile(r"(?:[A-Z]+ )?/")
_REQUEST_LINE = re.compile(r"[A-Z]+ (?:/|\w+://|.* HTTP/)")
_ADDRESS_AND_PORT = re.compile(rf"\[?{ADDRESS}\]?(?::\d+)?")
_USUAL_STATUS = re.compile(r"101|20[0-6]|30[1-8]|4[0-2]\d|444|499|50[0-4]")
_MOST_TRIED = 200  # the most columns, and the most values of a column, that are looked at
_MACHINES = ("hostname", "server")  # these headings may name the server's machine, or the site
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
    """Judges a table's columns by their headings and first values. `columns` are those chosen so far, and grow."""

    def __init__(self, table: InputTable, columns: Mapping[str, Sequence[str]]) -> None:
        self._table, self._columns = table, columns

    def free(self) -> list[str]:
        taken = {name for names in self._columns.values() for name in names}
        return [name for name in self._table.headings if name not in taken]

    def sample(self, field: str) -> list[str]:
        """Returns a chosen field's first values that are known."""
        rows = zip(*(self._table.sample[name] for name in self._columns.get(field, ())), strict=True)
        return [" ".join(row) for row in rows if not is_unknown(row[0])]

    def has_request_lines(self, name: str) -> bool:
        return self._mostly(name, _REQUEST_LINE.match)

    def numbers_the_rows(self, name: str) -> bool:
        numbers = self._numbers(name)
        return len(numbers) == len(self._known(name)) > 2 and all(b == a + 1 for a, b in pairwise(numbers))

    def choices(self, field: str) -> list[list[str]]:
        """Returns the likeliest ways to make the field. There are several only if their values differ."""
        groups = [[name for name in group if self._may_be(field, name)] for group in self._groups(field)]
        if not any(groups) or field == "client":
            groups.append([name for name in self.free()[:_MOST_TRIED] if self._is_plainly(field, name)])
        if field == "time":
            groups = self._without_fractions(groups)
        groups = [group for group in groups if group]
        if field == "client":  # a user's name may be missing from most lines, and an address is not
            groups.sort(
                key=lambda group: self._is_often_unknown(group[0]) if group != [field] else not self._known(field)
            )
        if field in ("object", "size"):
            groups.sort(key=lambda group: not self._known(group[0]))
        if field == "host":  # beside the site's name, these are the machine's
            groups.sort(key=lambda group: group[0] in _MACHINES or self._mostly(group[0], _ADDRESS_AND_PORT.fullmatch))
        if not groups:
            return []
        (first, *others), sample = groups[0], self._table.sample
        if field == "time":
            parts = self._parts_of_time(first, [name for group in groups for name in group]) or [first]
            parts += [name for name in self.free() if self._is_a_fraction(name, of=parts[-1])][:1]
            if len(parts) > 1:
                return [parts]
        if field == "object" and first != field and not others:
            return self._parts_of_object(first)
        return [[first], *([name] for name in others if sample[name] != sample[first])]

    def possible_cells(self) -> list[str]:
        return [name for group in candidates(self.free(), "cell", by_their_ends=True) for name in group]

    def may_hide(self, field: str, name: str) -> bool:
        """Returns whether a column under a heading that is not known has values like sizes, or like clients."""
        if not self._has_header or is_usual(name) or hints_at(name, "other"):
            return False
        values, objects = self._table.sample[name], self._table.sample[self._columns["object"][-1]]
        goes_with_the_object = len(set(zip(objects, values, strict=True))) == len(set(objects))
        if field == "client":
            return self._has_foreign_headings() and 1 < len(set(values)) < len(values) and not goes_with_the_object
        if not self._mostly(name, str.isdecimal):
            return False
        # Years and dates go with their objects too.
        is_like_bytes = 2100 < median(self._numbers(name) or [0]) < 1e9 and len(set(values)) > 1
        has_repeats = len(set(objects)) < len(objects)
        return self._has_foreign_headings() or (is_like_bytes and has_repeats and goes_with_the_object)

    def _has_foreign_headings(self) -> bool:
        """Returns whether the headings seem to be in another language.

        A time that only its values showed may be named in a language that is not known here.
        """
        times = self._columns.get("time", ())
        is_time_unnamed = any(len(name) > 2 and not (is_usual(name) or hints_at(name, "time")) for name in times)
        return is_time_unnamed or any(not name.isascii() or in_english(name) != name for name in self._table.headings)

    def _groups(self, field: str) -> list[list[str]]:
        free = self.free()
        if field == "cell":
            return [["cell"]] if "cell" in free else []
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
        """Returns whether the values bear out a usual heading."""
        if field == "object" or (name == field and field in ("size", "cell", "client", "ttl")):
            return True
        known = self._known(name)
        if field == "host":  # beside an id, it is rather the machine that served it
            is_a_site = name not in ("host", "site", *_MACHINES) or self._mostly(name, re.compile(HOST).fullmatch)
            is_a_path = re.search("path|ur[il]|file", " ".join(self._columns.get("object", ())))
            has_paths = name not in ("site", *_MACHINES) and any(map(_PATH.match, self.sample("object")))
            return bool(is_a_path and is_a_site) or has_paths or (name == "site" and is_a_site)
        if field == "query" and name.endswith(("params", "qs")):  # a web framework's parameters are not a query
            return self._mostly(name, re.compile(r"\??[\w%.-]+=").match) or not known
        if field == "forwarded" and len(clients := set(self.sample("client"))) > 1 and known:
            if all(map(is_internal, known)) and not self._is_often_unknown(name):
                # Otherwise the addresses are upstream servers.
                return len(set(known)) > 1 and any(map(is_internal, clients))
            if len(set(known)) == 1:  # one address for many clients is the server's own, unless they are all proxies
                return not is_internal(known[0]) and (self._is_often_unknown(name) or all(map(is_internal, clients)))
        # nginx's request_time is a duration.
        if field == "time" and name.endswith("request_time") and "." in "".join(known):
            return self._mostly(name, is_date) or self._mostly(name, _EPOCH.fullmatch) or self._rises(name)
        if field == "method":  # a store has more commands than are known here, and a `type` may be anything
            is_sure = self._has_header and not name.endswith(("type", "action")) and Effect.READ in self._effects(name)
            return is_sure or self._mostly(name, lambda text: effect_of(text) != Effect.UNKNOWN)
        if field in ("time", "client", "status") and not known:
            return False
        return not known or self._mostly(name, _LOOKS_RIGHT.get(field, bool))

    def _is_plainly(self, field: str, name: str) -> bool:
        """Returns whether the values show the field, under a heading that is not usual for it."""
        known = self._known(name)
        if field == "client" and name == "host":  # the Common Log Format's word for it
            is_a_log = any(candidates(self._table.headings, "status"))
            addresses = set(filter(_ADDRESS_AND_PORT.fullmatch, known))
            return not {"logname", "ident"}.isdisjoint(self._table.headings) or (is_a_log and len(addresses) > 1)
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
        """Returns the ways to make an object's name from several columns.

        A block's address holds within its disk. A video may be cached whole, or by its segments.
        """
        others = [name for name in self.free() if name != first and self._known(name)]
        if first in ("lba", "lbn"):
            return [[*(name for name in others if hints_at(name, "disk")), first]]
        segments = [
            name for name in others if hints_at(name, "segment") and not any(map(_PATH.match, self._known(first)))
        ]
        return [[first, *segments], [first]] if segments else [[first]]

    def _parts_of_time(self, first: str, others: list[str]) -> list[str]:
        """Returns the columns that make one time together with the first, or none if it is a whole time."""
        free = {in_english(name): name for name in self.free()}
        if in_english(first) in ("date", "day"):
            parts = ("year", "month", in_english(first), "hour", "minute", "second")
            return [free[part] for part in parts if part in free]
        days = [name for name in others if in_english(name).endswith(("date", "day")) and name != first]
        days = [name for name in days if not self._mostly(name, str.isalpha)][:1]  # a weekday is no date
        if {"year", "month", "day"} <= free.keys():
            days = [free["year"], free["month"], free["day"]]
        if self._mostly(first, _CLOCK.fullmatch):
            return [*(days or [name for name in free.values() if self._mostly(name, is_date)][:1]), first]
        numbers = self._numbers(first)
        if not (days and numbers):
            return []
        if all(map(_CLOCK_DIGITS.fullmatch, self._known(first))):
            return [*days, first]
        # A time that rises from one day into the next counts from the trace's start.
        runs_on = numbers == sorted(numbers) and len(set(self._known(days[-1]))) > 1
        day_in_ticks = 86_400 * TICKS_PER_SECOND[unit_in(first, "time") or "s"]
        return [*days, first] if max(numbers) <= day_in_ticks and not runs_on else []

    def _without_fractions(self, groups: list[list[str]]) -> list[list[str]]:
        names = [name for group in groups for name in group]
        fractions = {name for name in names if any(self._is_a_fraction(name, of=other) for other in names)}
        return [[name for name in group if name not in fractions] for group in groups]

    def _is_a_fraction(self, name: str, of: str) -> bool:
        """Returns whether a column holds the fraction of another's seconds.

        The rest of a second stays below one second. Unlike a duration, it rises while the seconds stay the same.
        """
        unit = fraction_unit(name)
        if not unit or fraction_unit(of) or not self._mostly(name, str.isdecimal):
            return False
        if re.search(r"\d[.,]\d+Z?$", "\n".join(self._known(of)), re.MULTILINE):
            return False
        rows = [row for row in zip(self._table.sample[of], self._table.sample[name], strict=True) if row[1].isdecimal()]
        rises = [float(a[1]) <= float(b[1]) for a, b in pairwise(rows) if a[0] == b[0]]
        is_below_a_second = max(float(fraction) for _, fraction in rows) < TICKS_PER_SECOND[unit]
        # Rows may be out of order. A fraction then still spreads evenly, and no duration in so fine a unit does.
        is_even = unit != "ms" and 0.25 < median(self._numbers(name)) / TICKS_PER_SECOND[unit] < 0.75
        return is_below_a_second and (is_even or sum(rises) >= 0.8 * len(rises))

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
