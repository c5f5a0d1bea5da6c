"""The hosts' TCP: its sysctls and its routes' options, by clock and congestion control."""

import errno
import socket
import sys
from pathlib import Path

from edgebed.common.errors import BadKey
from edgebed.experiment.plan import Plan
from edgebed.experiment.wire import SEGMENT_BYTES, SYN_WINDOW_SEGMENTS
from edgebed.nodes.http_client import may_lose_syn_acks
from edgebed.scenarios.settings.run import RunSettings
from edgebed.topologies.network import Topology

# Each of these sysctls applies to one network namespace, so the machine's own are not changed.
_EVERYWHERE = {
    "ipv4/tcp_fastopen": 0x607,  # on every socket, and without cookies
    "ipv4/tcp_fastopen_blackhole_timeout_sec": 0,  # otherwise a long round trip would switch Fast Open off
    "ipv4/tcp_no_metrics_save": 1,  # otherwise one scheme's connections would tune the next one's
    "ipv4/tcp_syn_retries": 12,
    "ipv4/tcp_syn_linear_timeouts": 0,  # a SYN's timeout doubles from the start, as it did before Linux 6.5
    "ipv4/tcp_synack_retries": 12,
    "ipv4/conf/all/rp_filter": 0,  # an event can reroute packets that are under way
    "ipv4/conf/default/rp_filter": 0,
    "core/somaxconn": 4096,
}
_WHOLE_BURSTS = {"ipv4/tcp_min_tso_segs": 44}  # otherwise, on a long link, TCP cuts even 8 kB into three GSO packets
# With Reno, acknowledgements alone drive a transfer. Each of these takes a reading of the real clock out of it.
_ACK_CLOCKED = {
    "ipv4/tcp_slow_start_after_idle": 0,
    "ipv4/tcp_moderate_rcvbuf": 0,
    "ipv4/tcp_autocorking": 0,
    "ipv4/tcp_comp_sack_nr": 0,
    "ipv4/tcp_tso_win_divisor": 255,  # a GSO packet does not wait to grow
    "ipv4/tcp_reordering": 1,  # links keep packets in order, so a gap is a loss at once
    "ipv4/tcp_invalid_ratelimit": 0,
    "ipv4/tcp_timestamps": 0,
}
_VIRTUAL_CLOCK = {
    "ipv4/tcp_early_retrans": 0,  # no tail loss probes, whose timer is real
    "ipv4/tcp_dsack": 0,  # the report of a probe that came twice would pass for reordering
    "ipv4/tcp_min_rtt_wlen": 86_400,  # a connection keeps the min_rtt that `rack_guard` gave it, for a real day
    "ipv4/tcp_max_tw_buckets": 0,  # TIME_WAIT lasts 60 real seconds, within which a cache's ports can come round
}
_LEAST_BUFFER, _MOST_BUFFER = 8 * 2**20, 2**29
_LINUX_MOST_BUFFER = 6 * 2**20
_LEAST_RTO_MS, _MOST_RTO_MS = 200, 120_000
_AVAILABLE = Path("/proc/sys/net/ipv4/tcp_available_congestion_control")


def require_congestion_control(name: str | None) -> None:
    """Refuses an algorithm that this kernel lacks. Naming it on a socket also finds a module that is not loaded yet."""
    if name is None or sys.platform != "linux":
        return
    with socket.socket() as sock:
        try:
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, name.encode())
        except OSError as error:
            if error.errno == errno.ENOENT:  # other errors only mean that this user is not root
                available = ", ".join(_AVAILABLE.read_text().split())
                fix = f"Choose one of those, or run: sudo modprobe tcp_{name}"
                raise BadKey("run.congestion", f"this kernel has no {name}. It has {available}. {fix}") from None


def sysctls(plan: Plan, uses_gso: bool) -> dict[str, int | str]:
    settings: dict[str, int | str] = dict(_EVERYWHERE)
    is_reno = plan.run.congestion_control == "reno"
    if uses_gso and (is_reno or all(link.only_delays for link in plan.topology.links)):
        settings |= _WHOLE_BURSTS
    if is_reno:
        size = _buffer_bytes(plan.run, plan.topology)
        settings |= _ACK_CLOCKED | dict.fromkeys(("ipv4/tcp_rmem", "ipv4/tcp_wmem"), f"4096 {size} {size}")
    elif plan.run.initial_window > SYN_WINDOW_SEGMENTS:
        # Linux's first buffer offers only 64 kB. Half of a buffer goes on bookkeeping.
        size = 4 * plan.run.initial_window * SEGMENT_BYTES
        settings["ipv4/tcp_rmem"] = f"4096 {size} {_LINUX_MOST_BUFFER}"
    if may_lose_syn_acks(plan):
        settings["ipv4/tcp_timestamps"] = 1
    return settings | (_VIRTUAL_CLOCK if plan.run.is_virtual else {})


def route_options(run: RunSettings) -> str:
    # Kernels before 2024 offer at most 64 kB at first. Asking for just that makes newer ones do the same. The offer
    # then grows twice as fast as the congestion window, so it never holds a sender back.
    offered = max(run.initial_window, SYN_WINDOW_SEGMENTS)
    options = f"initcwnd {run.initial_window} initrwnd {offered} congctl {run.congestion_control}"
    if run.congestion_control != "reno":
        return options
    # On the virtual clock `tcp_timers` stands in for the kernel's.
    rto_ms = _MOST_RTO_MS if run.is_virtual else min(_MOST_RTO_MS, max(1, run.dilation) * _LEAST_RTO_MS)
    return f"{options} quickack 1 rto_min {round(rto_ms)}ms"


def _buffer_bytes(run: RunSettings, topology: Topology) -> int:
    """Returns a buffer size that can fill the fastest link over the longest path, with the kernel's own bookkeeping."""
    fastest = max((link.shape.rate or 0 for link in topology.directions()), default=0)
    in_flight = fastest / 8 * topology.longest_fetch_ms() / 1000 * run.size_scale
    return round(min(_MOST_BUFFER, max(_LEAST_BUFFER, 3 * in_flight)))
