"""The content of summary.json, as it is written and as it is read. docs/reference/results.md says what each key means.

A field has a default if some release did not write it, or if a run that was stopped lacks it.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

Figures = Mapping[str, float]  # a run's numbers, by dotted name

_Amount = Annotated[int, Field(ge=0)]
_Rate = Annotated[float, Field(ge=0)]


class Stored(BaseModel):
    """The base class of the parts of a stored file.

    Keys that it does not know are passed over, as later releases add some.
    """

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    def stored(self) -> dict[str, Any]:
        """Returns the content as the file has it."""
        return self.model_dump(by_alias=True)


class _Direction(Stored):
    """One direction of a link. The file calls its ends `from` and `to`."""

    model_config = ConfigDict(populate_by_name=True)

    sender: Annotated[str, Field(alias="from")]
    receiver: Annotated[str, Field(alias="to")]


class LinkLoad(_Direction):
    """The bytes that crossed one direction of a link."""

    bytes: _Amount


class Overload(_Direction):
    """A direction of a link that is offered more than its rate."""

    offered_bit_s: _Amount
    rate_bit_s: _Rate


class LinkClass(Stored):
    """The load on one class of link."""

    bytes: _Amount | None = None
    saving: float | None = None
    peak_bit_s: _Amount | None = None
    p95_bit_s: _Amount | None = None


class Saving(Stored):
    """The shares that a scheme saves against no cache."""

    delay: float | None = None
    completion: float | None = None
    origin_bytes: float | None = None
    transit_p95: float | None = None
    stall: float | None = None


class Cost(Stored):
    """A month's cost, in the currency of [prices]."""

    storage: float
    sites: float
    transit: float | None
    total: float | None


class Within(Stored):
    """The shares of requests that were served within a limit of delay."""

    ms: float
    first_byte_share: float | None
    complete_share: float | None


class Group(Stored):
    """The requests of the users whose stations are in one cache group."""

    requests: int
    failed: int = 0
    edge_ratio: float | None
    hit_ratio: float | None
    mean_access_delay_ms: float | None


class CellSummary(Stored):
    """The figures of one cell."""

    cell: int
    requests: int
    failed: int
    hit_ratio: float | None
    mean_access_delay_ms: float | None
    mean_complete_ms: float | None
    delay_saving: float | None


class WorstCell(Stored):
    """The figures of the slowest cell."""

    cell: int | None = None
    mean_access_delay_ms: float | None = None
    hit_ratio: float | None = None


class Caches(Stored):
    """The caches of one group that have one capacity."""

    group: str
    count: int
    limit: _Amount
    unit: str
    largest: int | None = None


class Freshness(Stored):
    """The counts of revalidations, purges and answers that were out of date."""

    revalidations: int | None
    purges: int | None
    outdated: int
    outdated_share: float | None


class RadioSummary(Stored):
    """The rates that users got from the radio."""

    mean_rate_bit_s: _Rate | None
    geometric_mean_rate_bit_s: _Rate | None
    moved_share: float | None


class VideoSummary(Stored):
    """The quality that the viewers of videos got."""

    viewings: int
    mean_startup_s: float | None
    mean_stall_s: float | None
    mean_stalls: float | None
    stalled_share: float | None
    mean_bitrate_bit_s: _Rate | None
    mean_switches: float | None
    lost_segments: int


class EventCost(Stored):
    """The change in mean delay of the requests made during an event, against a run with no events."""

    requests: int
    failed: int
    access_delay_ms: float | None
    complete_ms: float | None


class Fidelity(Stored):
    """The verdict on an emulated run, and the measurements behind it."""

    verdict: str
    first_byte_share: float | None = None
    complete_share: float | None = None
    on_time: float | None = None
    median_error_ms: float | None
    p99_error_ms: float | None
    judged_by_path: int | None = None
    p99_client_late_ms: float | None
    p99_link_late_ms: float | None
    dropped_packets: int
    timeouts: int | None = None
    unclocked_scheme_ms: float | None = None
    cause: str | None = None
    remedy: str | None = None
    dilation: float | None = None
    curing_dilation: float | None = None


