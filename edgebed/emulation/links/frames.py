"""Reads and cuts the frames of a TAP device. Each has a virtio header, and may be a GSO packet of many TCP segments."""

import math
import struct
from collections.abc import Callable
from socket import IPPROTO_TCP

from edgebed.experiment.addresses import PORTS
from edgebed.experiment.wire import SEGMENT_BYTES

ETHERNET_BYTES = 14
_VIRTIO = struct.Struct("4xHH2x")  # the size of a GSO packet's segments, and where the TCP header starts
_HEADERS_LENGTH = struct.Struct("H")
VIRTIO_BYTES = _VIRTIO.size
IP = VIRTIO_BYTES + ETHERNET_BYTES
TCP = IP + 20  # the hosts send only IPv4 with no options
SOURCE, DESTINATION = slice(IP + 12, IP + 16), slice(IP + 16, IP + 20)  # the IP addresses
MAX_FRAME = 66_000
FIN, SYN, RST, _PSH, _ACK = 0x01, 0x02, 0x04, 0x08, 0x10
_SERVER_PORTS = frozenset(PORTS.values())
_SHORT, _LONG, _PAIR = struct.Struct("!H"), struct.Struct("!I"), struct.Struct("!II")
_NEEDS_CHECKSUM = 1
_TCP_CHECKSUM_PLACE = struct.pack("HH", TCP - VIRTIO_BYTES, 16)  # where its sum starts, and where it goes from there
_NO_OPTIONS, _PLAIN_PAYLOAD = 0x50, TCP + 20  # a bare TCP header's length field, and where the data then starts
_ENDS_AND_NUMBERS = struct.Struct("!12sII")  # addresses and ports, the sequence number and the acknowledgement
_GSO_OF_FULL_SEGMENTS = struct.pack("=BHH", 1, _PLAIN_PAYLOAD - VIRTIO_BYTES, SEGMENT_BYTES)  # in a virtio header
_NUMBERS_TO_WINDOW = struct.Struct("!IIBBH")  # with the header's length and the flags between
_WINDOW_SCALE = bytes([1, 3, 3])  # how Linux begins that option
_SACK_BLOCKS = _PLAIN_PAYLOAD + 4  # where they start, with timestamps off
_MOST_SEGMENTS = 44  # an IP packet holds 64 kB

Endpoint = tuple[bytes, bytes]  # an IP address and a port
Direction = tuple[bytes, bool]  # a connection, and whether its server is the sender


def wire_size(frame: bytes) -> tuple[int, int]:
    """Returns a frame's bytes and packets on a wire, where each segment of a GSO packet has its own headers."""
    size = len(frame) - VIRTIO_BYTES
    segment, _ = _VIRTIO.unpack_from(frame)
    if not segment:
        return size, 1
    headers = payload_start(frame) - VIRTIO_BYTES
    further = (size - headers - 1) // segment
    return size + further * headers, 1 + further


def cut(frame: bytes, most: int) -> list[bytes]:
    """Cuts a frame into GSO packets of at most so many segments. The segment that begins an HTTP message goes alone.

    Their checksums stay marked as unfinished, so no receiver checks them.
    """
    segment, _ = _VIRTIO.unpack_from(frame)
    if not segment:
        return [frame]
    start = payload_start(frame)
    starts = list(range(start + segment * begins_message(frame), len(frame), segment * most))
    starts = starts if starts[:1] == [start] else [start, *starts]
    return _cut_at(frame, starts) if len(starts) > 1 else [frame]


def head_apart(frame: bytes) -> list[bytes]:
    """Cuts a frame into its HTTP headers, and what it has of the body."""
    start, end = payload_start(frame), http_head_end(frame)
    return _cut_at(frame, [start, end]) if start < end < len(frame) else [frame]


