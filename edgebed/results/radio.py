"""The rates that users get from the cells that they chose."""

import numpy as np
from numpy.typing import NDArray

from edgebed.experiment.build import Experiment
from edgebed.experiment.record import Record
from edgebed.results.schema import Radio
from edgebed.results.served import mean, ratio


def radio_figures(experiment: Experiment, record: Record) -> Radio | None:
    radio, workload = experiment.topology.radio, experiment.workload
    if radio is None:
        return None
    users = np.flatnonzero(record.chosen_cells >= 0)
    cells, arrivals = record.chosen_cells[users], workload.measured_times()[users]
    rates = experiment.rates_alone[users, cells]
    for cell in np.unique(cells):
        rates[cells == cell] *= mean_shares(arrivals[cells == cell], radio.stay / 1000)
    return Radio(
        mean_rate_bit_s=mean(rates),
        geometric_mean_rate_bit_s=round(float(np.exp(np.log(rates).mean())), 6) if len(users) else None,
        moved_share=ratio(int(np.count_nonzero(cells != workload.cells[workload.measured][users])), len(users)),
    )


def mean_shares(arrivals: NDArray[np.float64], stay: float) -> NDArray[np.float64]:
    """Each user's share of one cell's time, averaged over the user's stay."""
    moments = np.unique(np.concatenate([arrivals, arrivals + stay]))
    active = np.searchsorted(arrivals, moments, "right") - np.searchsorted(arrivals + stay, moments, "right")
    had_so_far = np.concatenate([[0], np.cumsum(np.diff(moments) / np.maximum(1, active[:-1]))])
    on_arrival, on_leaving = np.interp([arrivals, arrivals + stay], moments, had_so_far)
    return np.asarray((on_leaving - on_arrival) / stay)
