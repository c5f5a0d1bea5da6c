"""Gives the model's users their cells."""

from collections.abc import Iterator

from edgebed.common.seeds import stream
from edgebed.experiment.build import Experiment, batches
from edgebed.experiment.caching.routing import Routing
from edgebed.experiment.cell_choice import CellChooser
from edgebed.experiment.deployment import Deployment
from edgebed.experiment.record import Record
from edgebed.schemes.base import Request


class RadioModel:
    """Asks the scheme which cell each user joins, in the warm-up and in a measured run."""

    def __init__(self, experiment: Experiment, deployment: Deployment, routing: Routing) -> None:
        self._experiment = experiment
        self._chooser = CellChooser(deployment.scheme)
        self._holders = routing.holders
        self._warm_up_cells = deployment.warm_up_cells
        self._warm_up_rates = self._draw_warm_up_rates()

    def attach(self, request: Request, record: Record) -> Request:
        """Moves the request to the cell that its user is given now."""
        rates_alone = self._experiment.rates_alone[request.index].tolist()
        attachment = self._chooser.attach(request, rates_alone, self._holders[request.obj])
        record.attached(request.index, attachment)
        request.cell = attachment.cell
        return request

    def attach_in_warm_up(self, request: Request) -> Request:
        request.cell = self._chooser.attach(request, next(self._warm_up_rates), self._holders[request.obj]).cell
        self._warm_up_cells.append(request.cell)
        return request

    def _draw_warm_up_rates(self) -> Iterator[list[float]]:
        """Yields each user's rates. They are drawn in batches, since a long warm-up's would fill the memory."""
        radio, workload = self._experiment.topology.radio, self._experiment.workload
        assert radio
        seeds = stream(self._experiment.scenario.seed, "warm-up users")
        for batch in batches(0, workload.warmup):
            seed = int(seeds.integers(2**62))
            users = radio.users(workload.cells[batch], workload.cell_count, seed)
            yield from (rates.tolist() for rates in radio.rates_alone(users, workload.cell_count, seed))
