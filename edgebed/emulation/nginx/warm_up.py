"""Brings a new nginx to the state of one that has served the warm-up: its objects, and its open connections."""

import asyncio
import socket
import time
from collections.abc import Mapping, Sequence
from math import inf

import aiohttp
import numpy as np
from yarl import URL

from edgebed.common.errors import RunFailed
from edgebed.emulation.open_files import most_within
from edgebed.emulation.sandbox.commands import run
from edgebed.experiment.addresses import HTTP_PORT
from edgebed.experiment.caching.hops import Hops, Lookup
from edgebed.experiment.plan import Plan
from edgebed.nodes.headers import hops_in, path_for, range_header
from edgebed.nodes.http_server import Answer, Listener
from edgebed.schemes.base import ObjectId, Request
from edgebed.topologies.network import Host
from edgebed.workloads.content import Copy

_MOST_USES = 4  # a template may keep an object only once it has been asked for several times
_LEAST_CONNECTIONS, _MOST_CONNECTIONS = 4, 1000
_ROUND_TRIPS, _SENDING_S = 3, 0.5  # a generous guess at how long a fetch holds its connection


async def load(plan: Plan, node: Host, parent: Host, copies: Mapping[ObjectId, Copy], now: float) -> None:
    """Loads the copies into nginx, by requesting each in turn.

    Meanwhile this host has the parent's address and answers for it, so no link is crossed.
    """
    borrowed = (f"{plan.ips[parent]}/32", "dev", "lo")
    run("ip", "address", "add", *borrowed)

    async def serve(request: aiohttp.web.BaseRequest, obj: ObjectId) -> aiohttp.web.StreamResponse:
        copy = copies[obj]
        # nginx ignores Age. This header of its own gives the copy what is left of its life.
        left = {"X-Accel-Expires": f"@{max(1, int(time.time() + copy.expires - now))}"} if copy.expires < inf else {}
        return await Answer(request, plan, obj, copy, now).held(left)

    listener = Listener(plan, serve)
    await listener.open((plan.ips[parent], HTTP_PORT), socket.socket())
    async with _session() as session:
        for obj in copies:
            for _ in range(_MOST_USES):
                hops = await _ask(session, plan.ips, node, path_for(plan.names[obj]), plan.layout.range_of(obj))
                if not hops or hops[0].lookup is Lookup.HIT or hops[0].flaw:
                    break
    listener.close()
    await asyncio.sleep(0.01)  # they close at the loop's next turn
    run("ip", "address", "delete", *borrowed)


async def open_connections(plan: Plan, node: Host, requests: Sequence[Request]) -> None:
    """Opens as many upstream connections as nginx may need at once, by asking for what does not exist."""
    async with _session() as session:
        await asyncio.gather(
            *(_ask(session, plan.ips, node, f"/open/{node}/{n}") for n in range(_needed(plan, node, requests)))
        )


def _needed(plan: Plan, node: Host, requests: Sequence[Request]) -> int:
    """Returns how many connections to open. A cache further up opens more as the others' requests reach it."""
    first_caches = plan.topology.first_caches
    times = plan.run.dilation * np.sort([request.now for request in requests if first_caches[request.cell] == node])
    at_once = most_within(times, _ROUND_TRIPS * plan.wall_longest_fetch_s + _SENDING_S)
    return min(_MOST_CONNECTIONS, max(_LEAST_CONNECTIONS, at_once if plan.run.pace == "timed" else 1))


def _session() -> aiohttp.ClientSession:
    return aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0), timeout=aiohttp.ClientTimeout())


async def _ask(
    session: aiohttp.ClientSession, ips: Mapping[Host, str], node: Host, path: str, part: range | None = None
) -> Hops:
    url, headers = URL(f"http://{ips[node]}{path}", encoded=True), {"Range": range_header(part)} if part else {}
    try:
        async with session.get(url, headers=headers, allow_redirects=False) as response:
            async for _ in response.content.iter_any():
                pass
    except aiohttp.ClientError as error:
        raise RunFailed(
            f"nginx does not answer ({error}). Check its template, and listen {{{{address}}}} there."
        ) from None
    hops = hops_in({"cache-status": response.headers.get("Cache-Status", "")})
    if response.status != 400 and not (hops and hops[0].host == node):
        raise RunFailed("nginx's answers do not say who served them. Its template needs the built-in Cache-Status.")
    return hops
