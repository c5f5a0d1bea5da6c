"""Runs every scheme of an experiment on one engine, into a result folder."""

import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from edgebed.common.errors import RunFailed
from edgebed.emulation.links.backend import require_links
from edgebed.emulation.nginx.configuration import files_to_keep
from edgebed.emulation.nginx.program import require_nginx
from edgebed.emulation.sandbox.requirements import require_ryu
from edgebed.experiment.build import Advance, Experiment
from edgebed.experiment.deployment import Deployment, pickling
from edgebed.experiment.record import Record
from edgebed.model.engine import ModelEngine, warmed_up
from edgebed.results import owner
from edgebed.results.bound import bounds, checked_extras
from edgebed.results.columns import columns_of
from edgebed.results.disk import DiskWatch, room_held
from edgebed.results.event_costs import Timings, event_costs, wants_event_costs
from edgebed.results.folder import REQUESTS, VIEWINGS, Folder
from edgebed.results.live import LiveResults
from edgebed.results.provenance import network_facts, provenance
from edgebed.results.summary import summarise
from edgebed.results.video import VIEWING_COLUMNS
from edgebed.runs.estimate import require_room_to_build, require_room_to_run
from edgebed.runs.progress import Begin
from edgebed.runs.refusals import require_meaningful
from edgebed.scenarios.settings.run import RunSettings
from edgebed.scenarios.settings.schema import Scenario, SchemeChoice
from edgebed.topologies.network import Topology
from edgebed.workloads.base import Workload
from edgebed.workloads.video.viewings import viewings_of

_SUMMARY_BYTES = _LAST_ROWS_BYTES = 2**20  # generous guesses
STOP_SIGNALS = tuple(getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name))


class Engine(Protocol):
    """The model or the emulation, as the runner uses it."""

    def start(self) -> dict[str, object]: ...
    def measure(self, deployment: Deployment, record: Record, advance: Advance) -> None: ...
    def check(self) -> None: ...
    def close(self) -> None: ...


def prepare(scenario: Scenario, builder: Callable[[Topology, int], Workload] | None = None) -> Experiment:
    """Reads the workload, and refuses whatever this machine or the chosen engine cannot run."""
    require_room_to_build(scenario)
    experiment = Experiment.build(scenario, builder)
    if scenario.run.engine == "emulate":
        if scenario.run.controller == "ryu":
            require_ryu()
        require_links(experiment.topology, scenario.run)
    if scenario.run.engine == "emulate" and sys.platform == "linux":
        from edgebed.emulation.network.tcp_settings import require_congestion_control  # imports what only Linux has

        require_congestion_control(scenario.run.congestion)
    require_meaningful(experiment)
    require_room_to_run(experiment)
    for choice in scenario.schemes:
        if scenario.run.engine == "emulate" and choice.entry.is_plugin:  # so that it fails before other schemes run
            deployment = experiment.deploy(choice)
            with pickling(choice.label):
                pickle.dumps(deployment)
        experiment.scheme(choice)  # refuses a network or workload that does not suit it
    require_nginx(experiment)
    return experiment


def open_folder(experiment: Experiment, path: Path) -> Folder:
    facts = {
        **provenance(experiment.scenario.files()),
        "code": experiment.scenario.imported_code(),
        "notes": experiment.notes,
        "network": network_facts(experiment.topology),
        **({"stations_m": experiment.topology.sites.listed()} if experiment.topology.sites else {}),
    }
    headers = {REQUESTS: tuple(column.name for column in columns_of(experiment))}
    headers |= {VIEWINGS: VIEWING_COLUMNS} if viewings_of(experiment.workload) else {}
    return Folder(path, experiment.scenario.to_toml(), facts, headers if experiment.scenario.run.rows else {})


def run(experiment: Experiment, folder: Folder, begin: Begin) -> None:
    """Runs every scheme into the folder.

    Whatever stops the run, the folder keeps what was measured and says why it is incomplete.
    """
    try:
        folder.keep_inputs(experiment.scenario)
        if experiment.scenario.run.needs_calibration:
            begin("Choosing the dilation", None)
            experiment = calibrated(experiment)
            folder.restate(experiment.scenario)
            begin(f"The dilation is {experiment.scenario.run.dilation:g}", None)
        with (
            room_held(folder.path, _SUMMARY_BYTES),
            _captures(experiment.scenario.run, folder) as captures,
            closing(_engine(experiment, captures)) as engine,
        ):
            if experiment.scenario.run.engine == "emulate":
                begin("Building the network and measuring its links", None)
            folder.note(**engine.start())
            timings = [_run_scheme(experiment, choice, engine, folder, begin) for choice in experiment.scenario.schemes]
        if wants_event_costs(experiment.scenario):
            _enter_event_costs(experiment.scenario, timings, folder, begin)
        means_ms = [run.mean_access_delay_ms for run in folder.summary.runs]
        folder.note(bound=bounds(experiment, [mean_ms for mean_ms in means_ms if mean_ms is not None]))
    except BaseException as cause:
        with interrupts_deferred(), suppress(RunFailed):  # a disk that takes nothing must not hide the cause
            folder.note(stopped="interrupted" if isinstance(cause, KeyboardInterrupt) else str(cause))
        raise
    with interrupts_deferred():
        folder.note(complete=True)


