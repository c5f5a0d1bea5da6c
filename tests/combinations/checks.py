"""What must hold in any result folder. Each check yields a name and the details of every contradiction."""

import math
from collections import Counter, defaultdict
from statistics import fmean

import numpy as np

from combinations.scenarios import TWIN

ROUNDING_MS = 0.002  # rows have whole microseconds
CLASSES_BY_KINDS = {
    ("user", "user"): "between_users",
    ("station", "user"): "access",
    ("core", "user"): "access",
    ("station", "station"): "between_stations",
    ("core", "station"): "station_to_core",
    ("core", "core"): "within_core",
}


def contradictions(folder):
    if not folder.summary["complete"]:
        yield "complete", str(folder.summary["stopped"])
    for check in (same_requests, twins, savings, belady):
        yield from check(folder)
    for label, run in folder.runs.items():
        for check in (each_row, causes, counts, delays, cells, origin_bytes, link_rates, viewings, verdict):
            for name, details in check(folder, label, run):
                yield name, f"{label}: {details}"


def equal(name, given, expected, within=1e-5):
    if given is None or expected is None or isinstance(expected, dict):
        agrees = given == expected
    else:
        agrees = math.isclose(given, expected, abs_tol=within)
    if not agrees:
        yield name, f"is {given}, and should be {expected}"


def at_most(name, given, most):
    if given is not None and given > most:
        yield name, f"is {given}, and can be at most {most}"


def mean_of(rows, column):
    return fmean(row[column] for row in rows) if rows else None


def hits_among(rows):
    return [row for row in rows if row["status"] == "ok" and row["tier"] != "origin"]


def same_requests(folder):
    """Every scheme gets the same requests. Players and the radio model choose some columns themselves."""
    if folder.has_players:
        return
    columns = ["index", "time_s", "object", "home_cell" if folder.has_radio else "cell"]
    asked = {tuple(tuple(row[column] for column in columns) for row in rows) for rows in folder.rows.values()}
    if len(asked) > 1:
        yield "same requests", "the schemes got different requests"


def twins(folder):
    """Two names for one algorithm give the same rows."""
    first = next(iter(folder.runs))
    if TWIN in folder.runs and first != TWIN:
        yield from same_rows("twins", folder.rows[first], folder.rows[TWIN])


def same_rows(name, rows, other_rows):
    differing = [(row, other) for row, other in zip(rows, other_rows, strict=False) if row != other]
    if differing or len(rows) != len(other_rows):
        yield name, f"{len(differing)} of {len(rows)} and {len(other_rows)} rows differ: {differing[:1]}"


def savings(folder, no_cache=None):
    """A saving is against the run with no cache, which may come from another folder."""
    no_cache = no_cache or folder.runs.get("nocache")
    if not no_cache:
        return
    compared = {"delay": "mean_access_delay_ms", "completion": "mean_complete_ms", "origin_bytes": "origin_bytes"}
    for run in folder.runs.values():
        claims = {name: (run["saving"].get(name), run[key], no_cache[key]) for name, key in compared.items()}
        for name, links in run["link_classes"].items():
            claims[name] = (links["saving"], links["bytes"], no_cache["link_classes"][name]["bytes"])
        for name, (saving, amount, uncached) in claims.items():
            if saving is not None and uncached:
                yield from equal(f"saving.{name}", saving, 1 - amount / uncached, within=1e-4)


def belady(folder):
    best = folder.runs.get("lce:belady")
    if best and best["figures"].get("is_bound"):
        for label, run in folder.runs.items():
            if label.startswith("lce:"):
                yield from at_most("hits under Belady's bound", run["hit_ratio"], best["hit_ratio"])


def each_row(folder, label, run):
    may_be_early = folder.network_changes or folder.links_have("jitter")
    access_rates = defaultdict(float)  # of all links of a user's host together
    for link in folder.links:
        for end in (link["a"], link["b"]):
            access_rates[end] += link["rate_bit_s"] or math.inf
    for row in folder.served(label):
        yield from at_most("first byte after the last", row["first_byte_ms"], row["complete_ms"] + ROUNDING_MS)
        yield from at_most("first byte before the request", 0, row["first_byte_ms"])
        if not row["joined"] and not may_be_early:
            yield from at_most("faster than its path", row["expected_ms"], row["first_byte_ms"] + ROUNDING_MS)
        if (row["tier"] == "origin") != (folder.nodes[row["served_by"]]["kind"] == "origin"):
            yield "tier", f"{row['served_by']} is no {row['tier']}"
        if folder.has_radio and "x_m" not in row:  # on a track the rate changes during the download
            sending_ms = 8000 * row["bytes"] / _best_rate(folder.rows[label], row)
            yield from at_most("faster than its bearer", sending_ms, row["complete_ms"] + ROUNDING_MS)
        rate = access_rates.get(f"ue{row['cell']}")
        if rate and folder.rates_are_fixed and folder.scenario["topology"]["kind"] != "hetnet":
            yield from at_most("faster than its link", 8000 * row["bytes"] / rate, row["complete_ms"] + ROUNDING_MS)


