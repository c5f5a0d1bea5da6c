"""A workload from a user's trace file."""

from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator

from edgebed.errors import BadKey, suggest
from edgebed.topologies.network import Topology
from edgebed.workloads.base import DEFAULT_RATE, Workload, WorkloadSettings, poisson_times
from edgebed.workloads.formats import FORMATS
from edgebed.workloads.formats.table import FIELDS
from edgebed.workloads.tracefile import TraceFile
from edgebed.workloads.variety import cell_rankings, localise


class Trace(WorkloadSettings):
    """The requests of a file, in its order."""

    kind: Literal["trace"] = "trace"
    file: Annotated[str, Field(min_length=1, examples=['"requests.csv"'])]
    format: str | None = None
    columns: dict[str, str] = Field(default_factory=dict)

    @field_validator("format")
    @classmethod
    def _is_known(cls, name: str) -> str:
        if name not in FORMATS:
            raise ValueError(f"unknown format {name!r}. {suggest(name, FORMATS).rstrip('.')}")
        return name

    @field_validator("columns")
    @classmethod
    def _are_known(cls, columns: dict[str, str]) -> dict[str, str]:
        for name in columns.keys() - FIELDS:
            raise ValueError(f"unknown key {name!r}. {suggest(name, FIELDS).rstrip('.')}")
        return columns

    def build(self, topology: Topology, seed: int) -> Workload:
        limit = self.warmup + self.requests if self.requests else None
        trace = TraceFile(Path(self.file), self.format, self.columns, limit)
        count = len(trace.objects)
        self._check_length(trace)
        notes = [
            f"read as {trace.format}: {count:,} requests for {len(trace.object_numbers):,} objects",
            *trace.notes(),
        ]
        times = None if self.rate else trace.times()
        if times is None:
            times = poisson_times(count, self.rate or DEFAULT_RATE, seed)
            if not self.rate:
                notes.append(f"has no times, so requests arrive at {DEFAULT_RATE:g}/s. workload.rate changes that")
        sizes = np.full(len(trace.object_numbers), self.size, np.int64)
        sizes[list(trace.sizes)] = list(trace.sizes.values())
        cells = _deal_cells(trace, len(topology.cells))
        objects = np.array(trace.objects, np.int32)
        if self.locality:
            localise(objects, cells, cell_rankings(len(sizes), len(topology.cells), self.locality, seed))
        return Workload(
            times=times,
            cells=cells,
            clients=np.asarray(trace.clients, np.int32) if trace.clients else cells,
            objects=objects,
            warmup=self.warmup,
            client_names=list(trace.client_numbers) or [cell.users for cell in topology.cells],
            object_names=list(trace.object_numbers),
            sizes=sizes,
            cell_count=len(topology.cells),
            files=[trace.path],
            notes=[f"{trace.path.name}: {note}" for note in notes],
        )

    def _check_length(self, trace: TraceFile) -> None:
        count = len(trace.objects)
        skipped = f" Note the {trace.about_skips()}." if trace.skipped else ""
        if count <= self.warmup:
            raise BadKey("workload.warmup", f"takes all {count:,} requests of {self.file}. Lower it.{skipped}")
        if self.requests and count < self.warmup + self.requests:
            raise BadKey(
                "workload.requests",
                f"is {self.requests:,}, but {self.file} has only {count - self.warmup:,} after the warm-up. "
                f"Lower it, or leave it out to use them all.{skipped}",
            )


def _deal_cells(trace: TraceFile, cell_count: int) -> NDArray[np.int32]:
    highest = trace.highest_cell
    if highest and highest.cell and highest.cell >= cell_count:
        raise BadKey(
            "topology.cells",
            f"is {cell_count}, but {trace.path}, line {highest.line}, has cell {highest.cell}. "
            f"Cells count from 0: set it to {highest.cell + 1}.",
        )
    turns: NDArray[np.int64] = np.asarray(trace.cells or trace.clients or np.arange(len(trace.objects)))
    return (turns % cell_count).astype(np.int32)
