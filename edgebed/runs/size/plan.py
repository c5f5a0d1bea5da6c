"""A question whose input has been checked, and the job of each capacity that may be tried."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path

from edgebed.common.cache_size import CacheSize
from edgebed.common.errors import BadInput, BadKey, Conflict, suggest
from edgebed.experiment.warmup import with_warmup
from edgebed.runs.cautions import cautions
from edgebed.runs.jobs.inputs import Job
from edgebed.runs.progress import Begin
from edgebed.runs.refusals import FEWEST_SAMPLED_OBJECTS
from edgebed.runs.size.question import Question
from edgebed.runs.size.storage import Sizes, Storage
from edgebed.runs.sweep.grid import Grid
from edgebed.runs.sweep.plan import SweepPlan
from edgebed.scenarios.settings.compatibility import require_compatible
from edgebed.scenarios.settings.features import Setup
from edgebed.scenarios.settings.reader import ScenarioSource
from edgebed.scenarios.settings.schema import Scenario, read_caches
from edgebed.topologies.network import Topology

NO_CACHE = "nocache"


class SizePlan:
    """The constructor refuses all bad input, and writes nothing. `grid` varies only the seed."""

    def __init__(self, grid: Grid, trace: Path | None, question: Question, verifies: bool, begin: Begin) -> None:
        self.question, self.verifies = question, verifies
        source = _in_the_model(grid.source, trace, question)
        with source.naming():
            scenario = source.load()
            self.labels = [choice.label for choice in scenario.schemes if choice.entry.uses_caches]
            if not self.labels:
                raise BadKey("schemes", "lists none that caches. Add one, such as lce:lru.")
            topology = scenario.topology.build(scenario.seed)
            _require_model(scenario, topology)
            tiers = _tiers(scenario, topology, question)
            if scenario.workload.warmup == "auto":
                source = source.changed(
                    {"workload.warmup": _longest_warmup(scenario, topology, tiers, question.budget)}
                )
        self.keys = [f"caches.{tier}" for tier in tiers]
        self._no_caches = dict.fromkeys(scenario.caches, 0)

        # The scenario's own capacities play no part, so they must not get it refused.
        sample = getattr(scenario.workload, "sample", None) or 1
        objects = math.ceil(FEWEST_SAMPLED_OBJECTS / sample) if sample < 1 else 1
        harmless = {f"caches.{group}": objects if group in tiers else 0 for group in scenario.caches}
        self.sweep = SweepPlan(replace(grid, source=source.changed(harmless)), begin)
        self.sweep.facts |= {"keys": self.keys, "question": repr(asdict(question))}
        first, inputs = self.sweep.first, self.sweep.inputs
        self._seeds = {(slot.scheme, slot.seed): slot.job.seed for slot in self.sweep.slots}
        self._no_cache = Scenario.read(first.tables() | {"schemes": [NO_CACHE]}).schemes[0]

        workloads = [inputs.prepare(replace(first, seed=seed)).workload for seed in self.sweep.seeds]
        self.storage = Storage.of(tiers, workloads, question.budget)
        self.budget = self.storage.amount(question.budget) if question.budget else None

        self.cautions: list[str] = []
        self.trial_emulations: list[Job] = []  # like those of --verify, to check the machines with
        if verifies:
            with source.naming(" with --verify"):
                emulated = _emulated(replace(first, schemes=first.schemes[:1]))
                self.cautions = cautions(inputs.prepare(emulated))
                self.trial_emulations = [inputs.job(emulated)]

    @property
    def scenario_toml(self) -> str:
        return f"# The capacities are yet to be found.\n{self.sweep.first.to_toml()}"

    def job(self, label: str, sizes: Sizes, seed: int, emulates: bool = False) -> Job:
        """With no storage, every scheme's job is that of `nocache`."""
        if any(sizes):
            scenario = self.scenario_with({label: sizes})
            scenario = replace(scenario, schemes=[choice for choice in scenario.schemes if choice.label == label])
        else:
            scenario, label = replace(self.sweep.first, schemes=[self._no_cache]), self.labels[0]
        scenario = replace(scenario, seed=self._seeds[label, seed])
        return self.sweep.inputs.job(_emulated(scenario) if emulates else scenario)

    def scenario_with(self, answers: dict[str, Sizes]) -> Scenario:
        """Give each of these schemes its own capacities. The first one's are also the scenario's."""
        first, groups = self.sweep.first, list(self._no_caches)
        caches = {
            label: read_caches(self._no_caches | self.storage.written(sizes), "caches", groups)
            for label, sizes in answers.items()
        }
        schemes = [replace(choice, caches=caches.get(choice.label, choice.caches)) for choice in first.schemes]
        return replace(first, schemes=schemes, caches=next(iter(caches.values())))


def _in_the_model(source: ScenarioSource, trace: Path | None, question: Question) -> ScenarioSource:
    if trace:  # it takes the place of the scenario's workload, and --set then applies to it
        source = replace(source, overrides={"workload": {"kind": "trace", "file": str(trace)}, **source.overrides})
    if question.within:
        source = source.changed({"run.within": question.within})
    return source.changed({"run.engine": "model"})


def _require_model(scenario: Scenario, topology: Topology) -> None:
    try:
        require_compatible(Setup(scenario, topology))
    except Conflict as conflict:
        if conflict.other_key != "run.engine":
            raise
        raise BadKey(conflict.key, f"{conflict.cause} Remove it, as `size` searches in the model.") from None


def _tiers(scenario: Scenario, topology: Topology, question: Question) -> dict[str, int]:
    """Count the caches of each tier that may get storage."""
    counts = Counter(node.cache_group for node in topology.nodes.values() if node.cache_group)
    unknown = [tier for tier in question.tiers if tier not in counts]
    if unknown:
        raise BadInput(f"--tier {unknown[0]}: this network has no such caches. {suggest(unknown[0], counts)}")
    return {tier: counts[tier] for tier in scenario.caches if tier in (question.tiers or counts)}


def _longest_warmup(scenario: Scenario, topology: Topology, tiers: Mapping[str, int], budget: CacheSize | None) -> int:
    """Return the warm-up that the largest caches of the search need, so that every split measures the same requests."""
    largest = {
        tier: [replace(budget, amount=budget.amount / count) if budget else CacheSize(1, "share")]
        for tier, count in tiers.items()
    }
    caches = dict.fromkeys(scenario.caches, (CacheSize(0, "objects"),)) | largest
    return int(with_warmup(replace(scenario, caches=caches), topology).workload.warmup)


def _emulated(scenario: Scenario) -> Scenario:
    run = scenario.run.model_copy(update={"engine": "emulate"})
    return replace(scenario, run=run.model_copy(update={"dilation": 1.0}) if run.needs_calibration else run)
