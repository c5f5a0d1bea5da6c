"""The CDN: it has every object, and purges those that change."""

from itertools import product

from aiohttp import web

from edgebed.experiment.addresses import HTTP_PORT
from edgebed.experiment.messages import AwaitIdle, Idle, Ready, SendPurges
from edgebed.experiment.plan import Plan
from edgebed.nodes.context import Context
from edgebed.nodes.headers import REQUEST_HEADER, now_in
from edgebed.nodes.http_client import Fetcher, Head, RotatingPorts
from edgebed.nodes.http_server import Answer, Listener
from edgebed.schemes.base import ObjectId
from edgebed.workloads.content import AGELESS
from edgebed.workloads.listing import BLOCK


class Origin:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    async def serve(self, request: web.BaseRequest, obj: ObjectId) -> web.StreamResponse:
        content, now = self._plan.content, now_in(request.headers.get(REQUEST_HEADER, "")) or 0.0
        copy = content.copy(obj, now) if content else AGELESS
        return await Answer(request, self._plan, obj, copy, now).held({}, write_bytes=BLOCK)


class Purger:
    """Sends a PURGE across the links to each cache."""

    def __init__(self, plan: Plan, context: Context) -> None:
        self._plan, self._send = plan, context.send
        self._fetcher = Fetcher(RotatingPorts(0, context.new_socket), keep_alive=True, patience_s=plan.wall_patience_s)
        self._unanswered = 0
        self._is_polled = False

    def hear(self, message: SendPurges | AwaitIdle) -> None:
        plan = self._plan
        if isinstance(message, SendPurges):
            for (at, obj), cache in product(message.purges, message.caches):
                self._unanswered += 1
                tag = f"purge={cache}; now={at!r}"
                address, part = (plan.ips[cache], HTTP_PORT), plan.layout.range_of(obj)
                self._fetcher.get(address, plan.names[obj], tag, self, method="PURGE", part=part)
        elif self._unanswered:
            self._is_polled = True
        else:
            self._send(Idle(waited=False))

    def began(self, head: Head) -> None:
        pass

    def received(self, chunk: bytes) -> None:
        pass

    def ended(self, failure: str | None) -> None:
        """A cache that cannot be reached keeps its copy, and one that is dead has none."""
        self._unanswered -= 1
        if self._is_polled and not self._unanswered:
            self._is_polled = False
            self._send(Idle(waited=True))


async def start_origin(plan: Plan, context: Context) -> Listener:
    listener = Listener(plan, Origin(plan).serve)
    await listener.open((plan.ips[plan.topology.origin], HTTP_PORT), context.new_socket())
    context.on_message(Purger(plan, context).hear)
    context.send(Ready())
    return listener
