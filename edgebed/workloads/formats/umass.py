"""The YouTube traces of the UMass Trace Repository (Zink, Suh, Gu and Kurose, MMCN 2008)."""

import re
from collections.abc import Iterable, Iterator, Sequence

from edgebed.workloads.formats.base import Entry, Format, Skip

_LINE = re.compile(r"\s*(\d{1,18}(?:\.\d*)?)\s+\S+\s+(\S+)\s+(?:GETVIDEO|LLNWD)\s+([^\s&]+)\S*\s+\S+\s*")


class UmassYoutube(Format):
    """UMass YouTube: time, server, client, kind, video id and content server, separated by spaces."""

    def recognises(self, first_lines: Sequence[str]) -> bool:
        return any(map(_LINE.fullmatch, first_lines))

    def entries(self, lines: Iterable[str]) -> Iterator[Entry | Skip]:
        for number, line in enumerate(lines, 1):
            if match := _LINE.fullmatch(line):
                time, client, video = match.groups()
                if "." in video:
                    yield Skip(number, "a host name stands in place of the video id", damaged=False)
                else:
                    yield Entry(number, video, float(time), client=client)
            elif line.strip():
                yield Skip(number, "expected time, server, client, GETVIDEO or LLNWD, video id and content server")
