"""The emulation as the runner sees it: it hands each scheme to the sandbox, and records the rows that come back."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebed.common.errors import BadInput
from edgebed.emulation.nginx.program import nginx_version
from edgebed.emulation.phases import PhaseCorrector
from edgebed.emulation.sandbox.namespaces import SCRATCH, Sandbox
from edgebed.emulation.sandbox.requirements import require_virtual_clock
from edgebed.experiment.build import Advance, Experiment
from edgebed.experiment.caching.timers import tick_times
from edgebed.experiment.deployment import Deployment
from edgebed.experiment.messages import LinkReport, Measure, Measured, Measurement, Measurements
from edgebed.experiment.plan import Plan
from edgebed.experiment.portions import count_portions
from edgebed.experiment.record import Record
from edgebed.schemes.nginx import Nginx


class EmulationEngine:
    """The emulation as the runner sees it, from outside the sandbox."""

    def __init__(self, experiment: Experiment, capture_dir: Path | None) -> None:
        if capture_dir and capture_dir.resolve().is_relative_to(SCRATCH):
            raise BadInput(f"--pcap: the sandbox hides {SCRATCH}. Choose another folder with --out.")
        if experiment.scenario.run.is_virtual:
            require_virtual_clock()
        self._experiment = experiment
        self._plan = Plan.of(experiment, capture_dir)
        self._sandbox = Sandbox("edgebed.emulation.conductor", on_one_core=self._plan.run.is_virtual)
        self._link_lags: list[tuple[float, float]] = []
        self._record: Record | None = None
        self._facts: dict[str, object] = {}

    def start(self) -> dict[str, object]:
        """Builds and measures the network. Returns what the summary says about it."""
        programs = [choice.entry.program for choice in self._experiment.scenario.schemes if choice.entry.program]
        self._sandbox.send((self._plan, programs))
        self._facts = dict(self._receive())
        if self._experiment.scenario.has_nginx:
            self._facts["nginx"] = nginx_version()
        return self._facts

    def measure(self, deployment: Deployment, record: Record, advance: Advance) -> None:
        workload = self._experiment.workload
        radio_users = self._experiment.radio_users if self._experiment.topology.radio else None
        tick_before = {index: now for index, now in tick_times(workload, deployment.scheme.period).items() if index > 0}
        requests = list(self._experiment.measured_requests())
        is_closed = self._experiment.scenario.workload.is_closed_loop
        job = Measure(deployment.metered(), requests, workload.source(), radio_users, tick_before, is_closed)
        job.purges = self._experiment.purges(workload.measured)
        self._sandbox.send_scheme(job)
        corrector = PhaseCorrector(self._experiment.topology, record)
        self._link_lags, self._record = [], record
        record.emulation.links = str(self._facts.get("links"))
        waits = np.zeros((workload.measured_count, 2))  # from when each request was due until its first byte
        try:
            while isinstance(message := self._receive(advance), Measurements):
                for row in message.rows:
                    waits[row.number] = row.due, row.first_byte
                    cell = self._cell_of(row)
                    self._note(row, cell, record)
                    corrector.note(row, cell)
                advance(len(message.rows))
        finally:
            record.emulation.link_late_ms = worst_lags(self._link_lags, waits) * self._plan.scenario_ms(1)
        assert isinstance(message, Measured)
        record.traffic, record.emulation.dropped_packets = message.traffic, message.links.dropped_packets
        record.link_use = message.links.link_use
        count_portions(record, message.traffic, workload, deployment.scheme.world)
        record.figures |= deployment.final_figures(message.traffic.figures)
        if isinstance(deployment.scheme, Nginx):  # nginx reports no counts, and fetches only for users
            record.traffic.revalidations = sum(
                record.routes[number].revalidations for number in record.route if number >= 0
            )
        record.emulation.lost_packets, record.emulation.timeouts = message.links.lost_packets, message.links.timeouts
        record.emulation.checked_connections = message.links.checked_connections
        record.emulation.missteered_connections = message.links.missteered_connections
        if message.slowest_reaction_s is not None:
            record.slowest_reaction_ms = round(self._plan.scenario_ms(message.slowest_reaction_s), 3)
        if not deployment.is_plugin:  # the built-in ones are quick, and seem slow only on a busy machine
            record.traffic.scheme_blocking_ms = 0

    def check(self) -> None:
        """Raises any failure of the sandbox. Between schemes, the sandbox speaks only to say that it has failed."""
        while self._sandbox.connection.poll():
            self._sandbox.receive()

    def close(self) -> None:
        self._sandbox.close()

    def _note(self, row: Measurement, cell: int, record: Record) -> None:
        ms = self._plan.scenario_ms
        record.emulation.client_late_ms[row.number] = ms(row.sent - row.due)
        if row.asked:
            record.asked[row.number], record.notes[row.number] = row.asked, row.note
        if row.attachment:
            record.attached(row.number, row.attachment)
        if row.failure:
            record.failed(row.number, row.failure)
        else:
            times = ms(row.first_byte - row.due), ms(row.complete - row.due)
            record.served(row.number, cell, row.hops, *times)
            if content := self._plan.content:
                workload = self._experiment.workload
                place = workload.warmup + row.number
                obj, now = (
                    (row.asked.obj, row.asked.now)
                    if row.asked
                    else (int(workload.objects[place]), workload.times[place])
                )
                if row.version < content.version(obj, now):
                    record.outdated.add(row.number)

    def _cell_of(self, row: Measurement) -> int:
        workload = self._experiment.workload
        return (
            chosen.cell
            if (chosen := row.attachment or row.asked)
            else int(workload.cells[workload.warmup + row.number])
        )

    def _receive(self, advance: Advance | None = None) -> Any:
        """Returns the next message that is not a report from the link process."""
        while isinstance(message := self._sandbox.receive(lambda: advance and advance(0)), LinkReport):
            if self._record and self._record.traffic is None:
                self._link_lags += message.lags
                self._record.emulation.link_times.update(message.times)
        return message


def worst_lags(lags: list[tuple[float, float]], waits: NDArray[np.float64]) -> NDArray[np.float64]:
    """Returns, for each (start, end) of `waits`, the largest of the (time, lag) pairs that lie within it."""
    times, sizes = np.array(sorted(lags)).reshape(-1, 2).T
    return np.array([sizes[first:stop].max(initial=0) for first, stop in np.searchsorted(times, waits)])
