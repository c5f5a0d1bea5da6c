"""The sizes of the emulation's packets, windows and queues. The model and the verdict use the same values."""

FRAME_BYTES = 1514
SEGMENT_BYTES = 1460  # the payload of a full frame
SYN_WINDOW_SEGMENTS = 44  # a SYN offers at most 64 kB
RESPONSE_HEADER_BYTES = 300  # roughly, as each cache on the path adds a few bytes
IDLE_TIMEOUT_S = 10.0  # a radio user closes a connection that has been idle for this long

# A relayed response can start with short segments, and a congestion window counts segments, not bytes.
_SEGMENTS_FOR_HEADERS = 3
_LEAST_QUEUE = 200


def one_flight_bytes(initial_window: int) -> int:
    """Returns the size up to which a body surely leaves a new connection without waiting for an acknowledgement."""
    return max(0, min(initial_window, SYN_WINDOW_SEGMENTS) - _SEGMENTS_FOR_HEADERS) * SEGMENT_BYTES


def usual_queue(packet_time: float, longest_fetch_time: float) -> int:
    """Returns the default length of a queue in packets: twice what the longest fetch keeps in flight."""
    return max(_LEAST_QUEUE, round(2 * longest_fetch_time / packet_time))