def as_gso_packets(segments: list[bytes]) -> list[bytes]:
    """Joins each run of consecutive segments into GSO packets, as a network card's receive offload does."""
    bursts: list[list[bytes]] = []
    awaited = None  # the connection and the numbers of a segment that would continue the last burst
    for segment in segments:
        has_plain_data = len(segment) > _PLAIN_PAYLOAD and segment[TCP + 12] == _NO_OPTIONS and is_from_server(segment)
        if not has_plain_data:
            bursts.append([segment])
            awaited = None
            continue
        ends, sequence, acknowledged = _ENDS_AND_NUMBERS.unpack_from(segment, SOURCE.start)
        if (ends, sequence, acknowledged) == awaited and len(bursts[-1]) < _MOST_SEGMENTS:
            bursts[-1].append(segment)
        else:
            bursts.append([segment])
        is_full = len(segment) == _PLAIN_PAYLOAD + SEGMENT_BYTES
        awaited = (ends, (sequence + SEGMENT_BYTES) % 2**32, acknowledged) if is_full else None
    return [_gso_packet(burst) if len(burst) > 1 else burst[0] for burst in bursts]


def _gso_packet(burst: list[bytes]) -> bytes:
    head = bytearray(burst[0][:_PLAIN_PAYLOAD])
    head[1:6] = _GSO_OF_FULL_SEGMENTS
    head[TCP + 13] = flags(burst[-1])  # only the last segment can have a FIN
    payload = b"".join([segment[_PLAIN_PAYLOAD:] for segment in burst])
    _put_length(head, len(payload))
    return b"".join((head, payload))


def _cut_at(frame: bytes, starts: list[int]) -> list[bytes]:
    pieces, start = [], starts[0]
    (segment, _), (sequence,) = _VIRTIO.unpack_from(frame), _LONG.unpack_from(frame, TCP + 4)
    for first, stop in zip(starts, [*starts[1:], len(frame)], strict=True):
        head = bytearray(frame[:start])
        # Behind a switch, the length that it gives for the headers can exceed a piece's, and a TAP refuses that.
        _HEADERS_LENGTH.pack_into(head, 2, start - VIRTIO_BYTES)
        if stop - first <= segment:
            head[1:6] = bytes(5)  # no GSO
        _put_length(head, stop - first)
        _LONG.pack_into(head, TCP + 4, (sequence + first - start) % 2**32)
        if stop < len(frame):
            head[TCP + 13] &= ~(FIN | _PSH)
        pieces.append(b"".join((head, frame[first:stop])))
    return pieces


def handshake_ack(syn: bytes, syn_ack: bytes) -> bytes:
    """Returns the ACK that would complete this handshake. It offers the SYN's window again."""
    sequence, _, acknowledged = sequence_space(syn_ack)
    (window,) = _SHORT.unpack_from(syn, TCP + 14)
    scale = syn[syn.index(_WINDOW_SCALE, _PLAIN_PAYLOAD) + len(_WINDOW_SCALE)]
    head = bytearray(syn[:_PLAIN_PAYLOAD])
    numbers = acknowledged, (sequence + 1) % 2**32
    _NUMBERS_TO_WINDOW.pack_into(head, TCP + 4, *numbers, _NO_OPTIONS, _ACK, math.ceil(window / 2**scale))
    _put_length(head, 0)
    return _without_tcp_checksum(bytes(head))


def source_of(tcp_frame: bytes) -> Endpoint:
    return tcp_frame[SOURCE], tcp_frame[TCP : TCP + 2]


def destination_of(tcp_frame: bytes) -> Endpoint:
    return tcp_frame[DESTINATION], tcp_frame[TCP + 2 : TCP + 4]


def with_source(tcp_frame: bytes, source: Endpoint) -> bytes:
    return _rewritten(tcp_frame, SOURCE, TCP, source)


def with_destination(tcp_frame: bytes, destination: Endpoint) -> bytes:
    return _rewritten(tcp_frame, DESTINATION, TCP + 2, destination)


def with_rounded_acks(tcp_frame: bytes, down: Callable[[int], int], up: Callable[[int], int]) -> bytes:
    """Returns the frame with its acknowledgement rounded down, and each block of its SACK rounded inwards."""
    frame = bytearray(_without_tcp_checksum(tcp_frame))
    _LONG.pack_into(frame, TCP + 8, down(sequence_space(tcp_frame)[2]))
    for place in range(_SACK_BLOCKS, payload_start(tcp_frame), _PAIR.size):
        left, right = _PAIR.unpack_from(frame, place)
        _PAIR.pack_into(frame, place, up(left), down(right))  # Linux skips a block that is now empty
    return bytes(frame)


