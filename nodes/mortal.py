"""A cache that an event can end, and that starts again with its scheme's bookkeeping and none of its bytes."""

import asyncio
import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from edgebed.experiment.deployment import Deployment
from edgebed.experiment.messages import Collect, Halt, Remains
from edgebed.experiment.plan import Plan
from edgebed.nodes.cache import Cache, Routes
from edgebed.schemes.base import Actions
from edgebed.topologies.network import Host


class MortalCache(Cache):
    def __init__(
        self,
        remains: Remains | None,
        plan: Plan,
        deployment: Deployment,
        node: Host,
        send: Callable[[object], None],
        routes: Routes,
        extras: Sequence[Mapping[str, str]] = (),
    ) -> None:
        if remains:
            part, meter, store, mail, directions = pickle.loads(remains.state)
            store.has_bytes = False
            deployment = replace(deployment, parts={node: part}, stores={node: store}, meter=meter)
        super().__init__(plan, deployment, node, send, routes, extras)
        self._store = deployment.stores[node]
        self._must_halt = False
        if remains:
            self._directions = directions
            for letter in mail:
                self._station.receive(letter)

    def receive(self, message: Any) -> None:
        if isinstance(message, Halt):
            self._must_halt = True
            self._halt_if_free()
        else:
            super().receive(message)

    def _end_timer(self, work: "asyncio.Future[Actions]") -> None:
        super()._end_timer(work)
        self._halt_if_free()

    def _halt_if_free(self) -> None:
        """The conductor kills this process when it has the remains, and hears nothing that is sent after them."""
        if self._must_halt and not self._rings:
            mail = self._station.give_up()
            super().receive(Collect())
            self._send(Remains(pickle.dumps((self._part, self._meter, self._store, mail, self._directions))))
