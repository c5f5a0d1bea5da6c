"""Streams the frames of a pcap or pcapng file. scapy's readers end without a word where a file is cut or damaged."""

import gzip
import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from edgebed.common.errors import BadInput
from edgebed.common.pcapng import BYTE_ORDER_MARK, COMMENT, INTERFACE, PACKET, SECTION
from edgebed.experiment.capture_notes import HostNote, LinkNote, notes_in

_GZIP = b"\x1f\x8b"
_PCAPNG = SECTION.to_bytes(4, "big")
# By the file's first bytes: the byte order, the ticks in a second, and the spare bytes before each frame.
_PCAPS = {
    struct.pack(f"{order}I", magic): (order, ticks, spare)
    for order in "<>"
    for magic, ticks, spare in ((0xA1B2C3D4, 10**6, 0), (0xA1B23C4D, 10**9, 0), (0xA1B2CD34, 10**6, 8))
}
_ORDERS = {struct.pack(f"{order}I", BYTE_ORDER_MARK): order for order in "<>"}
_OLD_PACKET, _SIMPLE_PACKET = 2, 3
_RESOLUTION, _TIME_OFFSET = 9, 14
_BLOCK_HEADS = {order: struct.Struct(f"{order}II").unpack_from for order in "<>"}
_PACKET_HEADS = {
    order: {
        kind: struct.Struct(order + fields).unpack_from for kind, fields in ((PACKET, "8x5I"), (_OLD_PACKET, "8xH2x4I"))
    }
    for order in "<>"
}
_LARGEST_BLOCK = 16 * 2**20


@dataclass(eq=False)
class Interface:
    """The interface on which frames were captured."""

    link_type: int
    ticks_per_s: int = 10**6
    offset_s: int = 0
    note: LinkNote | None = None  # if edgebed wrote the file
    hosts: list[HostNote] = field(default_factory=list)


# The time in seconds, the bytes that were kept, and the size on the wire.
Frame = tuple[Interface, float, bytes, int]


class _Damaged(Exception):
    """The capture file is damaged from here on."""


class CaptureFile:
    """A pcap or pcapng file, which may be compressed with gzip."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.interfaces: list[Interface] = []
        self.packets = 0
        self.untimed = 0  # packets with no time, which are not given
        self.warnings: list[str] = []

    def frames(self) -> Iterator[Frame]:
        """Yields the frames. A file that is cut short or damaged gives what comes before that, and a warning."""
        try:
            with self.path.open("rb") as raw, gzip.open(raw) if raw.peek(2).startswith(_GZIP) else raw as file:
                self._read: Callable[[int], bytes] = file.read
                for frame in self._of_either_format():
                    self.packets += 1
                    yield frame
        except EOFError:
            self.warnings.append(f"{self.path}: is truncated. The {self.packets:,} packets before the cut were read.")
        except (_Damaged, struct.error, zlib.error, gzip.BadGzipFile):
            self.warnings.append(f"{self.path}: is damaged after packet {self.packets:,}. The rest was not read.")
        except OSError as error:
            raise BadInput(f"{self.path}: {error.strerror}. Name a capture file or a result folder.") from None

    def _of_either_format(self) -> Iterator[Frame]:
        magic = self._read(4)
        if magic == _PCAPNG:
            return self._of_pcapng()
        if magic in _PCAPS:
            return self._of_pcap(*_PCAPS[magic])
        fault = "is neither pcap nor pcapng. If Wireshark opens it, save it as one of those" if magic else "is empty"
        raise BadInput(f"{self.path}: {fault}. Name a capture file or a result folder.")

    def _exactly(self, size: int) -> bytes:
        if not 0 <= size <= _LARGEST_BLOCK:
            raise _Damaged
        data = self._read(size)
        if len(data) < size:
            raise EOFError
        return data

    def _next(self, size: int) -> bytes:
        """Reads the next bytes, or none at the end of the file."""
        data = self._read(size)
        if 0 < len(data) < size:
            raise EOFError
        return data

    def _of_pcap(self, order: str, ticks_per_s: int, spare: int) -> Iterator[Frame]:
        (link_type,) = struct.unpack(f"{order}16xI", self._exactly(20))
        self.interfaces.append(interface := Interface(link_type & 0xFFFF))
        record = struct.Struct(f"{order}4I{spare}x")
        while head := self._next(record.size):
            seconds, ticks, kept, size = record.unpack(head)
            if not size or ticks > ticks_per_s:
                raise _Damaged
            yield interface, seconds + ticks / ticks_per_s, self._exactly(kept), size

    def _of_pcapng(self) -> Iterator[Frame]:
        section: list[Interface] = []
        order, head = "<", _PCAPNG + self._exactly(8)  # the file's first four bytes have been read
        while head:
            if head.startswith(_PCAPNG) and not (order := _ORDERS.get(head[8:], "")):
                raise _Damaged
            kind, length = _BLOCK_HEADS[order](head)
            block = head + self._exactly(length - 12)
            if block[-4:] != head[4:8]:  # a block ends with its length again
                raise _Damaged
            if fields := _PACKET_HEADS[order].get(kind):
                number, high, low, kept, size = fields(block)
                if number >= len(section) or 32 + kept > length:
                    raise _Damaged
                interface = section[number]
                time = interface.offset_s + (high << 32 | low) / interface.ticks_per_s
                yield interface, time, block[28 : 28 + kept], size
            elif kind == INTERFACE:
                section.append(self._interface(order, block[8:-4]))
                self.interfaces.append(section[-1])
            elif kind == SECTION:
                section = []
            elif kind == _SIMPLE_PACKET:
                self.untimed += 1
            head = self._next(12)

    def _interface(self, order: str, body: bytes) -> Interface:
        interface, at = Interface(*struct.unpack_from(f"{order}H", body)), 8
        while at < len(body):
            code, size = struct.unpack_from(f"{order}HH", body, at)
            value = body[at + 4 : at + 4 + size]
            at += 4 + size + -size % 4
            if code == _RESOLUTION:
                (exponent,) = struct.unpack("B", value)
                interface.ticks_per_s = 2 ** (exponent & 0x7F) if exponent & 0x80 else 10**exponent
            elif code == _TIME_OFFSET:
                (interface.offset_s,) = struct.unpack(f"{order}q", value)
            elif code == COMMENT:
                try:
                    if notes := notes_in(value.decode(errors="replace")):
                        interface.note, interface.hosts = notes
                except ValueError:
                    self.warnings.append(f"{self.path}: its notes on the run are damaged, and were not used.")
        return interface
