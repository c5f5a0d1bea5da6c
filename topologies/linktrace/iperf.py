"""Reads the periods of iperf3's JSON, as `--json` and `--json-stream` write it."""

from pathlib import Path
from typing import Any

from edgebed.common.errors import BadInput, brief


def is_iperf(documents: list[Any]) -> bool:
    return isinstance(documents[0], dict) and not documents[0].keys().isdisjoint(("intervals", "event"))


def iperf_periods(documents: list[Any], path: Path, is_uplink: bool, readings: list[str]) -> list[dict[str, object]]:
    """Returns a duration and a rate for each interval. The phone is taken to be the client."""
    try:
        test = _as_one_test(documents, path)
        intervals = test["intervals"]
        if not intervals:
            cause = brief(str(test.get("error", "none was written")))
            raise BadInput(f"{path}: iperf3 measured no interval: {cause}. Give the output of a test that ran.")
        # With --bidir, `sum` is what the client sent.
        key = "sum_bidir_reverse" if "sum_bidir_reverse" in intervals[0] and not is_uplink else "sum"
        sums = [interval[key] for interval in intervals if not interval[key].get("omitted")]
        is_udp = test.get("start", {}).get("test_start", {}).get("protocol") == "UDP"
        periods = [{"duration_s": total["seconds"], "rate_bps": total["bits_per_second"]} for total in sums]
    except (KeyError, TypeError, AttributeError):
        raise BadInput(f"{path}: lacks the intervals that iperf3 writes. Give the output of iperf3 --json.") from None
    if any(total.get("sender") for total in sums):
        if is_udp:
            raise BadInput(
                f"{path}: gives the rate at which iperf3 sent UDP, and not the rate that arrived. "
                "Give the receiver's output: that of the server, or of the client with --reverse."
            )
        readings.append("iperf3 was the sender, so its socket's buffer blurs the rates. The receiver's are exact.")
    return periods


def _as_one_test(documents: list[Any], path: Path) -> Any:
    is_stream = "event" in documents[0]
    starts = [document for document in documents if not is_stream or document["event"] == "start"]
    if len(starts) > 1:
        raise BadInput(f"{path}: holds {len(starts)} tests of iperf3. Keep one.")
    if not is_stream:
        return documents[0]
    test = {document["event"]: document["data"] for document in documents}
    return test | {"intervals": [document["data"] for document in documents if document["event"] == "interval"]}
