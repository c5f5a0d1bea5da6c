"""Says how far an emulated run can be trusted, and what to do when it cannot."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from edgebed.experiment.build import Experiment
from edgebed.experiment.record import Record
from edgebed.results.load import EASY_SHARE, curing_dilation
from edgebed.results.overhead import Bounds, Floats, Overhead
from edgebed.results.schema import Fidelity
from edgebed.results.served import percentile, ratio
from edgebed.scenarios.settings.run import REAL_TIME

MOST_SHARE = 0.10  # the most that the testbed may add to the mean first byte, and to the mean completion
SLACK_MS, SLACK_SHARE = 5.0, 0.05  # a request is on time if the testbed added at most either of these

_EXACT_MS = 0.01
_NOTABLE = 0.05
_REPORT_IT = "Run it again. If that repeats, use --clock real, and report it with the output of `edgebed doctor`."


class _Doubt(NamedTuple):
    """One reason to doubt a run, with its remedy."""

    cause: str
    remedy: str
    verdict: str = "degraded"
    dilation: float | None = None


_UNFINISHED = _Doubt("It stopped before the links had reported.", "Let it run to its end.", "unchecked")


def judge(experiment: Experiment, record: Record) -> Fidelity:
    trial = _Inspector(experiment, record)
    overhead, served = trial.overhead, trial.overhead.served
    finding = next(trial.findings(), None)
    errors = overhead.error_ms[overhead.is_measured]
    on_time = np.count_nonzero(overhead.first_byte.least <= np.maximum(SLACK_MS, SLACK_SHARE * served.expected_ms))
    return Fidelity(
        verdict=finding.verdict if finding else "faithful",
        first_byte_share=_share(overhead.first_byte.most, served.first_byte_ms),
        complete_share=_share(overhead.complete.most, served.complete_ms),
        on_time=ratio(int(on_time), len(served) + len(trial.failures)),
        median_error_ms=percentile(errors, 50),
        p99_error_ms=percentile(errors, 99),
        judged_by_path=len(errors),
        p99_client_late_ms=percentile(record.emulation.client_late_ms[served.places], 99),
        p99_link_late_ms=percentile(record.emulation.link_late_ms[served.places], 99),
        dropped_packets=record.emulation.dropped_packets,
        timeouts=record.emulation.timeouts if experiment.scenario.run.is_virtual else None,
        unclocked_scheme_ms=trial.unclocked_scheme_ms(),
        cause=finding.cause if finding else None,
        remedy=finding.remedy if finding else None,
        dilation=experiment.scenario.run.dilation,
        curing_dilation=finding.dilation if finding else None,
    )


def testbed_share(overhead: Overhead) -> float:
    """Returns the share of the delay that is surely the testbed's.

    It is the larger of the first byte's and the completion's.
    """
    return max(_share(part.least, whole) or 0 for _, part, whole in _means(overhead))


def _means(overhead: Overhead) -> list[tuple[str, Bounds, Floats]]:
    """Returns each delay that is judged: its name, the testbed's part, and the whole."""
    served = overhead.served
    return [
        ("first byte", overhead.first_byte, served.first_byte_ms),
        ("completion", overhead.complete, served.complete_ms),
    ]


def _share(part_ms: Floats, whole_ms: Floats) -> float | None:
    return (ratio(part_ms.sum(), whole_ms.sum()) or 0.0) if len(whole_ms) else None


