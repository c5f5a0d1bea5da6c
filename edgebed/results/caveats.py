"""What must be said wherever a run's figures are shown."""

from collections.abc import Iterator, Mapping
from typing import Any

from edgebed.units import SHARE

WITH_FAILURES = "Ratios count them as misses, and delays leave them out."
# The figures that take a failed request for a miss, or for stalled time.
_COUNT_EVERY_REQUEST = (
    "requests",
    "failed",
    "hit_ratio",
    "byte_hit_ratio",
    "served_by.",
    "video.lost",
    "video.mean_stall",
)


def counts_failures(metric: str) -> bool:
    return metric.startswith(_COUNT_EVERY_REQUEST) or metric.endswith(("hit_ratio", "edge_ratio"))


def warnings_about(run: Mapping[str, Any]) -> Iterator[str]:
    if run["failed"] and run["video"]:
        yield f"{run['scheme']}: {run['failed']:,} segments failed. The viewings count their time as stalled."
    elif run["failed"]:
        yield f"{run['scheme']}: {run['failed']:,} of {run['requests']:,} requests failed. {WITH_FAILURES}"
    if (fidelity := run["fidelity"]) and fidelity["cause"]:
        yield f"{run['scheme']} is {fidelity['verdict']}. {fidelity['cause']} {fidelity['remedy']}"


def about_sample(share: float) -> str:
    return f"Bytes and messages are scaled up from a sample of {SHARE.write(share)} of the objects."


def hit_ratio(requests: float, failed: float, from_origin: float) -> float | None:
    """Format 1 first stored it over the served requests alone, so readers work it out."""
    return round((requests - failed - from_origin) / requests, 6) if requests else None
