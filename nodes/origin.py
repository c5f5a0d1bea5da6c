"""The CDN: it has every object."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from itertools import chain
from multiprocessing.connection import Connection

from aiohttp import web

from edgebed.experiment.addresses import HTTP_PORT
from edgebed.experiment.messages import Ready
from edgebed.experiment.plan import Plan
from edgebed.nodes.content import FileChanged, blocks
from edgebed.nodes.http_server import Answer, BrokenBody, listen
from edgebed.nodes.loop import run_forever
from edgebed.schemes.base import ObjectId

_CHANGED = "File changed since the start"


class Origin:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    async def serve(self, request: web.BaseRequest, obj: ObjectId) -> web.StreamResponse:
        answer, body = Answer(request, self._plan, obj), blocks(self._plan, obj)
        try:
            first = next(body, b"")
        except FileChanged:
            return web.Response(status=500, reason=_CHANGED)
        if len(first) == self._plan.wall_size(obj):
            return answer.whole(first, {})
        return await answer.streamed(_made_as_sent(chain([first], body)), {})


async def _made_as_sent(body: Iterator[bytes]) -> AsyncIterator[bytes]:
    try:
        for block in body:
            yield block
            await asyncio.sleep(0)  # lets other requests in
    except FileChanged:
        raise BrokenBody(_CHANGED) from None


def run_origin(plan: Plan, hub: Connection) -> None:
    async def start() -> asyncio.Server:
        server = await listen(plan, (plan.ips[plan.topology.origin], HTTP_PORT), Origin(plan).serve)
        hub.send(Ready())
        return server

    run_forever(plan.clock, start())
