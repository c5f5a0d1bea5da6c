"""One direction of a `kernel` link, with no I/O: the lines that have `tc` make it, and the reading of its counters."""

import math
import re

from edgebed.experiment.plan import Plan
from edgebed.topologies.network import Link

# netem's limit counts the packets in flight too. The stage that delays gets none, so it drops only the link's loss.
_NO_LIMIT = 2**31 - 1
_INSTANT_RATE = "1000gbit"  # with any rate, netem keeps jittered packets in order
_SENT = re.compile(r"^qdisc netem 1: dev (\S+) root .*\n Sent (\d+) bytes", re.MULTILINE)


def delay_line(device: str, seconds: float) -> str:
    return f"qdisc replace dev {device} root handle 1: netem limit {_NO_LIMIT} delay {_microseconds(seconds)}"


def lines_for(plan: Plan, link: Link, device: str) -> list[str]:
    """Returns the `tc` commands for one direction of a link.

    A first netem loses and delays packets, and hands them to a second that has the rate and the queue.

    In that order a full queue drops a packet out of the sender's sight. Otherwise its TCP would be told at once.
    """
    shape = link.shape
    first = delay_line(device, plan.wall_seconds(link.rtt_ms) / 2)
    if shape.jitter:
        first += f" {_microseconds(plan.wall_seconds(shape.jitter) / 2)} rate {_INSTANT_RATE}"
    if shape.loss:
        first += f" loss random {100 * shape.loss:.8f}%"
    if not shape.rate:
        return [first]
    bytes_per_second = max(1, round(1 / plan.wall_send_seconds(link, 1)))
    held = min(_NO_LIMIT, plan.queue(link) + 1)  # netem's limit includes the packet that is being sent
    return [first, f"qdisc replace dev {device} parent 1:1 handle 2: netem limit {held} rate {8 * bytes_per_second}bit"]


def sent_bytes(statistics: str) -> dict[str, int]:
    """Reads each device's bytes from `tc -s qdisc show`.

    The kernel counts each segment of a GSO packet with headers of its own.
    """
    return {device: int(size) for device, size in _SENT.findall(statistics)}


def _microseconds(seconds: float) -> str:
    return f"{math.ceil(round(seconds * 1e6, 3))}us"
