"""A workload from a user's trace file."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from datetime import date
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, field_validator

from edgebed.common.dates import ISO_DATE, date_seconds
from edgebed.common.errors import BadKey
from edgebed.common.seeds import stream
from edgebed.common.settings import Bytes, Milliseconds, Share
from edgebed.common.units import BYTES, MILLISECONDS, SHARE
from edgebed.topologies.network import Topology
from edgebed.workloads.base import DEFAULT_RATE, DEFAULT_SIZE, Workload, WorkloadSettings, poisson_times
from edgebed.workloads.trace.cells import assign_cells, fill_in_cells
from edgebed.workloads.trace.cut import Cut
from edgebed.workloads.trace.excerpt import Excerpt
from edgebed.workloads.trace.options import MAX_REQUESTS, ReadingOptions
from edgebed.workloads.trace.reader import TraceFile
from edgebed.workloads.trace.replay import Replay
from edgebed.workloads.variety import cell_rankings, localise

_RANDOM = "random"
_LEAST_SLICE = 1000


class Trace(ReadingOptions, WorkloadSettings):
    """The requests of a file, in order of time."""

    kind: Literal["trace"] = "trace"
    size: Bytes | None = None  # type: ignore[assignment]
    warmup: int | str = 0  # type: ignore[assignment]
    requests: Annotated[int, Field(ge=1, le=MAX_REQUESTS)] | None = None
    start: str | None = None
    duration: Annotated[Milliseconds, Field(gt=0)] | None = None
    sample: Annotated[Share, Field(gt=0)] | None = None
    salt: int | None = None
    slice: Annotated[Bytes, Field(ge=_LEAST_SLICE)] | None = None

    @field_validator("warmup", mode="before")
    @classmethod
    def _is_a_count_or_time(cls, value: object) -> object:
        if isinstance(value, str):
            MILLISECONDS.read(value)
        elif type(value) is not int or not 0 <= value <= MAX_REQUESTS:
            raise ValueError(f'should be from 0 to {MAX_REQUESTS:,} requests, or a time like "10min", not {value!r}')
        return value

    @field_validator("start", mode="before")
    @classmethod
    def _is_a_time_or_date(cls, value: object) -> str:
        text = value.isoformat() if isinstance(value, date) else str(value).strip()
        try:
            if text != _RANDOM:
                (date_seconds if ISO_DATE.match(text) else MILLISECONDS.read)(text)
        except ValueError:
            raise ValueError(
                f'cannot read {value!r}. Give a time like "2h", a date like "2015-05-18T14:00", or "{_RANDOM}"'
            ) from None
        return text

    @property
    def reading(self) -> Hashable:
        """Returns a key for how the file is read. Settings with equal keys can share a parsed trace."""
        return self._options().model_dump_json()

    def _options(self) -> ReadingOptions:
        further = dict.fromkeys([*(self.extra or ()), *(self.mobility.columns if self.mobility else ())])
        values = {name: getattr(self, name) for name in ReadingOptions.model_fields}
        values.update(extra=list(further), sort=self.sort is not False)
        return ReadingOptions.model_construct(**values)

    def build(self, topology: Topology, seed: int) -> Workload:
        return self.build_from(read_for([(self, seed)]), topology, seed)

    def build_from(self, trace: TraceFile, topology: Topology, seed: int) -> Workload:
        """Builds the workload from a trace that has been read.

        `trace` comes from `read_for`, with these settings and this seed among its runs.
        """
        part, notes = self.excerpt(trace, seed)
        warmup = self.warmup if isinstance(self.warmup, int) else part.timed_warmup
        self._check_length(part, warmup)
        replay = Replay(part, self.size, self.slice)
        objects, names = replay.objects, part.objects.names
        notes.insert(0, f"read as {trace.format}: {part.count:,} requests for {len(names):,} objects")
        notes += replay.notes
        if self.sample and self.sample < 1:
            notes.append(f"caches that are given in objects or bytes shrink to {SHARE.write(self.sample)} as well")
        times = None if self.rate else part.times
        if times is None:
            times = poisson_times(part.count, self.rate or DEFAULT_RATE, seed)
            if not self.rate:
                notes.append(f"has no times, so requests arrive at {DEFAULT_RATE:g}/s. workload.rate changes that")
        logged_cells = assign_cells(trace.cell_names, part.cells, topology, self.cell_ids, notes)
        cells = fill_in_cells(logged_cells, part.clients, part.count, len(topology.cells), seed, notes)
        size = self.size or DEFAULT_SIZE
        cut = self._cut(seed)
        if self.locality:
            _keep_whole_objects(replay)
            objects = objects.copy()  # they may be the parsed trace's own
            localise(objects, cells, cell_rankings(len(names), len(topology.cells), self.locality, seed))
        logged = replay.logged_bytes()
        if logged is not None:
            notes.insert(1, f"{BYTES.brief(logged)} logged, and {BYTES.brief(replay.replayed_bytes())} replayed")
        whole_catalogue_bytes = partial(int, replay.catalogue_bytes)
        if not cut.keeps_its_whole_sample:
            whole_catalogue_bytes = partial(trace.catalogue_bytes, cut, size)
        return Workload(
            times=times,
            cells=cells,
            clients=part.clients.numbers if part.clients else cells,
            objects=objects,
            warmup=warmup,
            client_names=part.clients.names if part.clients else [cell.users for cell in topology.cells],
            object_names=replay.names,
            sizes=replay.sizes,
            portions=replay.portions,
            slices=replay.slices,
            has_sizes=bool(self.size or part.sizes.any()),
            whole_catalogue_bytes=cache(whole_catalogue_bytes),
            cell_count=len(topology.cells),
            notes=[f"{Path(self.name).name}: {note}" for note in notes],
            skipped=trace.skipped,
            lifetimes=replay.lifetimes,
            not_modified=part.not_modified,
            changes=replay.changes(times),
            extra=part.extra,
            sampled=cut.share,
            sample_fit=part.sample_fit(warmup, cut.share),
        )

    def excerpt(self, trace: TraceFile, seed: int) -> tuple[Excerpt, list[str]]:
        """Returns the requests that run, and notes on how they were read and chosen."""
        self._check_times(trace)
        cut, span_s, notes = self._cut(seed), trace.last_time - trace.first_time, []
        if self.start == _RANDOM:
            if cut.duration_s > span_s:
                raise BadKey("workload.duration", f"is more than the {span_s:,.0f} s of {self.name}. Lower it.")
            cut = replace(cut, start_s=stream(self._salt(seed), "window").uniform(0, span_s - cut.duration_s))
            notes.append(f"the window starts {cut.start_s:,.3f} s into the file, by salt {self._salt(seed)}")
        if cut.share < 1:
            notes.append(f"a sample of {SHARE.write(cut.share)} of the objects, by salt {cut.salt}")
        part = Excerpt(trace, cut)
        if not part.count and (self.start or self.duration):
            among = " for the sampled objects" if cut.share < 1 else ""
            raise BadKey(
                "workload.start" if self.start else "workload.duration",
                f"the window holds no request{among}. Move or widen it: `edgebed trace` gives the file's span.",
            )
        if not part.count:
            raise BadKey("workload.sample", f"keeps no object of {self.name}. Raise it.")
        return part, notes + trace.notes()

    def _salt(self, seed: int) -> int:
        return seed if self.salt is None else self.salt

    def _cut(self, seed: int) -> Cut:
        """Returns the part of the trace that the settings ask for. A random window is not placed yet."""
        cut = Cut(duration_s=self.duration / 1000 if self.duration else math.inf)
        if self.sample:
            cut = replace(cut, share=self.sample, salt=self._salt(seed))
        if isinstance(self.warmup, str):
            cut = replace(cut, warmup_s=MILLISECONDS.read(self.warmup) / 1000, count=self.requests)
        elif self.requests:
            cut = replace(cut, count=self.warmup + self.requests)
        if self.start in (None, _RANDOM):
            return cut
        if ISO_DATE.match(self.start):
            return replace(cut, start_date=date_seconds(self.start))
        return replace(cut, start_s=MILLISECONDS.read(self.start) / 1000)

    def _cut_to_read(self, seed: int) -> Cut:
        if self.salt is not None and not (self.sample or self.start == _RANDOM):
            raise BadKey("workload.salt", f'changes nothing here. Set sample or start = "{_RANDOM}", or remove it.')
        cut = self._cut(seed)
        if self.start != _RANDOM:
            return cut
        if not self.duration:
            raise BadKey("workload.start", f'is "{_RANDOM}", which needs the window\'s length. Add duration = "1h".')
        return Cut(share=cut.share, salt=cut.salt)  # only the file's end says where the window can lie

    def _check_times(self, trace: TraceFile) -> None:
        uses = {"start": self.start, "duration": self.duration, "sort": self.sort}
        for key, value in (uses | {"warmup": isinstance(self.warmup, str)}).items():
            if value and not trace.has_times:
                fix = "Give a number of requests" if key == "warmup" else "Remove it"
                raise BadKey(
                    f"workload.{key}",
                    f"needs times, and none were read from {self.name}. {fix}, or name the time in workload.columns.",
                )

    def _check_length(self, part: Excerpt, warmup: int) -> None:
        count, skipped = part.count, part.trace.hint()
        what = f"the chosen part of {self.name}" if self.start or self.duration or self.sample else self.name
        if count <= warmup:
            raise BadKey("workload.warmup", f"takes all {count:,} requests of {what}. Lower it.{skipped}")
        if self.requests and count < warmup + self.requests:
            raise BadKey(
                "workload.requests",
                f"is {self.requests:,}, but {what} has only {count - warmup:,} after the warm-up. "
                f"Lower it, or leave it out to use them all.{skipped}",
            )


def read_for(runs: Sequence[tuple[Trace, int]]) -> TraceFile:
    """Parses a file once for these settings, each with its seed. They must have the same `reading`."""
    return TraceFile(runs[0][0]._options(), {settings._cut_to_read(seed) for settings, seed in runs})


def _keep_whole_objects(replay: Replay) -> None:
    """Drops the portions, or refuses a trace that needs them.

    Locality gives a request another object, of which the log's bytes and lifetime say nothing.
    """
    if replay.slices or replay.lifetimes is not None or (replay.portions and replay.portions.caching.any()):
        raise BadKey("workload.locality", "would swap objects whose ranges or lifetimes the trace gives. Remove it.")
    replay.portions = None
