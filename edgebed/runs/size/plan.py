"""A question whose input has been checked, and the job of each capacity that may be tried."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from edgebed.common.cache_size import NO_CACHE, CacheSize
from edgebed.common.errors import BadInput, BadKey, Conflict
from edgebed.experiment.warmup import with_warmup
from edgebed.runs.cautions import cautions
from edgebed.runs.jobs.inputs import Job
from edgebed.runs.progress import Begin
from edgebed.runs.refusals import FEWEST_SAMPLED_OBJECTS
from edgebed.runs.size.question import Question
from edgebed.runs.size.storage import Sizes, Storage
from edgebed.runs.size.tiers import REGIONAL, as_regional, regional_nodes, searched_tiers
from edgebed.runs.sweep.grid import Grid
from edgebed.runs.sweep.plan import SweepPlan
from edgebed.scenarios.settings.compatibility import require_compatible
from edgebed.scenarios.settings.features import Setup
from edgebed.scenarios.settings.reader import ScenarioSource
from edgebed.scenarios.settings.schema import Scenario, read_caches
from edgebed.topologies.file.names import some
from edgebed.topologies.network import Topology
from edgebed.workloads.base import Workload
from edgebed.workloads.trace.workload import Trace

BASELINE = "nocache"
_MOST_VERIFIED = 5000  # requests of a trace


class SizePlan:
    """The constructor refuses all bad input, and writes nothing. `grid` varies only the seed."""

    def __init__(self, grid: Grid, trace: Path | None, question: Question, verifies: bool, begin: Begin) -> None:
        self.question = question
        source, notes = _with_regions(_in_the_model(grid.source, trace, question))
        with source.naming():
            scenario = source.load()
            topology = scenario.topology.build(scenario.seed)
            _require_answerable(question, scenario, topology)
            tiers = searched_tiers(list(scenario.caches), topology, question.tiers)
            source = source.changed(_neutral_keys(scenario, topology, tiers, question.budget))
        self.labels = [choice.label for choice in scenario.schemes if choice.entry.uses_caches]
        self.keys = [f"caches.{tier}" for tier in tiers]
        self.has_own_caches = any(node.cache and node.cache.amount for node in topology.nodes.values())

        self.sweep = SweepPlan(replace(grid, source=source), begin)
        self.sweep.notes += notes
        self.sweep.facts |= {"keys": self.keys, "question": repr(asdict(question))}
        self.scenario, inputs = self.sweep.first, self.sweep.inputs
        self.quick_scenario = _quickened(self.scenario, topology, question)
        self._seeds = {(slot.scheme, slot.seed): slot.job.seed for slot in self.sweep.slots}
        self._baseline = Scenario.read(self.scenario.tables() | {"schemes": [BASELINE]}).schemes[0]

        workloads = [inputs.prepare(replace(self.scenario, seed=seed)).workload for seed in self.distinct_seeds]
        self.storage = Storage.of(tiers, workloads, question.budget)
        self.budget = self.storage.amount(question.budget) if question.budget else None

        self.cautions: list[str] = []
        self.verified: Scenario | None = None  # what both engines run for --verify
        self.trial_emulations: list[Job] = []  # to check the machines with
        if verifies:
            self.verified = _busiest_stretch(self.scenario, workloads[0])
            with source.naming(" with --verify"):
                trial = emulated(replace(self.verified, schemes=self.scenario.schemes[:1]))
                self.cautions = cautions(inputs.prepare(trial))
                self.trial_emulations = [inputs.job(trial)]

    @property
    def distinct_seeds(self) -> list[int]:
        """Returns the seeds that need a run of their own."""
        return sorted(set(self._seeds.values()))

    @property
    def scenario_toml(self) -> str:
        return f"# The capacities are yet to be found.\n{self.scenario.to_toml()}"

    def job(self, scenario: Scenario, label: str | None, sizes: Sizes, seed: int) -> Job:
        """Returns the job of a scheme at these sizes. With no label or no storage, that is `nocache`."""
        if label is None or not (any(sizes) or self.has_own_caches):
            label, choice = self.labels[0], self._baseline
        else:
            listed = next(choice for choice in scenario.schemes if choice.label == label)
            choice = replace(listed, caches=self._caches(sizes))
        return self.sweep.inputs.job(replace(scenario, schemes=[choice], seed=self._seeds[label, seed]))

    def price(self, sizes: Sizes) -> float:
        """Returns what these caches cost, without transit."""
        prices = self.scenario.prices
        assert prices
        in_use = [
            (tier, count, size) for (tier, count), size in zip(self.storage.tiers.items(), sizes, strict=True) if size
        ]
        return sum(count * (prices.of_storage(tier, size) + prices.of_site(tier)) for tier, count, size in in_use)

    def answered(self, answers: Mapping[str, Sizes]) -> Scenario:
        """Gives each scheme its capacities, and the scenario the first one's. The savings need `nocache` too."""
        caches = {label: self._caches(sizes) for label, sizes in answers.items()}
        schemes = [replace(choice, caches=caches.get(choice.label, choice.caches)) for choice in self.scenario.schemes]
        if all(choice.entry.uses_caches and choice.label != BASELINE for choice in schemes):
            schemes.append(self._baseline)
        return replace(self.scenario, schemes=schemes, caches=next(iter(caches.values())))

    def _caches(self, sizes: Sizes) -> dict[str, Sequence[CacheSize]]:
        groups = list(self.scenario.caches)
        return read_caches(dict.fromkeys(groups, 0) | self.storage.written(sizes), "caches", groups)