def _run_scheme(
    experiment: Experiment, choice: SchemeChoice, engine: Engine, folder: Folder, begin: Begin
) -> Timings | None:
    """Measures one scheme into the folder. Returns its timings if a run with no events is to follow."""
    workload, disk = experiment.workload, DiskWatch(folder.path)
    warming = begin(f"{choice.label}: warming up", workload.warmup)
    deployment = warmed_up(experiment, choice, _checking(warming, disk.check, engine.check))
    folder.keep_configurations(files_to_keep(experiment, deployment))
    record = _new_record(experiment, choice, deployment)
    live = LiveResults(folder, experiment, choice.label, record)

    def save() -> None:
        if live.is_due:
            with interrupts_deferred():
                live.save()

    try:
        with room_held(folder.path, _SUMMARY_BYTES + _LAST_ROWS_BYTES):
            measuring = begin(f"{choice.label}: measuring", workload.measured_count)
            engine.measure(deployment, record, _checking(measuring, disk.check, save))
    finally:
        with interrupts_deferred():
            live.finish()
    return Timings.of(experiment, record) if wants_event_costs(experiment.scenario) else None


def _enter_event_costs(scenario: Scenario, timings: Sequence[Timings | None], folder: Folder, begin: Begin) -> None:
    """Runs each scheme again with no events, and enters the differences in its summary."""
    begin("Preparing the same run with no events", None)
    calm = Experiment.build(replace(scenario, events=[], run=scenario.run.model_copy(update={"pcap": False})))
    with closing(_engine(calm)) as engine:
        engine.start()
        for choice, disturbed, run in zip(scenario.schemes, timings, folder.summary.runs, strict=True):
            deployment = warmed_up(calm, choice, _checking(lambda _: None, engine.check))
            record = _new_record(calm, choice, deployment)
            engine.measure(deployment, record, begin(f"{choice.label}: with no events", calm.workload.measured_count))
            assert disturbed
            run.event_costs = event_costs(scenario.events, disturbed, Timings.of(calm, record))


def _new_record(experiment: Experiment, choice: SchemeChoice, deployment: Deployment) -> Record:
    extras = checked_extras(deployment.scheme.figures(), choice, experiment)
    record = Record(experiment.topology, experiment.workload.measured_count, extras)
    held = (experiment.workload.sizes[list(store.kept)] for store in deployment.stores.values())
    record.placed_bytes = sum(sizes.sum(dtype=float) for sizes in held)
    return record


def _checking(advance: Advance, *checks: Callable[[], None]) -> Advance:
    def checked(count: int) -> None:
        advance(count)
        for check in checks:
            check()

    return checked


def summarised(experiment: Experiment, choice: SchemeChoice) -> dict[str, Any]:
    """Returns one scheme's summary from the scenario's engine, with nothing written."""
    deployment = warmed_up(experiment, choice, lambda _: None)
    record = _new_record(experiment, choice, deployment)
    with closing(_engine(experiment)) as engine:
        engine.start()
        engine.measure(deployment, record, lambda _: None)
    return summarise(experiment, choice.label, record).stored()


def try_network(experiment: Experiment) -> object:
    """Builds the network, measures its links and takes it down. Returns the link back end."""
    with closing(_engine(experiment)) as engine:
        return engine.start()["links"]


@contextmanager
def _captures(run: RunSettings, folder: Folder) -> Iterator[Path | None]:
    """Yields the folder for the packets, if they are wanted."""
    if not run.pcap:
        yield None
        return
    path = folder.make_captures()
    try:
        yield path
    finally:
        for file in path.iterdir():
            owner.hand_over(file)


def calibrated(experiment: Experiment) -> Experiment:
    from edgebed.runs import calibration  # imports what only Linux has

    return calibration.calibrated(experiment)


def _engine(experiment: Experiment, captures: Path | None = None) -> Engine:
    if experiment.scenario.run.engine == "model":
        return ModelEngine(experiment)
    from edgebed.emulation.engine import EmulationEngine  # imports what only Linux has

    return EmulationEngine(experiment, captures)


@contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Holds Ctrl-C back until the block ends. An impatient second Ctrl-C must not cut a file short."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    numbers = STOP_SIGNALS
    former = [signal.signal(number, lambda number, _: caught.append(number)) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, former, strict=True):
            signal.signal(number, handler)
    if caught:
        signal.raise_signal(caught[0])
