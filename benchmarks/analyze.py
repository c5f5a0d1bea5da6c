"""The time and memory of `edgebed analyze` on a million packets. Run: .venv/bin/python benchmarks/analyze.py"""

import os
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from itertools import count, islice
from pathlib import Path

from edgebed.common.pcapng import file_head, packet_block

PACKETS = 1_000_000
SCAPY_PACKETS = 10_000
SNAP_LENGTH = 768
FIN, SYN, ACK = 0x01, 0x02, 0x10
ANSWER = b"HTTP/1.1 200 OK\r\nContent-Length: 8000\r\nCache-Status: core; hit\r\nVia: 1.1 core\r\n\r\n" + bytes(8000)

Frames = Iterator[bytes]


class Connection:
    def __init__(self, number: int) -> None:
        self._ports = {True: 1024 + number % 60_000, False: 80}
        self._seq = {True: number * 1000, False: 0}

    def frame(self, asks: bool, flags: int, data: bytes = b"") -> bytes:
        addresses = bytes([10, 0, 0, 2 + asks, 10, 0, 0, 3 - asks])
        ip = struct.pack("!BxH4xBB2x", 0x45, 40 + len(data), 64, 6) + addresses
        numbers = (self._ports[asks], self._ports[not asks], self._seq[asks], self._seq[not asks])
        self._seq[asks] = (self._seq[asks] + len(data) + bool(flags & (SYN | FIN))) % 2**32
        return bytes(12) + b"\x08\x00" + ip + struct.pack("!HHIIBB6x", *numbers, 0x50, flags) + data


def request(number: int) -> bytes:
    tag = f"scheme=cch; index={number}; client=ue0; cell=0; now={number / 997!r}"
    return f"GET /objects/{number % 50_000} HTTP/1.1\r\nHost: 10.0.0.2\r\nEdgebed-Request: {tag}\r\n\r\n".encode()


def fetches() -> Frames:
    """Makes requests as between two caches, with a connection for each.

    In every tenth, a segment comes late and twice.
    """
    for number in count():
        connection = Connection(number)
        yield from (connection.frame(True, SYN, request(number)), connection.frame(False, SYN | ACK))
        yield connection.frame(True, ACK)
        body = [connection.frame(False, ACK, ANSWER[start : start + 1448]) for start in range(0, len(ANSWER), 1448)]
        yield from body if number % 10 else [*body[1:], body[0], body[0]]
        yield from (connection.frame(asks, ACK | FIN) for asks in (True, False))
        yield connection.frame(True, ACK)


def hits() -> Frames:
    """Makes a user's requests on one persistent connection, with each answer in one GSO packet.

    No link has more requests per packet.
    """
    connection = Connection(0)
    for number in count():
        yield connection.frame(True, ACK, request(number))
        yield from (connection.frame(False, ACK, ANSWER), connection.frame(True, ACK))


def write(path: Path, frames: Frames) -> None:
    with path.open("wb") as file:
        file.write(file_head("benchmark", b""))
        for number, frame in enumerate(islice(frames, PACKETS)):
            file.write(packet_block(100 * number, frame[:SNAP_LENGTH], len(frame)))


def analyzed(path: Path) -> tuple[float, float, int]:
    """Runs `analyze`, and returns its processor seconds, peak megabytes, and requests that were served."""
    out = path.with_suffix(".csv")
    process = subprocess.Popen([sys.executable, "-m", "edgebed", "analyze", path, "--out", out])
    _, status, usage = os.wait4(process.pid, 0)
    assert not status
    with out.open() as rows:
        return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6, sum(",ok," in row for row in rows)


def scapy_seconds(path: Path) -> float:
    """Returns scapy's time only to dissect every packet, scaled up from its time for the first ones."""
    import scapy.layers.inet  # noqa: F401
    from scapy.utils import PcapReader

    start = time.process_time()
    with PcapReader(str(path)) as packets:
        assert all(packet.haslayer("TCP") for packet in islice(packets, SCAPY_PACKETS))
    return (time.process_time() - start) * PACKETS / SCAPY_PACKETS


def main() -> None:
    kinds: tuple[Callable[[], Frames], ...] = (fetches, hits)
    with tempfile.TemporaryDirectory() as folder:
        for kind in kinds:
            path = Path(folder, f"{kind.__name__}.pcapng")
            write(path, kind())
            (seconds, megabytes, served), baseline = analyzed(path), scapy_seconds(path)
            print(
                f"{kind.__name__}: {PACKETS:,} packets and {served:,} requests in {seconds:.1f} s (goal 60 s) and "
                f"{megabytes:.0f} MB (goal 500 MB). scapy's dissection takes {baseline / seconds:.1f} times as long."
            )
            path.unlink()


if __name__ == "__main__":
    main()
