"""Gives the model's users their cells."""

from edgebed.experiment.build import Experiment
from edgebed.experiment.caching.routing import Routing
from edgebed.experiment.cell_choice import CellChooser
from edgebed.experiment.deployment import Deployment
from edgebed.experiment.record import Record
from edgebed.schemes.base import Request


class RadioModel:
    def __init__(self, experiment: Experiment, deployment: Deployment, routing: Routing) -> None:
        self._chooser = CellChooser(deployment.scheme)
        self._rates_alone = experiment.rates_alone
        self._holders = routing.holders

    def attach(self, request: Request, record: Record) -> Request:
        """Move the request to the cell that its user is given now."""
        rates_alone = self._rates_alone[request.index].tolist()
        attachment = self._chooser.attach(request, rates_alone, self._holders[request.obj])
        record.attached(request.index, attachment)
        request.cell = attachment.cell
        return request
