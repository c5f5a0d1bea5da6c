"""Compares a result folder's requests.csv and summary.json with what its packets show."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from math import inf, isfinite, nan
from pathlib import Path
from statistics import fmean, median
from typing import Any

from edgebed.analysis.disturbances import Disturbances
from edgebed.analysis.routes import ObservedRoute
from edgebed.analysis.rows import CapturedRow, Rebuilt, scales_of
from edgebed.analysis.summary_audit import ServedRow, faults_in_figures
from edgebed.experiment.caching.hops import path_of
from edgebed.results.folder import REQUESTS, SUMMARY
from edgebed.results.reading import read_rows, read_summary

# The client starts its clock before the first packet, and stops it after the last. In wall milliseconds:
_ROUNDING_MS = 0.01
_NOTABLY_LATE_MS = 5.0
_TOO_LATE_MS = 500.0  # a shared machine can stand still for half of that
_MEANS = {"first_byte_ms": "mean_access_delay_ms", "complete_ms": "mean_complete_ms"}
_PRINTED_MS, _PRINTED_S = 0.0011, 2.1e-6
_SLICE_ROUNDING = 1e-3
_NOT_IN_PACKETS = ("wrong bytes", "timeout")  # failures of which a capture may show a whole answer


@dataclass
class Audit:
    """The outcome of an audit: what was compared, and where the rows and the packets disagree."""

    disagreements: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    compared: int = 0
    on_own_host: int = 0  # the number of requests that crossed no link
    # The client's first byte minus the packets', in wall time.
    first_byte_gaps_ms: list[float] = field(default_factory=list)


@dataclass
class _SchemeTotals:
    """The totals of one scheme's rows."""

    indexes: set[str] = field(default_factory=set)
    failed: int = 0
    served: list[ServedRow] = field(default_factory=list)
    times_ms: defaultdict[str, list[float]] = field(default_factory=lambda: defaultdict(list))  # by column
    widest_gap: dict[str, tuple[float, str]] = field(default_factory=dict)  # by column, with its index
    arrivals: list[tuple[str, float, float]] = field(default_factory=list)  # the index, the file's and the packets'


def audit(folder: Path, rebuilt: Rebuilt) -> Audit:
    auditor = _Auditor(read_summary(folder), rebuilt, Disturbances(folder))
    for row in read_rows(folder):
        auditor.check(row)
    return auditor.conclude()