def emulated(scenario: Scenario) -> Scenario:
    run = scenario.run.model_copy(update={"engine": "emulate"})
    return replace(scenario, run=run.model_copy(update={"dilation": 1.0}) if run.needs_calibration else run)


def _in_the_model(source: ScenarioSource, trace: Path | None, question: Question) -> ScenarioSource:
    if trace:  # it takes the place of the scenario's workload, and --set then applies to it
        source = replace(source, overrides={"workload": {"kind": "trace", "file": str(trace)}, **source.overrides})
    if question.within:
        source = source.changed({"run.within": question.within})
    return source.changed({"run.engine": "model"})


def _with_regions(source: ScenarioSource) -> tuple[ScenarioSource, list[str]]:
    """Makes a tier of the core caches that lie below another, if there are any, with a note that says so."""
    with source.naming():
        scenario = source.load()
        nodes = regional_nodes(scenario, scenario.topology.build(scenario.seed))
    if not nodes:
        return source, []
    note = (
        f"The core caches that lie below another are sized apart, as the tier {REGIONAL}: "
        f"{some([node.name for node in nodes])}. A node's `group` names other tiers."
    )
    return source.changed(as_regional(nodes, scenario)), [note]


def _require_answerable(question: Question, scenario: Scenario, topology: Topology) -> None:
    if not any(choice.entry.uses_caches for choice in scenario.schemes):
        raise BadKey("schemes", "lists none that caches. Add one, such as lce:lru.")
    try:
        require_compatible(Setup(scenario, topology))
    except Conflict as conflict:
        if conflict.other_key != "run.engine":
            raise
        raise BadKey(conflict.key, f"{conflict.cause} Remove it, as `size` searches in the model.") from None

    if question.by == "completion" and all(link.only_delays for link in topology.links):
        raise BadInput(
            "--by completion: no link has a rate, so the largest object would come almost as soon as the smallest. "
            "Give the links their rates, as in --set topology.access.rate=50Mbit/s, or use --by delay."
        )
    if question.by == "stall" and scenario.workload.kind != "video":
        raise BadInput('--by stall: only video stalls. Set workload.kind = "video", or use --by delay.')
    if question.by == "cost" and not scenario.prices:
        raise BadKey("prices", "is missing, and --by cost has no default prices. See docs/guides/sizing.md.")


def _neutral_keys(
    scenario: Scenario, topology: Topology, tiers: Mapping[str, int], budget: CacheSize | None
) -> dict[str, object]:
    """Returns overrides that neutralise the scenario's capacities.

    The scenario's own capacities play no part. So they must neither get it refused, nor choose its warm-up.
    """
    sample = scenario.workload.sample if isinstance(scenario.workload, Trace) else None
    objects = math.ceil(FEWEST_SAMPLED_OBJECTS / sample) if sample else 1
    keys: dict[str, object] = {f"caches.{group}": objects if group in tiers else 0 for group in scenario.caches}
    if scenario.workload.warmup == "auto":
        largest = dict.fromkeys(scenario.caches, (NO_CACHE,))
        for tier, count in tiers.items():
            largest[tier] = (replace(budget, amount=budget.amount / count) if budget else CacheSize(1, "share"),)
        keys["workload.warmup"] = with_warmup(replace(scenario, caches=largest), topology).workload.warmup
    return keys


def _quickened(scenario: Scenario, topology: Topology, question: Question) -> Scenario:
    """Returns the scenario at sequential pace, unless it cannot run so or the answer depends on transfers that meet."""
    if question.by in ("completion", "stall") or topology.radio:
        return scenario
    quick = replace(scenario, run=scenario.run.model_copy(update={"pace": "sequential"}))
    try:
        require_compatible(Setup(quick, topology))
    except Conflict:
        return scenario
    return quick


def _busiest_stretch(scenario: Scenario, workload: Workload) -> Scenario:
    """Cuts a long trace to the requests that come closest together. All earlier ones warm the caches up."""
    if not isinstance(scenario.workload, Trace) or scenario.events or workload.measured_count <= _MOST_VERIFIED:
        return scenario
    times = workload.measured_times()
    first = workload.warmup + int(np.argmin(times[_MOST_VERIFIED:] - times[:-_MOST_VERIFIED]))
    return replace(
        scenario, workload=scenario.workload.model_copy(update={"warmup": first, "requests": _MOST_VERIFIED})
    )
