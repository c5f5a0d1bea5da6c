"""A link's capacity over time, from a Mahimahi trace or from a log of throughput."""

from pathlib import Path

from edgebed.common.tables.rows import Preview
from edgebed.common.textfile import opened
from edgebed.topologies.linktrace.chances import LinkTrace
from edgebed.topologies.linktrace.mahimahi import read_mahimahi
from edgebed.topologies.linktrace.throughput import JSON_START, read_throughput

_SAMPLE_CHARACTERS = 20_000


def read_link_trace(path: Path, is_uplink: bool = False) -> LinkTrace:
    """Reads a trace in any of the formats. A log may have a column for each direction."""
    with opened(path) as content:
        sample = content.text.read(_SAMPLE_CHARACTERS)
    rows = [row for row in Preview(sample.split("\n")).rows if not row.is_comment]
    has_one_column = sum(not any(row.cells[1:]) for row in rows) > len(rows) / 2 or not rows
    return read_mahimahi(path) if has_one_column and not JSON_START.match(sample) else read_throughput(path, is_uplink)