class _Auditor:
    """Checks each row against its packets, and then each scheme's totals."""

    def __init__(self, summary: Mapping[str, Any], rebuilt: Rebuilt, disturbances: Disturbances) -> None:
        self._disturbances = disturbances
        self._disturbed: Counter[str] = Counter()  # by scheme: those whose packets an event has made unclear
        self._rebuilt = rebuilt
        self._runs = {str(run.get("scheme")): run for run in summary["runs"] if isinstance(run, dict)}
        self._has_stopped = not summary.get("complete")
        self._audit = Audit()
        self._tallies: defaultdict[str, _SchemeTotals] = defaultdict(_SchemeTotals)
        self._unjudged: Counter[str] = Counter()
        self._routes: dict[tuple[str, str], ObservedRoute] = {}
        self._caching_users = {host.name for host in rebuilt.users_by_cell.values() if host.has_cache}
        # What users' own caches fetched, which another request on the same host may have joined.
        self._joinable: set[tuple[str, str, str]] = set()
        for route in rebuilt.routes():
            seen = rebuilt.row(route)
            key = (seen.scheme, str(seen.index_))
            if seen.index_ is not None and self._routes.setdefault(key, route) is not route:
                self._disagree(*key, "the packets show two requests with this number")
        for route in rebuilt.fetches_of(self._caching_users):
            seen = rebuilt.row(route)
            self._joinable.add((seen.scheme, seen.object, seen.served_by))

    def check(self, row: Mapping[str, str]) -> None:
        scheme, index = key = row["scheme"], row["index"]
        tally = self._tallies[scheme]
        if index in tally.indexes:
            return self._disagree(*key, f"{REQUESTS} has it twice")
        tally.indexes.add(index)
        tally.failed += row["status"] != "ok"
        if row["status"] == "ok":
            amounts = (_number(row[column]) for column in ("bytes", "expected_ms", *_MEANS))
            tally.served.append(ServedRow(row["tier"], row["joined"] == "1", *amounts))
            for column in _MEANS:
                tally.times_ms[column].append(_number(row[column]))
        route = self._routes.pop(key, None)
        if not route and self._stayed_on_its_host(row):
            self._audit.on_own_host += 1
            return None
        seen = self._rebuilt.row(route) if route else None
        if self._was_cut_off(scheme) and (not seen or seen.status != "ok"):
            self._unjudged[scheme] += 1
        elif route and seen:
            faults, faults_of_answer = (
                list(_differences(row, seen, ("client", "cell", "object"))),
                list(self._faults(row, route, seen, tally)),
            )
            if faults_of_answer and self._met_event(row):
                self._disturbed[scheme] += 1
            else:
                self._audit.compared += 1
                faults += faults_of_answer
            for fault in faults:
                self._disagree(*key, fault)
        elif row["status"].startswith("connection failed"):  # perhaps before any packet left
            self._audit.on_own_host += 1
        elif row["status"] != "ok" and self._met_event(row):
            self._disturbed[scheme] += 1
        else:
            self._disagree(*key, f"{REQUESTS} has it, and no packet does")
        return None

    def conclude(self) -> Audit:
        for scheme, index in self._routes:
            if self._was_cut_off(scheme):
                self._unjudged[scheme] += 1
            else:
                self._disagree(scheme, index, f"the packets have it, and {REQUESTS} does not")
        for scheme in {**self._runs, **self._tallies}:
            self._check_arrivals(scheme)
            if not self._was_cut_off(scheme):
                faults = [f"{scheme}: {fault}" for fault in self._faults_in_sum(scheme)]
                self._audit.disagreements += faults
        for scheme, count in self._unjudged.items():
            self._audit.warnings.append(f"{scheme} was stopped, so {count:,} of its requests could not be compared.")
        for scheme, count in self._disturbed.items():
            self._audit.warnings.append(
                f"{scheme}: {count:,} requests met an event, and their packets do not show the path or the times of "
                "their rows. They could not be compared."
            )
        if late := sum(gap_ms > _NOTABLY_LATE_MS for gap_ms in self._audit.first_byte_gaps_ms):
            self._audit.warnings.append(
                f"the client timed {late:,} first bytes more than {_NOTABLY_LATE_MS:g} ms later than the "
                "packets, in wall time. A busy machine does that."
            )
        return self._audit

    def _faults(
        self, row: Mapping[str, str], route: ObservedRoute, seen: CapturedRow, tally: _SchemeTotals
    ) -> Iterator[str]:
        differs = partial(_difference, row)
        tally.arrivals.append((row["index"], _number(row["time_s"]), seen.time_s))
        is_served = row["status"] == seen.status == "ok"
        if not is_served and "ok" in (row["status"], seen.status) and row["status"] not in _NOT_IN_PACKETS:
            yield differs("status", repr(seen.status))
        if not is_served:
            return
        yield from _differences(row, seen, ("served_by", "tier", "joined"))
        yield from self._faults_of_path(route)
        scales, size = scales_of(route), route.answered.seen.size
        scaled = _number(row["bytes"]) * scales.size_scale
        # Each slice's size is scaled and rounded by itself.
        is_rounded = scales.size_scale != 1 and size is not None and abs(scaled - size) <= 2 + size * _SLICE_ROUNDING
        is_equal = isfinite(scaled) and max(bool(scaled or size), round(scaled)) == size
        if size is not None and not (is_equal or is_rounded):
            yield differs("bytes", seen.bytes)
        if seen.expected_ms is not None and not abs(_number(row["expected_ms"]) - seen.expected_ms) < _PRINTED_MS:
            yield differs("expected_ms", f"links of {seen.expected_ms:.3f}")
        for column in _MEANS:
            shown_ms = getattr(seen, column)
            if shown_ms is not None:
                gap_ms = _number(row[column]) - shown_ms
                if not -_ROUNDING_MS - _PRINTED_MS * scales.dilation <= gap_ms * scales.dilation <= _TOO_LATE_MS:
                    yield differs(column, f"{shown_ms:.3f}")
                    continue
                tally.widest_gap[column] = max(tally.widest_gap.get(column, (-inf, "")), (gap_ms, row["index"]))
                if column == "first_byte_ms":
                    self._audit.first_byte_gaps_ms.append(gap_ms * scales.dilation)

    def _faults_of_path(self, route: ObservedRoute) -> Iterator[str]:
        """Yields what is wrong with a request's path.

        The client knows its server only from the header, so that must fit the packets too.
        """
        claim, asker, rebuilt = route.answered.claim, route.first.asker, self._rebuilt
        request = route.first.tag.request
        users = rebuilt.users_by_cell.get(request.cell) if request else None
        if users and asker != users.name:
            yield f"no packet shows it leaving {users.name}. The first that has it is from {asker}"
        if route.beyond:
            yield f"its header says that {route.fetches[-1][-1].answerer} fetched it, and no packet shows that"
        elif claim is not None and (claimed := list(path_of(claim, rebuilt.origin))) != route.path:
            yield f"its header gives the path {' '.join(claimed)}, and the packets went {' '.join(route.path)}"

    def _faults_in_sum(self, scheme: str) -> Iterator[str]:
        """Yields what is wrong with a scheme's totals.

        A time that was raised a little looks like a slow client. But it no longer fits the summary's mean.
        """
        run, tally = self._runs.get(scheme, {}), self._tallies[scheme]
        for key, count in (("requests", len(tally.indexes)), ("failed", tally.failed)):
            if run.get(key, 0) != count:
                yield f"the count of {key} is {count} in {REQUESTS}, and {run.get(key, 0)} in {SUMMARY}"
                return
        if run.get("sample"):  # its summary weights the requests
            return
        for column, times_ms in tally.times_ms.items():
            mean_ms, told_ms = fmean(times_ms), _number(str(run.get(_MEANS[column])))
            if not abs(mean_ms - told_ms) < _PRINTED_MS / 2:
                fault = f"the mean {column} is {mean_ms:.4f} in {REQUESTS}, and {told_ms:.4f} in {SUMMARY}"
                if mean_ms > told_ms and column in tally.widest_gap:
                    gap_ms, index = tally.widest_gap[column]
                    fault += f". Request {index} is furthest above its packets, by {gap_ms:.3f} ms"
                yield fault
        if run and not self._audit.disagreements:  # only sound rows can judge the summary
            rebuilt = self._rebuilt
            from_origin = [leg for leg in rebuilt.legs if leg.answerer == rebuilt.origin and leg.tag.scheme == scheme]
            notes = (leg.seen.interface.note for leg in rebuilt.legs)
            has_true_sizes = all(note and note.size_scale == 1 for note in notes)
            # The summary leaves out a fetch whose cache died before its end.
            can_add_bytes = has_true_sizes and not self._disturbances.has_failing_cache
            yield from faults_in_figures(run, tally.served, from_origin, can_add_bytes)

    def _check_arrivals(self, scheme: str) -> None:
        """Checks when each request was made.

        The packets count from the first request that crossed a link, which need not be the first of all.
        """
        arrivals = self._tallies[scheme].arrivals
        offset = median([written - seen for _, written, seen in arrivals if isfinite(written)] or [0])
        for index, written, seen in arrivals:
            if not abs(written - seen - offset) < _PRINTED_S:
                self._disagree(
                    scheme, index, f"time_s is {written} in {REQUESTS}, and the packets show {seen + offset:.6f}"
                )

    def _stayed_on_its_host(self, row: Mapping[str, str]) -> bool:
        """Returns whether a user's own cache had the object, or was fetching it already."""
        if row["status"] != "ok":
            return bool(self._caching_users)
        if row["tier"] == "self":
            return row["served_by"] in self._caching_users
        return row["joined"] == "1" and (row["scheme"], row["object"], row["served_by"]) in self._joinable

    def _met_event(self, row: Mapping[str, str]) -> bool:
        start_s = _number(row["time_s"])
        end_s = start_s + _number(row["complete_ms"]) / 1000 if row["status"] == "ok" else inf
        reaction_ms = _number(str(self._runs.get(row["scheme"], {}).get("slowest_reaction_ms") or 0))
        return self._disturbances.overlap(start_s, end_s, reaction_ms / 1000)

    def _was_cut_off(self, scheme: str) -> bool:
        return self._has_stopped and not self._runs.get(scheme, {}).get("complete")

    def _disagree(self, scheme: str, index: str, fault: str) -> None:
        self._audit.disagreements.append(f"{scheme}, request {index}: {fault}")


def _difference(row: Mapping[str, str], column: str, shown: object) -> str:
    return f"{column} is {row[column]!r} in {REQUESTS}, and the packets show {shown}"


def _differences(row: Mapping[str, str], seen: CapturedRow, columns: Iterable[str]) -> Iterator[str]:
    for column in columns:
        value = getattr(seen, column)
        if value not in (None, "") and row[column] != str(value):
            yield _difference(row, column, repr(str(value)))


def _number(text: str) -> float:
    """Reads a number. What is not a finite number becomes NaN, which agrees with nothing."""
    try:
        return float(text) if abs(float(text)) < 1e100 else nan
    except ValueError:
        return nan
