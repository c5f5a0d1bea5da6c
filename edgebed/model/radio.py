"""Gives the model's users their cells."""

from edgebed.experiment.build import Experiment
from edgebed.experiment.caching.routing import Routing
from edgebed.experiment.cell_choice import Attachment, CellChooser
from edgebed.experiment.deployment import Deployment
from edgebed.experiment.record import Record
from edgebed.schemes.base import Request


class RadioModel:
    """Asks the scheme which cell each user joins, in the warm-up and in a measured run."""

    def __init__(self, experiment: Experiment, deployment: Deployment, routing: Routing) -> None:
        self._users = experiment.radio_users
        self._chooser = CellChooser(deployment.scheme)
        self._holders = routing.holders
        self._warm_up_cells = deployment.warm_up_cells

    def attach(self, request: Request, record: Record) -> Request:
        """Moves the request to the cell that its user is given now."""
        record.attached(request.index, self._attach(request))
        return request

    def attach_in_warm_up(self, request: Request) -> Request:
        self._warm_up_cells.append(self._attach(request).cell)
        return request

    def _attach(self, request: Request) -> Attachment:
        attachment = self._chooser.attach(request, *self._users.reception(request), self._holders[request.obj])
        request.cell, request.user = attachment.cell, attachment.user
        return attachment