def _without_tcp_checksum(tcp_frame: bytes) -> bytes:
    """Marks the TCP checksum as unfinished, as any rewriting does, so that the frame may be changed."""
    return with_source(tcp_frame, source_of(tcp_frame))


def _rewritten(frame: bytes, address_at: slice, port_at: int, endpoint: Endpoint) -> bytes:
    """Returns the frame with another address and port.

    The TCP checksum is marked as unfinished, so that the receiver does not check it.
    """
    head = bytearray(frame[: TCP + 4])
    head[address_at], head[port_at : port_at + 2] = endpoint
    head[0], head[6:VIRTIO_BYTES] = _NEEDS_CHECKSUM, _TCP_CHECKSUM_PLACE
    _put_checksum(head, IP + 10, head[IP : IP + 10] + head[IP + 12 : TCP])
    return b"".join((head, memoryview(frame)[TCP + 4 :]))


def _put_length(headers: bytearray, payload_bytes: int) -> None:
    _SHORT.pack_into(headers, IP + 2, len(headers) - IP + payload_bytes)
    _put_checksum(headers, IP + 10, headers[IP : IP + 10] + headers[IP + 12 : TCP])


def _put_checksum(frame: bytearray, place: int, covered: bytearray) -> None:
    _SHORT.pack_into(frame, place, -int.from_bytes(covered + bytes(len(covered) % 2), "big") % 0xFFFF)


def destination_port(frame: bytes) -> int:
    """Returns the destination port, or 0 unless the frame is TCP."""
    return frame[TCP + 2] << 8 | frame[TCP + 3] if frame[IP + 9] == IPPROTO_TCP else 0


def is_to_server(frame: bytes) -> bool:
    return destination_port(frame) in _SERVER_PORTS


def is_from_server(frame: bytes) -> bool:
    return frame[IP + 9] == IPPROTO_TCP and (frame[TCP] << 8 | frame[TCP + 1]) in _SERVER_PORTS


def connection_of(frame: bytes) -> Direction | None:
    """Returns the client's address and port, which no switch rewrites, and whether the server sent the frame.

    A frame that is not HTTP gives None.
    """
    if is_from_server(frame):
        return frame[IP + 16 : TCP] + frame[TCP + 2 : TCP + 4], True
    return (frame[IP + 12 : IP + 16] + frame[TCP : TCP + 2], False) if is_to_server(frame) else None


def flags(tcp_frame: bytes) -> int:
    return tcp_frame[TCP + 13]


def sequence_space(tcp_frame: bytes) -> tuple[int, int, int]:
    """Returns a segment's first sequence number, how many numbers it takes, and what it acknowledges."""
    sequence, acknowledged = _PAIR.unpack_from(tcp_frame, TCP + 4)
    return sequence, len(tcp_frame) - payload_start(tcp_frame) + bool(flags(tcp_frame) & (SYN | FIN)), acknowledged


def opens_connection(tcp_frame: bytes) -> bool:
    return bool(flags(tcp_frame) & SYN)


def has_sack(tcp_frame: bytes) -> bool:
    """Returns whether a segment has options after the handshake. With timestamps off, those can only be a SACK."""
    return tcp_frame[TCP + 12] != _NO_OPTIONS and not opens_connection(tcp_frame)


def begins_message(frame: bytes) -> bool:
    return frame.startswith((b"GET ", b"HTTP/1."), payload_start(frame))


def is_bare(frame: bytes) -> bool:
    """Returns whether the frame is a TCP segment with no data."""
    return frame[IP + 9] == IPPROTO_TCP and len(frame) == payload_start(frame)


def payload_start(frame: bytes) -> int:
    return TCP + 4 * (frame[TCP + 12] >> 4) if len(frame) > TCP + 12 else len(frame)


def http_head_end(frame: bytes) -> int:
    """Returns where the headers of a TCP frame end, with those of HTTP.

    A request has no body, and may fill many frames.
    """
    if is_to_server(frame):
        return len(frame)
    payload = payload_start(frame)
    if not frame.startswith(b"HTTP/1.", payload):
        return payload
    blank_line = frame.find(b"\r\n\r\n", payload)
    return len(frame) if blank_line < 0 else blank_line + 4