def _best_rate(rows, row):
    """A named client's later requests in a cell set its bearer's rate anew. A cell's own client is many users."""
    if row["client"].startswith("ue"):
        return float(row["rate_bit_s"])
    later = (other for other in rows if other["time_s"] >= row["time_s"] and other["cell"] == row["cell"])
    return max(float(other["rate_bit_s"]) for other in later if other["client"] == row["client"])


def causes(folder, label, run):
    """Failures, hits, delayed hits and outdated answers each need a cause."""
    if run["failed"] and not folder.network_changes:
        yield "failure with no cause", str(Counter(row["status"] for row in folder.rows[label]))
    has_other_copies = run["placed_bytes"] or run["fill_bytes"] or folder.network_changes
    requests_for = Counter(row["object"] for row in folder.rows[label])
    groups_with_room = {caches["group"] for caches in run["caches"] if caches["limit"]}
    for row in folder.served(label):
        is_hit = row["tier"] != "origin"
        if (is_hit or row["joined"]) and requests_for[row["object"]] == 1 and not has_other_copies:
            yield "hit on the only request", str(row)
        if is_hit and folder.nodes[row["served_by"]]["group"] not in groups_with_room:
            yield "hit with no cache", str(row)
        if row["joined"] and folder.scenario["run"]["pace"] == "sequential":
            yield "delayed hit at sequential pace", str(row)
        if row.get("outdated") and "updates" not in folder.scenario["workload"]:
            yield "outdated with no update", str(row)


def counts(folder, label, run):
    rows, served = folder.rows[label], folder.served(label)
    joined = [row for row in served if row["joined"]]
    yield from equal("requests", run["requests"], len({row["index"] for row in rows}))
    yield from equal("failed", run["failed"], len(rows) - len(served))
    yield from at_most("failed_by_events", run["failed_by_events"], run["failed"])
    yield from equal("hit_ratio", run["hit_ratio"], len(hits_among(rows)) / len(rows))
    yield from equal("joined_share", run["joined_share"], len(joined) / len(rows))
    yield from equal("served_by", run["served_by"], Counter(row["tier"] for row in served))
    yield from equal("delayed_hits", run["delayed_hits"], Counter(row["tier"] for row in joined))
    yield from equal("by_group", sum(group["requests"] for group in run["by_group"].values()), len(rows))
    yield from at_most("byte_hit_ratio", run["byte_hit_ratio"], 1)
    asked_bytes = sum(row["bytes"] for row in served)
    if asked_bytes and folder.fetches_are_whole and not run["failed"]:
        hit_bytes = sum(row["bytes"] for row in hits_among(rows))
        yield from equal("byte_hit_ratio", run["byte_hit_ratio"], hit_bytes / asked_bytes)
    if run["freshness"]:
        yield from equal("outdated", run["freshness"]["outdated"], sum(row["outdated"] for row in served))


def delays(folder, label, run):
    served = folder.served(label)
    yield from equal("mean_expected_ms", run["mean_expected_ms"], mean_of(served, "expected_ms"), ROUNDING_MS)
    for column, mean, percentiles, share in (
        ("first_byte_ms", "mean_access_delay_ms", "access_delay_ms", "first_byte_share"),
        ("complete_ms", "mean_complete_ms", "completion_ms", "complete_share"),
    ):
        times = [row[column] for row in served]
        yield from equal(mean, run[mean], mean_of(served, column), ROUNDING_MS)
        for rank, given in run[percentiles].items():
            yield from equal(percentiles, given, np.percentile(times, int(rank[1:])) if times else None, ROUNDING_MS)
        if run["within"]:
            in_time = sum(time <= run["within"]["ms"] for time in times)
            yield from equal("within", run["within"][share], in_time / run["requests"])
    for tier, median in run["median_first_byte_ms"].items():
        times = [row["first_byte_ms"] for row in served if row["tier"] == tier and not row["joined"]]
        yield from equal("median_first_byte_ms", median, np.median(times) if times else None, ROUNDING_MS)


