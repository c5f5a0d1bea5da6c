"""Trace formats. Each reader turns a file into entries, and leaves numbering and counting to `tracefile`."""

from edgebed.workloads.trace.formats.base import Format
from edgebed.workloads.trace.formats.binary import BigEndianIds, LittleEndianIds, OracleGeneral
from edgebed.workloads.trace.formats.logs import Squid, WebLog
from edgebed.workloads.trace.formats.movielens import MovieLens
from edgebed.workloads.trace.formats.plain import Ids, Webcachesim
from edgebed.workloads.trace.formats.table import TableReader
from edgebed.workloads.trace.formats.umass import UmassYoutube

# Where several fit a file equally well, the first wins.
FORMATS: dict[str, type[Format]] = {
    "csv": TableReader,
    "umass": UmassYoutube,
    "clf": WebLog,
    "squid": Squid,
    "movielens": MovieLens,
    "webcachesim": Webcachesim,
    "ids": Ids,
    "oracleGeneral": OracleGeneral,
    "int32be": BigEndianIds,
    "int32le": LittleEndianIds,
}
