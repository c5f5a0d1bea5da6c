"""The notes on method and on verdicts that must go with a run's metrics wherever they are shown."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from edgebed.common.units import BITS_PER_SECOND, SHARE
from edgebed.results.schema import Bound, Overload, RunSummary

WITH_FAILURES = "Ratios count them as misses, and delays leave them out."
# The figures that take a failed request for a miss, or for stalled time.
_COUNT_EVERY_REQUEST = (
    "requests",
    "failed",
    "hit_ratio",
    "byte_hit_ratio",
    "served_by.",
    "delayed_hits.",
    "joined_share",
    "within.",
    "video.lost",
    "video.mean_stall",
)


def counts_failures(metric: str) -> bool:
    return metric.startswith(_COUNT_EVERY_REQUEST) or metric.endswith(("hit_ratio", "edge_ratio"))


def warnings_about(run: RunSummary, label: str) -> Iterator[str]:
    if run.failed and run.video:
        yield f"{label}: {run.failed:,} segments failed. The viewings count their time as stalled."
    elif run.failed:
        yield f"{label}: {run.failed:,} of {run.requests:,} requests failed. {WITH_FAILURES}"
    if run.overloaded_links:
        yield f"{label}: {_about_overload(run.overloaded_links)}"
    if run.fidelity and run.fidelity.cause:
        yield f"{label} is {run.fidelity.verdict}. {run.fidelity.cause} {run.fidelity.remedy or ''}"
    if run.fidelity and run.fidelity.unclocked_scheme_ms:
        yield f"{label}: {about_scheme_time(run.fidelity.unclocked_scheme_ms)}"


def _about_overload(links: Sequence[Overload]) -> str:
    worst, others = links[0], len(links) - 1
    offered, rate = BITS_PER_SECOND.brief(worst.offered_bit_s), BITS_PER_SECOND.brief(worst.rate_bit_s)
    more = f" So {'is one more link' if others == 1 else f'are {others:,} more links'}." if others else ""
    return (
        f"the link from {worst.sender} to {worst.receiver} is overloaded: it is offered {offered} and carries {rate}."
        f"{more} Transfers that share it take longer the longer the run is. Lower workload.rate, or raise the link's."
    )


def about_bound(bound: Bound | None) -> str | None:
    spans = (
        {"in the long run": bound.expected_ms, "on these requests in hindsight": bound.hindsight_ms} if bound else {}
    )
    known = [f"{bound_ms:,.1f} ms {span}" for span, bound_ms in spans.items() if bound_ms is not None]
    return f"No fixed placement beats {', or '.join(known)}." if known else None


def about_scheme_time(own_ms: float) -> str:
    return (
        f"its own code took {own_ms:,.1f} ms for each request, which the virtual clock leaves out of the delays. "
        "--clock real counts it."
    )


def about_method(run: Mapping[str, Any]) -> str:
    """Says how the delays of a run or a sweep's row came about. Runs from before 0.3 lack some of these keys."""
    expiry = " The log gives no lifetimes, so nothing expires." if run.get("nothing_expires") else ""
    return _about_transfers(run) + expiry


def _about_transfers(run: Mapping[str, Any]) -> str:
    fast_open = run.get("fast_open")
    handshake = "TCP Fast Open" if fast_open or fast_open is None else "a handshake for each new connection"
    window = run.get("initial_window")
    if run.get("engine") != "model":
        return (
            f"Emulated on the {run.get('clock') or 'real'} clock, with {run.get('congestion') or 'cubic'} congestion "
            f"control and {run.get('links') or 'emulated'} links, an initial window of {window or 100:g} segments, "
            f"and {handshake}."
        )
    if window:
        return f"Modelled with reno congestion control, an initial window of {window:g} segments, and {handshake}."
    if fast_open is None:
        return "Modelled."
    return f"Modelled with ideal transfers, which have no slow start, and {handshake}."


def about_verdicts(verdicts: Iterable[object], noun: str = "runs") -> str | None:
    """Returns a sentence on the verdicts that are not to be trusted, if there are any."""
    counts = Counter(verdicts)
    doubted = [f"{counts[verdict]:,} {verdict}" for verdict in ("degraded", "unchecked") if counts[verdict]]
    return f"Of {counts.total():,} {noun}, {' and '.join(doubted)}" if doubted else None


def about_sample(share: float) -> str:
    return f"Bytes and messages are scaled up from a sample of {SHARE.write(share)} of the objects."
