"""The pcapng blocks that a run writes."""

import socket
import struct
from collections.abc import Iterable

SECTION, INTERFACE, NAMES, PACKET = 0x0A0D0D0A, 1, 4, 6
BYTE_ORDER_MARK = 0x1A2B3C4D
COMMENT = 1
ETHERNET = 1
MAX_FRAME = 262_144  # the most that Wireshark and tcpdump accept

_APPLICATION = 4
_INTERFACE_NAME = 2
_IPV4_NAME = 1


def file_head(interface: str, comment: bytes) -> bytes:
    """Returns the blocks that begin a file. Times are in microseconds, which is the format's default."""
    section = struct.pack("<IHHq", BYTE_ORDER_MARK, 1, 0, -1) + _options([(_APPLICATION, b"edgebed")])
    about = _options([(_INTERFACE_NAME, interface.encode()), (COMMENT, comment)])
    return _block(SECTION, section) + _block(INTERFACE, struct.pack("<HHI", ETHERNET, 0, MAX_FRAME) + about)


def names_block(ips_and_names: Iterable[tuple[str, str]]) -> bytes:
    """Lets Wireshark show names for addresses."""
    records = ((_IPV4_NAME, socket.inet_aton(ip) + name.encode() + b"\0") for ip, name in ips_and_names)
    return _block(NAMES, _options(records))


def packet_block(microseconds: int, kept: bytes, size: int) -> bytes:
    return _block(PACKET, struct.pack("<5I", 0, *divmod(microseconds, 2**32), len(kept), size) + kept)


def _options(options: Iterable[tuple[int, bytes]]) -> bytes:
    return b"".join(struct.pack("<HH", code, len(value)) + _padded(value) for code, value in [*options, (0, b"")])


def _block(kind: int, body: bytes) -> bytes:
    body = _padded(body)
    size = len(body) + 12
    return struct.pack("<II", kind, size) + body + struct.pack("<I", size)


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)
