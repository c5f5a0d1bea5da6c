"""Reads capture files into the HTTP exchanges that they hold."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from edgebed.analysis.files import CaptureFile, Interface
from edgebed.analysis.http import Exchange, Exchanges
from edgebed.analysis.segments import Dissector
from edgebed.analysis.tcp import Reassembler
from edgebed.common.errors import BadInput
from edgebed.experiment.capture_notes import HostNote
from edgebed.results.folder import CAPTURES, SUMMARY

_NAMES = (".pcap", ".pcapng", ".cap", ".pcap.gz", ".pcapng.gz", ".cap.gz")


@dataclass
class Captured:
    """The content of some captures: their HTTP exchanges, their hosts and what could not be read."""

    exchanges: list[Exchange] = field(default_factory=list)
    hosts: dict[str, HostNote] = field(default_factory=dict)  # by address
    packets: int = 0
    left_out: Counter[str] = field(default_factory=Counter)  # the packets that are part of no exchange, by why
    warnings: list[str] = field(default_factory=list)


def files_in(source: Path) -> list[Path]:
    """Returns the capture files of a result folder or a folder of captures, or else the one that is named."""
    try:
        if not source.is_dir():
            return [source]
        folder = source / CAPTURES if (source / CAPTURES).is_dir() else source
        files = sorted(path for path in folder.iterdir() if path.name.lower().endswith(_NAMES))
    except OSError as error:
        raise BadInput(f"{source}: {error.strerror}. Name a capture file or a result folder.") from None
    if files:
        return files
    if (source / SUMMARY).exists():
        raise BadInput(f"{source}: this run kept no packets. Run it again with --pcap.")
    raise BadInput(f"{source}: holds no .pcap or .pcapng file. Name a capture file or a result folder.")


def read_captures(paths: Iterable[Path]) -> Captured:
    captured = Captured()
    for path in paths:
        _read(CaptureFile(path), captured)
    return captured


def _read(file: CaptureFile, into: Captured) -> None:
    dissector, flaws = Dissector(), Counter[str]()
    reassemblers: dict[Interface, Reassembler] = {}
    for interface, time, frame, size in file.frames():
        if segment := dissector.segment(interface.link_type, frame, size):
            if interface not in reassemblers:
                reassemblers[interface] = Reassembler(Exchanges(interface, into.exchanges, flaws).new_readers)
            reassemblers[interface].add(segment, time)
    for reassembler in reassemblers.values():
        reassembler.end()
        into.left_out["of TCP with no HTTP/1 (such as TLS, HTTP/2 or OpenFlow)"] += reassembler.unread
    if file.untimed:
        dissector.skipped["have no time"] = file.untimed
    into.left_out += dissector.others + Counter({"that could not be read": dissector.skipped.total()})
    for interface in file.interfaces:
        into.hosts.update((host.ip, host) for host in interface.hosts)
        interface.hosts = []  # every link lists them again
    into.packets += file.packets + file.untimed
    into.warnings += file.warnings
    into.warnings += [
        f"{file.path}: {n:,} packets {fault}, and were left out." for fault, n in dissector.skipped.items()
    ]
    into.warnings += [f"{file.path}: {n:,} {flaw}." for flaw, n in flaws.items()]
