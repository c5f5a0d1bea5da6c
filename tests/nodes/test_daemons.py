"""The origin and a cache on loopback, asked by an ordinary HTTP client."""

import asyncio
import gc
import random
import socket
import sys
import tracemalloc
import zlib
from contextlib import asynccontextmanager
from functools import partial

import pytest
from support import experiment, trace_file

if sys.platform != "linux":
    pytest.skip("the daemons run only on Linux", allow_module_level=True)

import aiohttp
from aiohttp import web

from edgebed.experiment.messages import CopyChanged
from edgebed.experiment.plan import Plan
from edgebed.nodes.cache import Cache
from edgebed.nodes.cache_handler import CacheHandler
from edgebed.nodes.content import GeneratedBody, Verifier
from edgebed.nodes.headers import REQUEST_HEADER, request_tag
from edgebed.nodes.http_client import Head, RotatingPorts
from edgebed.nodes.http_server import Listener
from edgebed.nodes.origin import Origin
from edgebed.nodes.transfer import Transfer
from edgebed.nodes.upstream import FetchTargets, Upstream
from edgebed.nodes.upstream_fetch import UpstreamFetch
from edgebed.schemes.base import Request, Role

SIZE = 200_000
LARGE = 30_000_000
BODY = GeneratedBody("0:a", SIZE).read(0, SIZE)
REQUEST = Request(0, 0.0, "ue0", 0, 0, SIZE)


def built():
    trace = trace_file([("a", SIZE), ("b", SIZE), ("large", LARGE)], ("object", "size"))
    return experiment(schemes=["lce:lru"], caches={"edge": 1}, workload={"file": trace})


class Bench:
    """bs0, whose misses go to the origin, or with `stale_rule` to bs1, which holds nothing."""

    def __init__(self, session):
        self.session = session
        self.fetches = 0
        self.told = []
        self.bad_body = None
        self.gate = asyncio.Event()
        self.gate.set()

    async def start(self, stale_rule):
        made = built()
        plan, deployment = Plan.of(made), made.deploy(made.scenario.schemes[0])
        self.origin, self.servers = Origin(plan), []

        async def serve(handler):
            self.servers.append(Listener(plan, handler))
            return await self.servers[-1].open(("127.0.0.1", 0), socket.socket())

        def cache(node, steered):
            targets = FetchTargets(deployment.scheme.upstream(node), lambda _: steered, origin)
            upstream = Upstream(plan, targets, RotatingPorts(40000))
            return CacheHandler(plan, Cache(plan, deployment, node, upstream, self.told.append))

        origin = await serve(self.serve_origin)
        peer = await serve(partial(cache("bs1", origin).serve, Role.PEER))
        self.address = await serve(partial(cache("bs0", peer if stale_rule else origin).serve, Role.RELAY))

    async def serve_origin(self, request, obj):
        self.fetches += 1
        await self.gate.wait()
        if self.bad_body is None:
            return await self.origin.serve(request, obj)
        response = web.StreamResponse(headers={"Content-Length": str(SIZE)})
        await response.prepare(request)
        await response.write(self.bad_body)
        response.force_close()
        return response

    async def ask(self, name="a", method="GET", **headers):
        headers = {REQUEST_HEADER: request_tag("test", REQUEST)} | {k.replace("_", "-"): v for k, v in headers.items()}
        url = "http://{}:{}/objects/{}".format(*self.address, name)
        async with self.session.request(method, url, headers=headers) as response:
            return response.status, response.headers, await response.read()

    def held(self):
        return [(news.obj, news.held) for news in self.told if isinstance(news, CopyChanged)]


@asynccontextmanager
async def bench(stale_rule=False):
    async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(20)) as session:
        made = Bench(session)
        await made.start(stale_rule)
        yield made
        for server in made.servers:
            server.close()


def in_a_loop(test):
    return lambda: asyncio.run(test())


@in_a_loop
async def test_a_miss_is_stored_and_evicts_what_no_longer_fits():
    async with bench() as cache:
        answers = [await cache.ask(name) for name in "aaba"]
        assert [headers["Cache-Status"] for _, headers, _ in answers[:2]] == ["bs0; fwd=uri-miss", "bs0; hit"]
        assert [body == BODY for _, _, body in answers] == [True, True, False, True]
        assert (answers[0][1]["Via"], cache.fetches) == ("1.1 bs0", 3)


@in_a_loop
async def test_head_range_and_etag_work_on_a_miss_and_on_a_hit():
    async with bench() as cache:
        for _ in range(2):
            status, headers, body = await cache.ask(Range="bytes=70000-139999")
            assert (status, headers["Content-Range"], body) == (206, f"bytes 70000-139999/{SIZE}", BODY[70000:140000])
        assert (await cache.ask(Range="bytes=-10"))[2] == BODY[-10:]
        assert (await cache.ask(Range=f"bytes={SIZE}-"))[0] == 416
        assert (await cache.ask(If_None_Match=headers["ETag"]))[0] == 304
        status, headers, body = await cache.ask("b", "HEAD")
        assert (status, headers["Content-Length"], body) == (200, str(SIZE), b"")
        assert [(await cache.ask("absent"))[0], (await cache.ask(method="PUT"))[0]] == [404, 405]