class RunSummary(Stored):
    """One scheme's entry."""

    scheme: str
    uses_caches: bool | None = None
    engine: str
    clock: str | None = None
    congestion: str | None = None
    initial_window: int | None = None
    fast_open: bool | None = None
    nothing_expires: bool | None = None
    links: str | None = None
    complete: bool

    requests: int
    failed: int
    skipped: int | None = None
    hit_ratio: float | None
    byte_hit_ratio: float | None
    joined_share: float | None
    mean_access_delay_ms: float | None
    access_delay_ms: dict[str, float | None]
    mean_complete_ms: float | None
    completion_ms: dict[str, float | None] = {}
    within: Within | None = None
    saving: Saving = Saving()
    cost: Cost | None = None
    batch_means: dict[str, list[float | None]] = {}
    mean_expected_ms: float | None
    mean_download_s: float | None
    mean_distance_ms: float | None
    mean_byte_distance: float | None
    mean_hops: float | None
    named_tiers: list[str] = []
    served_by: dict[str, _Amount]
    delayed_hits: dict[str, _Amount] | None = None
    median_first_byte_ms: dict[str, float | None]
    by_group: dict[str, Group]
    cells: list[CellSummary] = []
    worst_cell: WorstCell = WorstCell()
    fairness: float | None = None
    caches: list[Caches] = []
    sample: float | None = None

    origin_bytes: _Amount | None = None
    placed_bytes: _Amount | None = None
    link_classes: dict[str, LinkClass] = {}
    link_window_s: float | None = None
    backhaul_bytes: _Amount
    fill_bytes: _Amount | None = None
    fill_origin_bytes: _Amount | None = None
    fill_byte_distance: float | None = None
    link_bytes: list[LinkLoad] | None = None
    control_messages: int | None = None
    controller_updates: int | None = None
    scheme_cpu_s: float | None = None
    counters: dict[Any, Any] | None = None
    misled_fetches: int | None = None
    failed_by_events: int | None = None
    slowest_reaction_ms: float | None = None
    event_costs: list[EventCost] | None = None
    figures: dict[Any, Any]  # what the scheme says about itself. JSON turns its keys into text
    overloaded_links: list[Overload] = []
    freshness: Freshness | None = None
    radio: RadioSummary | None = None
    video: VideoSummary | None
    lost_packets: int | None = None
    fidelity: Fidelity | None

    @cached_property
    def numbers(self) -> Figures:
        """Returns all single numbers, by the dotted names that sweep.csv has.

        Ask for them only once the run is final.
        """
        return numbers_of(self.stored())


class NodeSummary(Stored):
    """A node of the network, as the summary describes it."""

    name: str
    kind: str
    group: str | None = None
    position: tuple[float, float] | None = None


class LinkSummary(Stored):
    """A link of the network, as the summary describes it."""

    a: str
    b: str
    rtt_ms: float | None = None
    rate_bit_s: _Rate | None = None
    uplink_rate_bit_s: _Rate | None = None


class NetworkSummary(Stored):
    """The network, as the summary describes it."""

    nodes: list[NodeSummary]
    links: list[LinkSummary]


class Bound(Stored):
    """The least mean delay that any fixed placement could give."""

    hindsight_ms: float | None = None
    expected_ms: float | None = None


class Summary(Stored):
    """The whole file. The emulation adds what it found out about its testbed."""

    model_config = ConfigDict(extra="allow")

    format: int
    complete: bool = False
    stopped: str | None = None
    runs: list[RunSummary] = []
    bound: Bound | None = None
    links: str | None = None
    started: str
    versions: dict[str, str]
    inputs: list[dict[str, str | None]]
    machine: dict[str, Any]
    code: dict[str, str] = {}
    notes: list[str]
    network: NetworkSummary
    stations_m: list[Annotated[list[float], Field(min_length=2, max_length=2)]] = []  # with a radio model


def dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yields the values of nested tables under names such as `access_delay_ms.p95`."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def link_classes_in(runs: Iterable[Mapping[str, object]]) -> list[str]:
    """Returns the classes of link that these runs' dotted names speak of, in their order."""
    return list(dict.fromkeys(name.split(".")[1] for run in runs for name in run if name.startswith("link_classes.")))


def numbers_of(run: Mapping[str, Any]) -> dict[str, float]:
    """Returns the single numbers of a run by dotted name, with those that follow from what 0.1.0 stored."""
    numbers = {name: float(value) for name, value in dotted(run) if type(value) in (int, float)}
    if "backhaul_bytes" in numbers and "fill_origin_bytes" in numbers:
        numbers.setdefault("origin_bytes", numbers["backhaul_bytes"] + numbers["fill_origin_bytes"])
    if numbers.get("failed") and numbers.get("requests"):  # 0.1.0 left failed requests out of the ratio
        hits = numbers["requests"] - numbers["failed"] - numbers.get("served_by.origin", 0)
        numbers["hit_ratio"] = round(hits / numbers["requests"], 6)
    return numbers
