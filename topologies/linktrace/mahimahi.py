"""Reads a Mahimahi link trace. Each line is a time in ms at which 1,500 bytes of IP packets may cross."""

from array import array
from itertools import pairwise
from pathlib import Path

from edgebed.common.errors import BadInput
from edgebed.common.textfile import read_lines
from edgebed.common.units import MILLISECONDS
from edgebed.topologies.linktrace.chances import LONGEST_GAP_MS, LinkTrace

_PACKET_BYTES = 1500
_MOST_LINES = 10_000_000
_MOST_DIGITS = 15
_FORMAT = "A Mahimahi trace has one whole number on each line: the millisecond at which a packet may cross."


def read_mahimahi(path: Path) -> LinkTrace:
    times = array("q", [0])
    for number, line in enumerate(read_lines(path), 1):
        text = line.strip().strip(',;"')
        if not text or text.startswith("#"):
            continue
        where = f"{path}, line {number}"
        if not (text.isascii() and text.isdigit() and len(text) <= _MOST_DIGITS):
            raise BadInput(f"{where}: cannot read {text[:40]!r}. {_FORMAT} A log of throughput has a time and a rate.")
        ms = int(text)
        if ms < times[-1]:
            raise BadInput(f"{where}: the time steps back from {times[-1]} to {ms}. {_FORMAT} Sort them.")
        if ms - times[-1] > LONGEST_GAP_MS:
            raise BadInput(
                f"{where}: nothing crosses for {MILLISECONDS.brief(ms - times[-1])}, which no connection outlives. "
                "Give the times in milliseconds from the start of the trace."
            )
        if len(times) > _MOST_LINES:
            raise BadInput(f"{where}: the trace has over {_MOST_LINES:,} lines. Cut it: it repeats at its end.")
        times.append(ms)
    if not times[-1]:
        raise BadInput(f"{path}: has no time above 0. {_FORMAT}")
    longest_gap_ms = max(later - earlier for earlier, later in pairwise(times))
    return LinkTrace(path, times[1:], _PACKET_BYTES, times[-1], longest_gap_ms)