def cells(folder, label, run):
    means = []
    for cell in run["cells"]:
        rows = [row for row in folder.rows[label] if row["cell"] == str(cell["cell"])]
        mean = mean_of([row for row in rows if row["status"] == "ok"], "first_byte_ms")
        yield from equal("cells.requests", cell["requests"], len(rows))
        yield from equal("cells.hit_ratio", cell["hit_ratio"], len(hits_among(rows)) / max(1, len(rows)))
        yield from equal("cells.mean_access_delay_ms", cell["mean_access_delay_ms"], mean, ROUNDING_MS)
        if mean is not None:
            means.append(mean)
    if any(means):
        yield from equal("worst_cell", run["worst_cell"]["mean_access_delay_ms"], max(means), ROUNDING_MS)
        yield from equal("fairness", run["fairness"], fmean(means) ** 2 / fmean(np.square(means)), within=1e-3)


def origin_bytes(folder, label, run):
    yield from equal("origin_bytes", run["origin_bytes"], run["backhaul_bytes"] + run["fill_origin_bytes"])
    yield from at_most("fill_origin_bytes", run["fill_origin_bytes"], run["fill_bytes"])
    if folder.network_changes:  # a transfer may break off, and then no row tells of its bytes
        return
    on_links = sum(link["bytes"] for link in run["link_bytes"] if folder.nodes[link["from"]]["kind"] == "origin")
    yield from equal("link_classes.to_origin", run["link_classes"]["to_origin"]["bytes"], run["origin_bytes"])
    if folder.is_emulated:  # its links count headers too
        yield from at_most("origin_bytes against link_bytes", run["origin_bytes"], on_links)
    else:
        yield from equal("origin_bytes against link_bytes", run["origin_bytes"], on_links)
    served = folder.served(label)
    if folder.fetches_are_whole:
        fetched = sum(row["bytes"] for row in served if row["tier"] == "origin" and not row["joined"])
        yield from equal("backhaul_bytes", run["backhaul_bytes"], fetched)
    if folder.scenario["topology"]["kind"] != "hetnet":
        yield from equal("link_classes.access", run["link_classes"]["access"]["bytes"], sum(r["bytes"] for r in served))


def link_rates(folder, label, run):
    """No class of link carries more than its links' rates allow, in any window."""
    rates = {frozenset((link["a"], link["b"])): link["rate_bit_s"] or math.inf for link in folder.links}
    capacities = defaultdict(float)
    for used in run["link_bytes"]:
        kinds = tuple(sorted(folder.nodes[used[end]]["kind"] for end in ("from", "to")))
        name = "to_origin" if "origin" in kinds else CLASSES_BY_KINDS[kinds]
        sender, receiver = folder.nodes[used["from"]], folder.nodes[used["to"]]
        only_asks = receiver["kind"] == "origin" or (sender["kind"] == "user" and not sender["group"])
        if not only_asks:
            capacities[name] += rates.get(frozenset((used["from"], used["to"])), math.inf)
    for name, figures in run["link_classes"].items():
        if figures["peak_bit_s"] is None:
            continue
        window_bits = figures["peak_bit_s"] * run["link_window_s"]
        yield from at_most("p95 above the peak", figures["p95_bit_s"], figures["peak_bit_s"])
        yield from at_most("peak above all bytes", window_bits, 8.001 * figures["bytes"] + 1)
        if figures["bytes"] and not figures["peak_bit_s"]:
            yield "bytes with no rate", name
        if folder.rates_are_fixed:
            yield from at_most(f"peak of {name}", figures["peak_bit_s"], capacities[name] + 1)


def viewings(folder, label, run):
    if not folder.has_players:
        return
    rows = folder.table("viewings.csv")[label]
    yield from equal("viewings", run["video"]["viewings"], len(rows))
    for key, column in (("mean_stall_s", "stall_s"), ("mean_stalls", "stalls"), ("mean_switches", "switches")):
        yield from equal(key, run["video"][key], fmean(float(row[column]) for row in rows), within=0.001)
    for viewing in rows:
        first = next(row for row in folder.rows[label] if row["viewing"] == viewing["viewing"])
        if first["status"] == "ok":
            yield from at_most(
                "a picture before its segment", first["complete_ms"] / 1000, float(viewing["startup_s"]) + 0.001
            )


def verdict(folder, label, run):
    """The virtual clock has no reason to be unfaithful. Only losses and events can leave it nothing to check."""
    may_be_unchecked = run["lost_packets"] or folder.network_changes
    allowed = {"faithful", "unchecked"} if may_be_unchecked else {"faithful"}
    if folder.is_emulated and run["fidelity"]["verdict"] not in allowed:
        yield "verdict", f"{run['fidelity']['verdict']}: {run['fidelity']['cause']}"
