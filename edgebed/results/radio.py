"""The rates that users get from the cells that they chose."""

import numpy as np
from numpy.typing import NDArray

from edgebed.experiment.build import Experiment
from edgebed.experiment.record import Record
from edgebed.results.schema import RadioSummary
from edgebed.results.served import mean, ratio


def radio_figures(experiment: Experiment, record: Record) -> RadioSummary | None:
    if experiment.topology.radio is None:
        return None
    workload = experiment.workload
    requests = np.flatnonzero(record.chosen_cells >= 0)
    cells, arrivals = record.chosen_cells[requests], workload.measured_times()[requests]
    users = experiment.radio_users.numbers[workload.measured][requests]
    departures = np.minimum(arrivals + record.stays_s[requests], _next_requests(users, arrivals))
    rates = record.rates_alone[requests]
    for cell in np.unique(cells):
        rates[cells == cell] *= mean_shares(arrivals[cells == cell], departures[cells == cell])
    home_cells = workload.cells[workload.measured][requests]
    return RadioSummary(
        mean_rate_bit_s=mean(rates),
        geometric_mean_rate_bit_s=round(float(np.exp(np.log(rates).mean())), 6) if len(requests) else None,
        moved_share=ratio(int(np.count_nonzero(cells != home_cells)), len(requests)),
    )


def _next_requests(users: NDArray[np.int64], times: NDArray[np.float64]) -> NDArray[np.float64]:
    """Returns, for each request, when its user next asks. That is infinity after the user's last."""
    order = np.lexsort((times, users))
    following = np.full(len(times), np.inf)
    is_same_user = np.diff(users[order]) == 0
    following[order[:-1][is_same_user]] = times[order[1:][is_same_user]]
    return following


def mean_shares(arrivals: NDArray[np.float64], departures: NDArray[np.float64]) -> NDArray[np.float64]:
    """Returns each user's share of one cell's time, averaged from its arrival to its departure."""
    moments = np.unique(np.concatenate([arrivals, departures]))
    active = np.searchsorted(np.sort(arrivals), moments, "right") - np.searchsorted(
        np.sort(departures), moments, "right"
    )
    shares = 1 / np.maximum(1, active)
    had_so_far = np.concatenate([[0], np.cumsum(np.diff(moments) * shares[:-1])])
    first, last = np.searchsorted(moments, [arrivals, departures])
    # A stay has no length where a user asks twice at one moment, as for a video's layers.
    stays = departures - arrivals
    return np.asarray(np.divide(had_so_far[last] - had_so_far[first], stays, out=shares[first], where=stays > 0))
