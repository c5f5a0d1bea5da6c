"""What the page needs of a result folder. Keys that 0.1.0 did not write have defaults."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, model_validator

from edgebed.results.caveats import about_method
from edgebed.results.folder import SUMMARY
from edgebed.results.reading import read_summary
from edgebed.results.report.files import Stored, checked, read_scenario
from edgebed.results.report.metrics import numbers_of

_Amount = Annotated[float, Field(ge=0)]


class Fidelity(Stored):
    verdict: str
    cause: str | None = None
    remedy: str | None = None
    first_byte_share: float | None = None
    complete_share: float | None = None
    unclocked_scheme_ms: float | None = None
    median_error_ms: float | None
    p99_error_ms: float | None
    p99_client_late_ms: float | None
    p99_link_late_ms: float | None
    dropped_packets: int


class Load(Stored):
    start: str = Field(alias="from")
    end: str = Field(alias="to")
    bytes: _Amount


class Overload(Stored):
    start: str = Field(alias="from")
    end: str = Field(alias="to")
    offered_bit_s: _Amount
    rate_bit_s: _Amount


class Group(Stored):
    requests: int
    edge_ratio: float | None
    hit_ratio: float | None
    mean_access_delay_ms: float | None


class Cell(Stored):
    cell: int
    requests: int
    hit_ratio: float | None
    mean_access_delay_ms: float | None
    delay_saving: float | None


class StoredVideo(Stored):
    viewings: int
    stalled_share: float | None
    mean_startup_s: float | None
    mean_stalls: float | None
    mean_stall_s: float | None
    mean_bitrate_bit_s: _Amount | None
    mean_switches: float | None
    lost_segments: int


class StoredCaches(Stored):
    group: str
    count: int
    limit: Annotated[int, Field(ge=0)]
    unit: str
    largest: int | None = None


class Run(Stored):
    scheme: str
    engine: str
    clock: str | None = None
    congestion: str | None = None
    initial_window: int | None = None
    fast_open: bool | None = None
    links: str | None = None
    complete: bool
    requests: int
    failed: int
    mean_access_delay_ms: float | None
    access_delay_ms: dict[str, float | None]
    served_by: dict[str, _Amount]
    delayed_hits: dict[str, _Amount] | None = None
    by_group: dict[str, Group]
    link_bytes: list[Load] | None
    counters: dict[str, Any] | None
    figures: dict[str, Any]
    video: StoredVideo | None
    fidelity: Fidelity | None
    caches: list[StoredCaches] | None = None
    overloaded_links: list[Overload] = Field(default_factory=list)
    sample: float | None = None
    cells: list[Cell] = Field(default_factory=list)
    batch_means: dict[str, list[float | None]] = Field(default_factory=dict)
    numbers: dict[str, float]  # all, by dotted name

    @model_validator(mode="before")
    @classmethod
    def _with_numbers(cls, stored: object) -> object:
        return stored | {"numbers": numbers_of(stored)} if isinstance(stored, dict) else stored

    @property
    def method(self) -> str:
        return about_method(dict(self))


class StoredNode(Stored):
    name: str
    kind: str
    group: str | None = None
    position: tuple[float, float] | None = None


class StoredLink(Stored):
    a: str
    b: str
    rtt_ms: float | None = None
    rate_bit_s: _Amount | None = None
    uplink_rate_bit_s: _Amount | None = None


class StoredNetwork(Stored):
    nodes: list[StoredNode]
    links: list[StoredLink]


class Summary(Stored):
    complete: bool
    stopped: str | None
    runs: list[Run]
    bound: dict[str, float | None] | None
    network: StoredNetwork
    links: str | None
    started: str
    versions: dict[str, str]
    machine: dict[str, Any]
    inputs: list[dict[str, str | None]]
    notes: list[str]


@dataclass(frozen=True)
class Result:
    name: str
    folder: Path
    summary: Summary
    scenario: str
    settings: dict[str, str]

    @classmethod
    def read(cls, folder: Path, name: str) -> "Result":
        return cls(name, folder, checked(Summary, read_summary(folder), folder / SUMMARY), *read_scenario(folder))
