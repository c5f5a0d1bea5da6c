"""The access logs of web servers and proxies."""

import re
from typing import ClassVar

from edgebed.workloads.trace.formats.base import Fit, LineFormat, Skip, TraceEntry
from edgebed.workloads.trace.formats.values import date_seconds

_SERVED = ("200", "206", "304")


class _Log(LineFormat):
    pattern: ClassVar[re.Pattern[str]]
    expected: ClassVar[str]

    def seconds(self, text: str) -> float:
        return float(text)

    def fit(self) -> Fit:
        return Fit.SURE if any(map(self.pattern.match, self.sample())) else Fit.NONE

    def entry(self, number: int, line: str) -> TraceEntry | Skip:
        if not (match := self.pattern.match(line)):
            raise ValueError(f"expected {self.expected}")
        time, client, request, status, sent = match.group("time", "client", "request", "status", "bytes")
        words = request.split(maxsplit=2)
        if len(words) < 2 or words[0] != "GET" or status not in _SERVED:
            return Skip(number, "not a GET with status 200, 206 or 304", damaged=False)
        size = 0 if sent == "-" or status == "304" else int(sent)  # a 304 has no body, so its bytes are headers
        return TraceEntry(number, words[1], self.seconds(time), size, None, client)


class WebLog(_Log):
    """Common and Combined Log Format, as Apache and nginx write them."""

    pattern = re.compile(
        r'(?P<client>\S+) \S+ \S+ \[(?P<time>[^]]{1,40})\] "(?P<request>.*?)" '
        r"(?P<status>\d{3}) (?P<bytes>\d{1,15}|-)(?!\S)"
    )
    expected = 'client, two names, [time], "request", status and bytes'

    def seconds(self, text: str) -> float:
        return date_seconds(text)


class Squid(_Log):
    """Squid's native access.log."""

    pattern = re.compile(
        r"(?P<time>\d{1,11}(?:\.\d+)?)\s+-?\d+\s+(?P<client>\S+)\s+\w+/(?P<status>\d{3})\s+(?P<bytes>\d{1,15})\s+"
        r"(?P<request>\S+\s+\S+)\s"
    )
    expected = "time, duration, client, result/status, bytes, method, URL and more"