class _Inspector:
    """Looks through an emulated run's record for reasons to doubt it."""

    def __init__(self, experiment: Experiment, record: Record) -> None:
        self._experiment, self._record, self._run = experiment, record, experiment.scenario.run
        self._seen = record.emulation
        self.overhead = Overhead(experiment, record)
        self._served = self.overhead.served
        # A request that an event cut off from every server is no fault of the testbed.
        self.failures = [why for index, why in record.failures.items() if index not in record.failed_by_events]
        self._scheme_ms = record.traffic.scheme_blocking_ms / max(1, self._served.ended) if record.traffic else 0

    def findings(self) -> Iterator[_Doubt]:
        """Yields the reasons to doubt the run. The first one gives the verdict."""
        served = self._served
        if self._seen.dropped_packets:
            cause = f"The testbed itself dropped {self._seen.dropped_packets:,} packets."
            yield _Doubt(cause, "Lower run.size_scale, or give the links a rate.")
        if self.failures:
            cause = f"{len(self.failures):,} requests failed that no event cut off, the first with: {self.failures[0]}."
            yield _Doubt(cause, "See the status column of requests.csv.")
        if not len(served):
            yield _Doubt("No request was served.", "Let the run go on for longer.", "unchecked")
            return
        yield from self._about_virtual_clock() if self._run.is_virtual else self._about_real_clock()
        yield from self._about_size_scale()
        for name, part, whole in _means(self.overhead):
            share = _share(part.most, whole) or 0
            if share > MOST_SHARE:
                yield self._undecided(name, share)
        if not self._record.traffic:
            yield _UNFINISHED

    def unclocked_scheme_ms(self) -> float | None:
        """Returns the scheme's processor time for a request, where the virtual clock has left out enough to matter."""
        if (
            self._run.is_virtual
            and len(self._served)
            and self._scheme_ms > _NOTABLE * self._served.first_byte_ms.mean()
        ):
            return round(self._scheme_ms, 3)
        return None

    def _about_virtual_clock(self) -> Iterator[_Doubt]:
        if self._seen.missteered_connections:
            cause = (
                f"The switch led {self._seen.missteered_connections:,} of {self._seen.checked_connections:,} "
                "connections elsewhere than the controller's rules say."
            )
            yield _Doubt(cause, _REPORT_IT)
        if timeouts := self._seen.timeouts:
            yield _Doubt(f"TCP's real-time timers fired {timeouts:,} times, where none should.", _REPORT_IT)
        errors = np.abs(self.overhead.error_ms[self.overhead.is_measured])
        if early := np.count_nonzero(errors > _EXACT_MS):
            if not self._record.traffic:
                yield _UNFINISHED
            cause = f"The clock moved on too early for {early:,} requests, by up to {errors.max():.3g} ms."
            yield _Doubt(cause, _REPORT_IT)

    def _about_real_clock(self) -> Iterator[_Doubt]:
        for name, part, whole in _means(self.overhead):
            share = _share(part.least, whole) or 0
            if share <= MOST_SHARE:
                continue
            cause = f"{share:.0%} of the mean {name} was the testbed's. {self._culprit(part.least.mean())}"
            excess = testbed_share(self.overhead) / EASY_SHARE
            cure = None if self._has_timed_retransmissions() else curing_dilation(self._experiment, excess)
            reno = " --set run.congestion=reno" if self._has_timed_growth() else ""
            slower = f" On the real clock, --set run.dilation={cure:g}{reno} should cure it." if cure else ""
            yield _Doubt(cause, self._use_virtual() + slower, dilation=cure)
        if self._run.dilation != 1 and self._has_timed_retransmissions():
            yield _Doubt("run.dilation does not scale the timers that repaired its losses.", self._use_virtual())
        if self._run.dilation != 1 and self._has_timed_growth():
            name = self._run.congestion_control.upper()
            cause = f"run.dilation does not scale how {name}'s window grows, and these bodies need several windows."
            yield _Doubt(cause, f"{self._use_virtual()} On the real clock, --set run.congestion=reno does scale.")

    def _about_size_scale(self) -> Iterator[_Doubt]:
        scale = self._run.size_scale
        if scale != 1:
            scaled, whole = self.overhead.ideal_complete_ms(scale), self.overhead.ideal_complete_ms(1)
            if abs(scaled - whole) > _NOTABLE * whole:
                yield _Doubt(
                    "run.size_scale changes how many round trips TCP needs: alone on its path, a request completes "
                    f"in {scaled:,.0f} ms on average, and at full size in {whole:,.0f} ms.",
                    "Bring run.size_scale nearer to 1. If only first bytes matter, give smaller sizes in its place.",
                )

    def _undecided(self, name: str, share: float) -> _Doubt:
        if self._run.is_virtual:
            cause = "Every request lost a packet, met an event or waited for another, so none shows the clock's steps."
            return _Doubt(cause, "Add requests.", "unchecked")
        other = "a queue's or TCP's" if self._seen.links == "kernel" else "TCP's"
        cause = f"{share:.0%} of the mean {name} may be the testbed's, or may be {other}."
        return _Doubt(cause, self._use_virtual(), "unchecked")

    def _culprit(self, overhead_ms: float) -> str:
        places = self._served.places
        if self._run.dilation < 1:
            return f"run.dilation magnifies the machine's own delay {1 / self._run.dilation:,.3g} times."
        if self._scheme_ms > overhead_ms / 4:
            return f"The scheme's own code took {self._scheme_ms:.1f} ms for each request."
        if self._seen.client_late_ms[places].mean() > overhead_ms / 2:
            return "The client could not send requests when they were due."
        if self._seen.link_late_ms[places].mean() > overhead_ms / 2:
            return "The links delivered packets late."
        return "The daemons and switches took too long for delays this short."

    def _has_timed_retransmissions(self) -> bool:
        if not self._seen.lost_packets:
            return False
        overhead = self.overhead
        waited_ms = (np.maximum(0, overhead.error_ms) + overhead.unexplained_body_ms) - overhead.complete.least
        return bool(waited_ms[overhead.is_disturbed].sum() > _NOTABLE * self._served.complete_ms.sum())

    def _has_timed_growth(self) -> bool:
        growing_ms = self.overhead.body_ms[self.overhead.needs_windows].sum()
        return self._run.congestion_control != "reno" and growing_ms > _NOTABLE * self._served.complete_ms.sum()

    def _use_virtual(self) -> str:
        names = [REAL_TIME[key][0] for key in self._run.real_time_keys]
        if self._experiment.scenario.has_nginx:
            names.append("nginx")
        obstacles = " and ".join(names).replace("`", "")
        return f"Use --clock virtual{f', without {obstacles}' if obstacles else ''}."
