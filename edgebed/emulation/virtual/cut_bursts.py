"""Hides from a server that the links cut its segments, as they do where `run.size_scale` is set.

The HTTP headers of an answer then travel apart from the body, so the pieces of that burst end within the server's
segments. Linux takes the ACK of such a piece for reordering, and overlooks a segment that two SACKs share.
"""

from functools import partial

from edgebed.emulation.links.frames import (
    begins_message,
    connection_of,
    cut,
    opens_connection,
    sequence_space,
    with_rounded_acks,
)
from edgebed.emulation.virtual.tcp_timers import Sent
from edgebed.experiment.wire import SEGMENT_BYTES


class CutBursts:
    """Keeps each burst that begins an answer, until it is acknowledged."""

    def __init__(self) -> None:
        self._bursts: dict[bytes, list[Sent]] = {}  # by connection. A retransmission adds another

    def from_server(self, connection: bytes, sent: Sent) -> None:
        if begins_message(sent.frame):
            self._bursts.setdefault(connection, []).append(sent)

    def to_server(self, connection: bytes, frame: bytes) -> bytes:
        """Returns the frame as it would be if it acknowledged whole segments only."""
        bursts = self._bursts.pop(connection, None)
        if not bursts or opens_connection(frame):
            return frame
        for burst in bursts:
            first, length, _ = sequence_space(burst.frame)
            frame = with_rounded_acks(frame, partial(_round_down, first, length), partial(_round_up, first, length))
            if (sequence_space(frame)[2] - first - length) % 2**32 > 2**31:  # it is not all acknowledged yet
                self._bursts.setdefault(connection, []).append(burst)
        return frame

    def whole_segment(self, probe: Sent) -> Sent:
        """Returns the last segment of the burst that a probe was cut from. Any other probe is returned unchanged."""
        direction = connection_of(probe.frame)
        assert direction
        for serial, burst in self._bursts.get(direction[0], ()):
            if serial <= probe.serial < serial + len(burst):
                segment = cut(burst, 1)[-1]
                return Sent(serial + len(burst) - len(segment), segment)
        return probe


def _round_down(first: int, length: int, sequence: int) -> int:
    """Returns the start of the segment that holds this sequence number, if the burst at `first` holds it."""
    offset = (sequence - first) % 2**32
    return (sequence - offset % SEGMENT_BYTES) % 2**32 if offset < length else sequence


def _round_up(first: int, length: int, sequence: int) -> int:
    offset = (sequence - first) % 2**32
    return (first + min(length, offset + -offset % SEGMENT_BYTES)) % 2**32 if offset < length else sequence
