"""The YouTube traces of the UMass Trace Repository (Zink, Suh, Gu and Kurose, MMCN 2008)."""

import re

from edgebed.workloads.trace.formats.base import Fit, LineFormat, Skip, TraceEntry

_LINE = re.compile(r"(\d{1,18}(?:\.\d*)?)\s+\S+\s+(\S+)\s+(?:GETVIDEO|LLNWD)\s+([^\s&]+)(?:&\S*)?\s+\S+")


class UmassYoutube(LineFormat):
    """UMass YouTube: time, server, client, kind, video id and content server, separated by spaces."""

    def fit(self) -> Fit:
        return Fit.SURE if any(map(_LINE.fullmatch, self.sample())) else Fit.NONE

    def entry(self, number: int, line: str) -> TraceEntry | Skip:
        if not (match := _LINE.fullmatch(line)):
            raise ValueError("expected time, server, client, GETVIDEO or LLNWD, video id and content server")
        time, client, video = match.groups()
        if "." in video:
            return Skip(number, "a host name stands in place of the video id", damaged=False)
        return TraceEntry(number, video, float(time), client=client)
