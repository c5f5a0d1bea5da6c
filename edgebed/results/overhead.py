"""Measures the testbed's own part of each request: the time that neither the links nor TCP account for."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgebed.experiment.build import Experiment
from edgebed.experiment.record import LinkTime, Record
from edgebed.experiment.wire import (
    FRAME_BYTES,
    RESPONSE_HEADER_BYTES,
    SEGMENT_BYTES,
    SYN_WINDOW_SEGMENTS,
    one_flight_bytes,
)
from edgebed.results.served import ServedRequests
from edgebed.workloads.base import Workload

Floats = NDArray[np.float64]

_UNTIMED = LinkTime(np.nan, np.nan, -1, False)


class Bounds(NamedTuple):
    """The least and the most that the testbed added to each served request, in ms.

    They differ where a wait may be the testbed's or the experiment's.
    """

    least: Floats
    most: Floats


class Overhead:
    """Works out how much of each request's delay the testbed added."""

    def __init__(self, experiment: Experiment, record: Record) -> None:
        self._run = run = experiment.scenario.run
        self.served = served = ServedRequests(record)
        times = np.array(
            [record.emulation.link_times.get(place, _UNTIMED) for place in served.places.tolist()], np.float64
        )
        heads_s, queued_s, self._earlier_bytes, is_disturbed = times.reshape(-1, len(_UNTIMED)).T
        self.is_disturbed = is_disturbed > 0
        self._sizes = np.where(served.column("has_body"), experiment.workload.measured_sizes(served.places), 0.0)
        self._ms_per_byte = record.ms_per_byte(served.places)
        unpaused_bytes = SEGMENT_BYTES if run.may_pace else one_flight_bytes(run.initial_window)
        self.needs_windows = self._sizes * run.size_scale > unpaused_bytes
        self._late_ms = (record.emulation.client_late_ms + record.emulation.link_late_ms)[served.places]

        # These waited for another's fetch, a retransmission or an event, so they get the share of the others.
        self._joined, shaped, met_event = map(served.column, ("joined", "shaped", "met_event"))
        self._waited = self._joined | served.column("waited") | met_event | self.is_disturbed
        if experiment.topology.ever_dead and not run.fast_open:  # a refused SYN names no request, so nothing timed it
            self._waited |= served.column("was_refused")
        self._waits_for_slices = _waits_for_slices(experiment.workload, served)
        # Only the packets tell how long a queue took, and which connections needed a handshake.
        needs_packets = shaped | (not run.fast_open)
        self._is_untimed = needs_packets & np.isnan(heads_s) & ~met_event
        self.is_measured = ~(self._waited | self._is_untimed)
        ms = 1000 / run.dilation
        on_links_ms = np.where(needs_packets & ~np.isnan(heads_s), heads_s * ms, served.expected_ms)
        self.error_ms = served.first_byte_ms - on_links_ms
        if experiment.topology.ever_dead:  # the news of a failure may already be on its way to the user
            self.error_ms = np.maximum(0, self.error_ms)
        queued_ms = np.where(np.isnan(queued_s), sending_ms(self._sizes, self._ms_per_byte), queued_s * ms)
        self.body_ms = served.complete_ms - served.first_byte_ms
        self.unexplained_body_ms = np.maximum(0, self.body_ms - queued_ms - self._pauses_ms(run.size_scale))
        self.first_byte = self._first_byte()
        self.complete = self.first_byte if run.is_virtual else Bounds(*np.add(self.first_byte, self._body()))

    def ideal_complete_ms(self, size_scale: float) -> float:
        """Returns the mean completion time on an ideal testbed, with objects and rates scaled so."""
        alone_ms = self.served.expected_ms + sending_ms(self._sizes, self._ms_per_byte) + self._pauses_ms(size_scale)
        return float(alone_ms.mean())

    def _first_byte(self) -> Bounds:
        error_ms = np.where(self._waited, np.maximum(0, self.error_ms), np.abs(self.error_ms))
        return self._bounds(error_ms, np.ones(len(error_ms)), self._is_untimed, np.minimum(error_ms, self._late_ms))

    def _body(self) -> Bounds:
        """Returns the testbed's part of each body's time.

        Only Reno pauses just as slow start's arithmetic says, and only until it loses a packet.
        """
        may_pause = self.is_disturbed | (self._run.congestion_control != "reno")
        is_open = self._is_untimed | self._waits_for_slices | (self.needs_windows & may_pause & ~self._joined)
        return self._bounds(self.unexplained_body_ms, self._sizes, is_open, np.zeros(len(is_open)))

    def _bounds(self, unexplained: Floats, weight: Floats, is_open: NDArray[np.bool_], known: Floats) -> Bounds:
        def shared_out(among: NDArray[np.bool_], or_else: Floats) -> Floats:
            if not among.any():
                return or_else
            typical: Floats = weight * (unexplained[among].sum() / max(1, weight[among].sum()))
            return np.where(typical < unexplained, typical, unexplained)

        is_sure = ~(self._waited | is_open)
        least = np.where(is_sure, unexplained, np.where(is_open, known, shared_out(is_sure, known)))
        return Bounds(least, np.where(is_sure | is_open, unexplained, shared_out(~self._waited, unexplained)))

    def _pauses_ms(self, size_scale: float) -> Floats:
        """Returns how long each body waits in slow start.

        A cache passes a body on as it comes, so the connection that pauses longest decides.
        """
        served, size, ms_per_byte = self.served, self._sizes * size_scale, self._ms_per_byte / size_scale
        initial_window = self._run.initial_window * SEGMENT_BYTES
        keeps_window = self._run.congestion_control == "reno"  # the others forget it when idle
        earlier_bytes = self._earlier_bytes * size_scale / self._run.size_scale if keeps_window else 0
        users_window = np.maximum(initial_window, earlier_bytes)
        users_rtt_ms = served.expected_ms - served.column("distance_ms")
        to_user = pauses_ms(size, ms_per_byte, users_rtt_ms, users_window, is_new=self._earlier_bytes < 0)
        between_caches = pauses_ms(size, ms_per_byte, served.column("longest_fetch_ms"), initial_window, is_new=True)
        longest: Floats = np.maximum(to_user, between_caches)
        return longest


def _waits_for_slices(workload: Workload, served: ServedRequests) -> NDArray[np.bool_]:
    """Marks the requests that may wait for a slice.

    A body may pause while a cache fetches the start of its first slice, or a later one.
    """
    if not (workload.slices and workload.portions):
        return np.zeros(len(served), bool)
    starts, sizes, _ = (column[workload.measured][served.places] for column in workload.portions)
    return np.asarray((starts > 0) | (sizes > workload.slices.size))


def sending_ms(size: Floats, ms_per_byte: Floats) -> Floats:
    return size * ms_per_byte * FRAME_BYTES / SEGMENT_BYTES


def pauses_ms(
    size: Floats, ms_per_byte: Floats, rtt_ms: Floats, window: Floats | float, is_new: NDArray[np.bool_] | bool
) -> Floats:
    """Returns how long slow start waits for acknowledgements, on a connection that starts with this window."""
    windows = np.full(len(size), window, np.float64)
    flight = np.where(is_new, np.minimum(windows, SYN_WINDOW_SEGMENTS * SEGMENT_BYTES), windows)
    waited, unsent = np.zeros(len(size)), size + RESPONSE_HEADER_BYTES - flight
    while (unsent > 0).any():
        waited += np.where(unsent > 0, np.maximum(0, rtt_ms - sending_ms(flight, ms_per_byte)), 0)
        flight = windows = windows + flight
        unsent -= flight
    return waited
