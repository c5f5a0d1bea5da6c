"""What every process of an emulation knows, and how the scenario's times and sizes become the machine's."""

from collections.abc import Callable, Sequence
from pathlib import Path

from edgebed.common.clocks.base import DIGITS, Clock
from edgebed.common.errors import BadKey
from edgebed.experiment.addresses import host_ips
from edgebed.experiment.build import Experiment
from edgebed.experiment.layout import Layout
from edgebed.experiment.wire import FRAME_BYTES, usual_queue
from edgebed.scenarios.settings.run import RunSettings
from edgebed.schemes.base import ObjectId, Request
from edgebed.topologies.network import Host, Link, Topology
from edgebed.workloads.content import Content
from edgebed.workloads.listing import File
from edgebed.workloads.windows import Windows

_HIDDEN = "/dev/shm"


class Plan:
    """Methods named `wall_…` give what the machine really does, after `dilation` and `size_scale`."""

    def __init__(
        self, topology: Topology, names: Sequence[str], sizes: Sequence[int], run: RunSettings, seed: int
    ) -> None:
        self.topology = topology
        self.names = names
        self.sizes = sizes
        self.run = run
        self.seed = seed
        self.clock = Clock()  # the sandbox puts a virtual one in its place
        self.windows = Windows()
        self.content: Content | None = None
        self.labels: tuple[str, ...] = ()  # of the schemes
        self.capture_dir: Path | None = None
        self.files: Sequence[File] = ()  # by object, where the origin serves a folder
        # In the shell: what a request with no tag stands for, given its cache, its sender's address and its object.
        self.guest_request: Callable[[Host, str, ObjectId], Request | None] | None = None
        self.layout = Layout(names, sizes, None, run.size_scale)
        self.ips = host_ips(topology)
        self.numbers = {name: obj for obj, name in enumerate(names)}
        self.wall_longest_fetch_s = self.wall_seconds(max(state.longest_fetch_ms() for state in topology.states))
        links = topology.directions()
        slowest_queue_s = max(self.queue(link) * self.wall_send_seconds(link, FRAME_BYTES) for link in links)
        longest_pause_s = self.wall_seconds(max((one.longest_gap_ms for one in topology.traces.values()), default=0))
        # A transfer that is silent for this long has failed.
        self.wall_patience_s = 30 + 8 * self.wall_longest_fetch_s + 2 * (slowest_queue_s + longest_pause_s)

    @classmethod
    def of(cls, experiment: Experiment) -> "Plan":
        workload, scenario = experiment.workload, experiment.scenario
        plan = cls(experiment.topology, workload.object_names, workload.sizes.tolist(), scenario.run, scenario.seed)
        plan.layout = Layout(plan.names, plan.sizes, workload.slices, scenario.run.size_scale)
        plan.windows = Windows.of(workload)
        plan.labels = tuple(choice.label for choice in scenario.schemes)
        plan.content = experiment.content
        if workload.served:
            plan.files = workload.served
            if plan.files[0].path.is_relative_to(_HIDDEN):
                raise BadKey("workload.folder", f"is under {_HIDDEN}, which the sandbox hides. Move it elsewhere.")
        return plan

    def time_after(self, start: float, scenario_s: float) -> float:
        return round(start + scenario_s * self.run.dilation, DIGITS)

    def wall_seconds(self, scenario_ms: float) -> float:
        return scenario_ms * self.run.dilation / 1000

    def scenario_ms(self, wall_seconds: float) -> float:
        return wall_seconds * 1000 / self.run.dilation

    def wall_size(self, obj: ObjectId) -> int:
        return self.files[obj].size if self.files else self.layout.scaled(self.sizes[obj])

    def wall_file_size(self, obj: ObjectId) -> int:
        """Return the size of the file that an object is, or is a slice of."""
        return self.layout.sliced_file_size(obj) if self.layout.is_slice(obj) else self.wall_size(obj)

    def wall_send_seconds(self, link: Link, size: int) -> float:
        """How long these bytes occupy one direction of a link, which `Topology.one_way` gives."""
        return 8 * size * self.run.dilation / (link.shape.rate * self.run.size_scale) if link.shape.rate else 0.0

    def queue(self, link: Link) -> int:
        """Packets that may wait for the link."""
        if link.shape.queue or not link.shape.rate:
            return link.shape.queue or 0
        return usual_queue(self.wall_send_seconds(link, FRAME_BYTES), self.wall_longest_fetch_s)