@in_a_loop
async def test_conditions_and_odd_ranges_are_answered_as_rfc_9110_says():
    async with bench() as cache:
        assert (await cache.ask("b", If_Match='"other"'))[::2] == (412, b"")  # on a miss
        status, headers, _ = await cache.ask(method="HEAD", Range="bytes=0-9")
        assert (status, headers["Content-Length"], "Content-Range" in headers) == (200, str(SIZE), False)
        tag = headers["ETag"]
        matches = (tag, f'"other", {tag}', "*", f"W/{tag}", '"other"')
        assert [(await cache.ask(If_Match=one))[0] for one in matches] == [200, 200, 200, 412, 412]
        assert (await cache.ask(If_Match='"other"', If_None_Match=tag))[0] == 412
        status, headers, body = await cache.ask(Range="bytes=-0")
        assert (status, headers["Content-Range"], body) == (416, f"bytes */{SIZE}", b"")
        assert (await cache.ask(Range="bytes=0-"))[::2] == (206, BODY)


@in_a_loop
async def test_a_cache_can_be_named_as_a_proxy():
    async with bench() as cache:
        proxy = "http://{}:{}".format(*cache.address)
        async with cache.session.get(f"{proxy}/objects/a?x=1", proxy=proxy) as response:
            assert (response.status, await response.read()) == (200, BODY)


def test_other_programs_cache_status_is_passed_over():
    rows = []
    download = Transfer(Plan.of(built()), REQUEST, 0, rows.append)
    status = 'Akamai; hit,core; hit, "a, b"; fwd=stale; ttl=3, bs0; fwd=uri-miss, squid'
    download.began(Head(200, "OK", {"cache-status": status}))
    download.ended(None)
    assert [(hop.host, hop.lookup.value) for hop in rows[0].hops] == [("bs0", "fetch"), ("core", "hit")]


@in_a_loop
async def test_a_fetch_outlives_its_first_client_and_serves_those_who_joined():
    async with bench() as cache:
        cache.gate.clear()
        first = asyncio.create_task(cache.ask())
        await asyncio.sleep(0.3)
        joiners = [asyncio.create_task(cache.ask()) for _ in range(3)]
        await asyncio.sleep(0.3)
        first.cancel()
        cache.gate.set()
        assert [body for _, _, body in await asyncio.gather(*joiners)] == [BODY] * 3
        assert "collapsed" in joiners[0].result()[1]["Cache-Status"]
        assert cache.fetches == 1


@in_a_loop
async def test_a_short_body_fails_and_is_never_stored():
    async with bench() as cache:
        cache.bad_body = BODY[:1000]
        with pytest.raises(aiohttp.ClientPayloadError):
            await cache.ask()
        assert cache.held() == []
        cache.bad_body = None
        assert (await cache.ask())[2] == BODY
        assert cache.fetches == 3  # the short body was asked for twice


@in_a_loop
async def test_a_wrong_body_is_neither_stored_nor_passed_on():
    async with bench() as cache:
        cache.bad_body = BODY[:-1] + bytes([BODY[-1] ^ 1])
        with pytest.raises(aiohttp.ClientPayloadError):
            await cache.ask()
        assert cache.held() == []
        cache.bad_body = None
        _, headers, body = await cache.ask()
        assert (headers["Cache-Status"], body) == ("bs0; fwd=uri-miss", BODY)


@in_a_loop
async def test_a_cache_holds_no_copy_of_a_body_that_it_fetches_or_serves():
    async with bench() as cache:
        tracemalloc.start()
        for status in ("bs0; fwd=uri-miss", "bs0; hit"):
            verifier = Verifier(GeneratedBody("0:large", LARGE))
            tag = {REQUEST_HEADER: request_tag("test", REQUEST)}
            async with cache.session.get("http://{}:{}/objects/large".format(*cache.address), headers=tag) as response:
                faults = {verifier.check(chunk) async for chunk in response.content.iter_any()}
            assert (response.headers["Cache-Status"], faults, verifier.missing) == (status, {None}, 0)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert peak < LARGE / 5


@in_a_loop
async def test_an_ended_fetch_is_freed_without_the_garbage_collector():
    async with bench() as cache:
        gc.collect()
        gc.disable()
        try:
            await cache.ask()
            await asyncio.sleep(0.05)
            assert not any(type(thing) is UpstreamFetch for thing in gc.get_objects())
        finally:
            gc.enable()


def test_any_range_of_a_generated_body_is_that_slice_of_the_whole():
    size, draw = 3_000_000, random.Random(1)
    body = GeneratedBody("a", size)
    whole = body.read(0, size)
    assert len(whole) == size and len(zlib.compress(whole)) > size
    for end in [40] * 100 + [size] * 100:
        start, stop = sorted(draw.randint(0, end) for _ in range(2))
        assert body.read(start, stop) == whole[start:stop]
    part = range(70_000, 71_000)
    assert Verifier(body, part).check(whole[70_000:71_000]) is None
    for other in (whole[70_001:71_001], whole[70_000:71_001], GeneratedBody("b", size).read(70_000, 71_000)):
        assert Verifier(body, part).check(other) == "wrong bytes"


@in_a_loop
async def test_a_stale_rule_costs_a_detour_and_not_the_request():
    async with bench(stale_rule=True) as cache:
        status, headers, body = await cache.ask()
        assert (status, body, cache.fetches) == (200, BODY, 1)
        assert "refused-by-bs1" in headers["Cache-Status"]


@pytest.mark.parametrize(
    ("body", "failure"),
    [(BODY, None), (BODY[:-1], "short body"), (BODY + b"x", "wrong bytes"), (BODY[:-2] + b"xx", "wrong bytes")],
    ids=range(4),
)
def test_the_client_verifies_every_byte(body, failure):
    rows = []
    plan = Plan.of(built())
    download = Transfer(plan, Request(0, 0.0, "ue0", 0, plan.numbers["a"], SIZE), 0, rows.append)
    download.began(Head(200, "OK", {}))
    for start in range(0, len(body), 50_001):
        download.received(body[start : start + 50_001])
    download.ended(None)
    assert [row.failure for row in rows] == [failure]
