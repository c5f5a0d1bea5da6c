"""What the page needs of a result folder. Keys that the first release did not write have defaults."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, model_validator

from edgebed.results.caveats import hit_ratio
from edgebed.results.folder import SUMMARY
from edgebed.results.reading import read_summary
from edgebed.results.report.files import Stored, checked, read_scenario

_Amount = Annotated[float, Field(ge=0)]


class Fidelity(Stored):
    verdict: str
    cause: str | None = None
    remedy: str | None = None
    first_byte_share: float | None = None
    complete_share: float | None = None
    unclocked_scheme_ms: float | None = None
    on_time: float | None = None
    median_error_ms: float | None = None
    p99_error_ms: float | None = None
    p99_client_late_ms: float | None = None
    p99_link_late_ms: float | None = None
    dropped_packets: int | None = None


class Load(Stored):
    start: str = Field(alias="from")
    end: str = Field(alias="to")
    bytes: _Amount


class Group(Stored):
    requests: int
    edge_ratio: float | None
    hit_ratio: float | None
    mean_access_delay_ms: float | None


class Video(Stored):
    viewings: int
    stalled_share: float | None
    mean_startup_s: float | None
    mean_stalls: float | None
    mean_stall_s: float | None
    mean_bitrate_bit_s: _Amount | None
    mean_switches: float | None
    lost_segments: int


class Caches(Stored):
    group: str
    count: int
    limit: Annotated[int, Field(ge=0)]
    unit: str


class Run(Stored):
    scheme: str
    engine: str
    clock: str | None = None
    congestion: str | None = None
    links: str | None = None
    complete: bool = True
    requests: int
    failed: int
    hit_ratio: float | None
    byte_hit_ratio: float | None = None
    mean_access_delay_ms: float | None
    access_delay_ms: dict[str, float | None] = Field(default_factory=dict)
    mean_download_s: float | None = None
    served_by: dict[str, _Amount]
    by_group: dict[str, Group] = Field(default_factory=dict)
    backhaul_bytes: _Amount
    fill_bytes: _Amount | None = None
    link_bytes: list[Load] | None = None
    control_messages: int | None = None
    misled_fetches: int | None = None
    counters: dict[str, Any] | None = None
    figures: dict[str, Any] | None = None
    radio: dict[str, float | None] | None = None
    video: Video | None = None
    fidelity: Fidelity | None = None
    caches: list[Caches] | None = None
    sample: float | None = None

    @model_validator(mode="after")
    def _counts_failures(self) -> "Run":
        if self.failed:
            self.hit_ratio = hit_ratio(self.requests, self.failed, self.served_by.get("origin", 0))
        return self


class Node(Stored):
    name: str
    kind: str
    group: str | None = None
    position: tuple[float, float] | None = None


class Link(Stored):
    a: str
    b: str
    rtt_ms: float | None = None
    rate_bit_s: _Amount | None = None


class Network(Stored):
    nodes: list[Node]
    links: list[Link]


class Summary(Stored):
    complete: bool = True
    stopped: str | None = None
    runs: list[Run]
    bound: dict[str, float | None] | None = None
    network: Network | None = None
    links: str | None = None
    started: str | None = None
    versions: dict[str, str] = Field(default_factory=dict)
    machine: dict[str, Any] = Field(default_factory=dict)
    inputs: list[dict[str, str | None]] = Field(default_factory=list)
    notes: list[str] = Field(default_factory=list)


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
