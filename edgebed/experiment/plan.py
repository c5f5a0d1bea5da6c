"""The settings that every process of an emulation shares, and the conversion of times and sizes to real ones."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from edgebed.common.clocks.base import DIGITS, Clock
from edgebed.common.errors import BadKey
from edgebed.experiment.addresses import host_ips
from edgebed.experiment.build import Experiment
from edgebed.experiment.layout import Layout
from edgebed.experiment.wire import FRAME_BYTES, one_flight_bytes, usual_queue
from edgebed.scenarios.settings.run import RunSettings
from edgebed.schemes.base import ObjectId, Request
from edgebed.topologies.network import Host, Link, Topology
from edgebed.workloads.content import Content
from edgebed.workloads.listing import File
from edgebed.workloads.windows import Windows

_HIDDEN = "/dev/shm"


@dataclass(frozen=True, eq=False)
class Plan:
    """The fixed facts of one emulation: its network, its objects and its settings.

    A name with `wall_` is a real time or size on this machine, after `dilation` and `size_scale` have been applied.
    """

    topology: Topology
    ips: Mapping[Host, str]
    run: RunSettings
    seed: int
    labels: tuple[str, ...]  # of the schemes
    names: Sequence[str]  # each object's name
    numbers: Mapping[str, ObjectId]  # each name's object
    sizes: Sequence[int]
    layout: Layout
    files: Sequence[File]  # each object's file, if the origin serves a folder
    content: Content | None
    windows: Windows
    largest_answer: int
    capture_dir: Path | None = None
    clock: Clock = field(default_factory=Clock)
    # In the shell, this makes a user's request from an ordinary program's, given the cache, the sender and the object.
    guest_request: Callable[[Host, str, ObjectId], Request | None] | None = None

    @classmethod
    def of(cls, experiment: Experiment, capture_dir: Path | None = None) -> "Plan":
        workload, scenario = experiment.workload, experiment.scenario
        if workload.served and workload.served[0].path.is_relative_to(_HIDDEN):
            raise BadKey("workload.folder", f"is under {_HIDDEN}, which the sandbox hides. Move it elsewhere.")
        names, sizes = workload.object_names, workload.sizes.tolist()
        return cls(
            topology=experiment.topology,
            ips=host_ips(experiment.topology),
            run=scenario.run,
            seed=scenario.seed,
            labels=tuple(choice.label for choice in scenario.schemes),
            names=names,
            numbers={name: obj for obj, name in enumerate(names)},
            sizes=sizes,
            layout=Layout(names, sizes, workload.slices, scenario.run.size_scale),
            files=workload.served or (),
            content=experiment.content,
            windows=Windows.of(workload),
            largest_answer=workload.largest_answer(),
            capture_dir=capture_dir,
        )

    @cached_property
    def wall_longest_fetch_s(self) -> float:
        return self.wall_seconds(max(state.longest_fetch_ms() for state in self.topology.states))

    @cached_property
    def wall_patience_s(self) -> float:
        """Returns a transfer's timeout: how long it may receive nothing before it has failed."""
        links, traces = self.topology.directions(), self.topology.traces.values()
        slowest_queue_s = max(self.queue(link) * self.wall_send_seconds(link, FRAME_BYTES) for link in links)
        longest_pause_s = self.wall_seconds(max((trace.longest_gap_ms for trace in traces), default=0))
        return 30 + 8 * self.wall_longest_fetch_s + 2 * (slowest_queue_s + longest_pause_s)

    def fits_first_flight(self, size: int) -> bool:
        return size * self.run.size_scale <= one_flight_bytes(self.run.initial_window)

    @cached_property
    def packets_matter(self) -> bool:
        """Returns whether the rows can depend on how TCP groups its segments, and on which end closes first.

        They cannot where links only delay. A bearer counts as such a link if no answer waits for an ACK on it.
        """
        if self.topology.radio and not self.fits_first_flight(self.largest_answer):
            return True
        return any(link.is_down or not link.shape.plain for state in self.topology.states for link in state.links)

    @cached_property
    def users_share_connections(self) -> bool:
        """Returns whether a request may take any idle connection of its cell.

        A radio user has connections of its own, unless its answers take the same round trips on any connection.
        """
        if not self.topology.radio:
            return True
        return self.run.fast_open and not (self.packets_matter or self.run.may_pace)

    def time_after(self, start: float, scenario_s: float) -> float:
        return round(start + scenario_s * self.run.dilation, DIGITS)

    def wall_seconds(self, scenario_ms: float) -> float:
        return scenario_ms * self.run.dilation / 1000

    def scenario_ms(self, wall_seconds: float) -> float:
        return wall_seconds * 1000 / self.run.dilation

    def wall_size(self, obj: ObjectId) -> int:
        return self.files[obj].size if self.files else self.layout.scaled(self.sizes[obj])

    def wall_file_size(self, obj: ObjectId) -> int:
        """Returns the size of the file that an object is, or is a slice of."""
        return self.layout.sliced_file_size(obj) if self.layout.is_slice(obj) else self.wall_size(obj)

    def wall_send_seconds(self, link: Link, size: int) -> float:
        """Returns how long these bytes occupy one direction of a link, which `Topology.one_way` gives."""
        return self.wall_send_seconds_at(link.shape.rate, size) if link.shape.rate else 0.0

    def wall_send_seconds_at(self, rate: float, size: int) -> float:
        return 8 * size * self.run.dilation / (rate * self.run.size_scale)

    def queue(self, link: Link) -> int:
        """Returns how many packets may wait for the link."""
        if link.shape.queue or not link.shape.rate:
            return link.shape.queue or 0
        return self.usual_queue_at(link.shape.rate)

    def usual_queue_at(self, rate: float) -> int:
        """Returns how many packets may wait for a bearer of this rate, or for such a link that sets no `queue`."""
        return usual_queue(self.wall_send_seconds_at(rate, FRAME_BYTES), self.wall_longest_fetch_s)
