"""Trace formats. Each reader turns lines into entries, and leaves numbering and counting to `tracefile`."""

from edgebed.workloads.formats.base import Format
from edgebed.workloads.formats.table import Table
from edgebed.workloads.formats.umass import UmassYoutube

FORMATS: dict[str, type[Format]] = {"csv": Table, "umass": UmassYoutube}
