"""The CDN: it has every object, and purges those that change."""

from itertools import groupby

from aiohttp import web

from edgebed.experiment.addresses import HTTP_PORT
from edgebed.experiment.messages import AwaitIdle, Idle, Ready, SendPurges
from edgebed.experiment.plan import Plan
from edgebed.nodes.context import Context
from edgebed.nodes.headers import REQUEST_HEADER, now_in, purge_tag
from edgebed.nodes.http_client import Fetcher, Head, RotatingPorts
from edgebed.nodes.http_server import Answer, Listener
from edgebed.schemes.base import ObjectId
from edgebed.topologies.network import Host
from edgebed.workloads.content import AGELESS
from edgebed.workloads.listing import BLOCK


class Origin:
    """The HTTP server that has every object."""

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

    def on_message(self, message: SendPurges | AwaitIdle) -> None:
        if isinstance(message, SendPurges):
            # A request for each object of a large group would take more connections than a host can open.
            for at, group in groupby(message.purges, key=lambda purge: purge.at):
                first, *others = group
                for cache in message.caches:
                    self._purge(cache, first.obj, purge_tag(cache, at, is_group=bool(others)))
        elif self._unanswered:
            self._is_polled = True
        else:
            self._send(Idle(waited=False))

    def _purge(self, cache: Host, obj: ObjectId, tag: str) -> None:
        plan = self._plan
        self._unanswered += 1
        address, part = (plan.ips[cache], HTTP_PORT), plan.layout.range_of(obj)
        self._fetcher.get(address, plan.names[obj], tag, self, method="PURGE", part=part)

    def began(self, head: Head) -> None:
        pass

    def received(self, chunk: bytes) -> None:
        pass

    def ended(self, failure: str | None) -> None:
        """Counts a PURGE as done, even one that failed.

        A cache that cannot be reached keeps its copy, and one that is dead has none.
        """
        self._unanswered -= 1
        if self._is_polled and not self._unanswered:
            self._is_polled = False
            self._send(Idle(waited=True))


async def start_origin(plan: Plan, context: Context) -> Listener:
    listener = Listener(plan, Origin(plan).serve)
    await listener.open((plan.ips[plan.topology.origin], HTTP_PORT), context.new_socket())
    context.on_message(Purger(plan, context).on_message)
    context.send(Ready())
    return listener
