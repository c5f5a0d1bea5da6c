"""Measures every link with real packets before a run, and refuses a network that is not what the scenario says."""

import asyncio
import math
import socket
import struct
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection

from edgebed.common.errors import RunFailed
from edgebed.common.linux import Namespace
from edgebed.emulation.links.backend import Backend
from edgebed.emulation.network.paths import check_paths
from edgebed.experiment.plan import Plan
from edgebed.experiment.wire import FRAME_BYTES, SYN_WINDOW_SEGMENTS
from edgebed.topologies.network import Host, Link

_TRIES = 6
_STALL_S = 0.25  # a shared machine can stand still for this long
_ROUNDING_S = 1e-7
_AT_ONCE = 64
_GAPS_S = (0.003, 0.015)  # between the starts of probes: of all links, and then of those that seemed off
_UDP_HEADERS = 42
_PING_BYTES = 4
_SMALL_FRAME = 100  # a ping or a SYN, at most
_TCPI_OPTIONS, _TCPI_OPT_SYN_DATA = 5, 32
_TCPI_RCV_SSTHRESH = struct.Struct("64xI")  # the window that a socket will offer
_NO_LINGERING = struct.pack("ii", 1, 0)
_ANSWER, _ANSWER_SEGMENTS = bytes(range(250)) * 12, 3


class LinkIsOff(Exception):
    """A link did not behave as it was set."""


class LinkProbe:
    """Measures one link with real packets. Times are wall seconds."""

    def __init__(self, plan: Plan, link: Link, hosts: Mapping[Host, Namespace]) -> None:
        self._plan = plan
        self._now = plan.clock.now
        self._link = link
        self._hosts = hosts
        self._rtt = plan.wall_seconds(link.rtt_ms)
        self._jitter = plan.wall_seconds(link.shape.jitter or 0)
        self._loss = link.shape.loss or 0.0
        self._there, self._back = (plan.topology.one_way(link, end) for end in (link.a, link.b))
        self._small_frame = max(
            plan.wall_send_seconds(direction, _SMALL_FRAME) for direction in (self._there, self._back)
        )
        self._margin = max(0.005, plan.wall_seconds(5), 0.05 * self._rtt) + self._jitter + 2 * self._small_frame
        self._longest_wait = self._rtt + 4 * self._margin + _STALL_S

    async def measure(self) -> dict[str, object]:
        there, back = self._there.shape.rate, self._back.shape.rate
        if there or back:  # one after the other, or they would queue behind each other
            measured = await self._ping() | await self._fetch()
            if there:
                measured |= await self._train(self._there, self._link.a)
            if back and back != there:
                measured |= {f"{key}_back": ms for key, ms in (await self._train(self._back, self._link.b)).items()}
        else:
            pinged, fetched = await asyncio.gather(self._ping(), self._fetch())
            measured = pinged | fetched
        return {"between": [self._link.a, self._link.b], "set_rtt_ms": self._link.rtt_ms, **measured}

    async def _ping(self) -> dict[str, object]:
        count = min(1000, max(30, round(10 / self._loss))) if self._loss else 30 if self._jitter else 3
        sent_at: list[float] = []
        rtts: list[float] = []
        all_back = asyncio.Event()

        def came_back(data: bytes) -> None:
            rtts.append(self._now() - sent_at[int.from_bytes(data, "big")])
            if len(rtts) == count:
                all_back.set()

        with self._udp_pair() as (near, far):
            _on_datagram(far, lambda data: far.send(data))
            _on_datagram(near, came_back)
            for number in range(count):
                sent_at.append(self._now())
                near.send(number.to_bytes(_PING_BYTES, "big"))
                await asyncio.sleep(max(0.002, self._small_frame, min(self._jitter, 0.02)))
            with suppress(asyncio.TimeoutError):
                await asyncio.wait_for(all_back.wait(), self._longest_wait)
        self._check_loss(count - len(rtts), count)
        if not self._rtt - self._jitter - _ROUNDING_S <= min(rtts) <= self._rtt + self._margin:
            raise LinkIsOff(f"has a round trip of {self._ms(min(rtts))} ms, not {self._link.rtt_ms:g} ms")
        if max(rtts) - min(rtts) < self._jitter / 10:
            raise LinkIsOff("shows none of its jitter")
        measured: dict[str, object] = {"least_rtt_ms": self._ms(min(rtts))}
        if self._jitter:
            measured["most_rtt_ms"] = self._ms(max(rtts))
        if self._loss:
            measured["round_trips_lost"] = round(1 - len(rtts) / count, 4)
        return measured

    def _check_loss(self, lost: int, count: int) -> None:
        chance = 1 - (1 - self._loss) ** 2
        expected = count * chance
        if lost == count or abs(lost - expected) > 4 * math.sqrt(expected * (1 - chance)) + math.ceil(chance):
            raise LinkIsOff(f"lost {lost} of {count} round trips, where {expected:.0f} were expected")

    async def _fetch(self) -> dict[str, object]:
        """Measures a real TCP exchange, since pings can cross where TCP cannot.

        The request must also ride in the SYN, or it takes two round trips.
        """
        # A tiny queue or a lossy link may drop segments, and a tiny window holds them. Then one byte is waited for.
        has_room = self._link.shape.plain and self._plan.run.initial_window >= _ANSWER_SEGMENTS
        answer = _ANSWER if has_room else _ANSWER[:1]
        loop = asyncio.get_running_loop()
        with self._socket(self._link.b, socket.SOCK_STREAM) as listener, ExitStack() as accepted:
            listener.listen()

            def answer_caller() -> None:
                connection = accepted.enter_context(listener.accept()[0])
                with suppress(OSError):
                    connection.recv(1, socket.MSG_DONTWAIT)
                    connection.send(answer)

            loop.add_reader(listener, answer_caller)
            try:
                for _ in range(round(3 / (1 - self._loss) ** 3) if self._loss else 1):
                    with suppress(asyncio.TimeoutError):
                        took = await asyncio.wait_for(self._call(listener.getsockname(), answer), self._longest_wait)
                        if took is not None:
                            return {"tcp_answer_ms": self._ms(took)}
            finally:
                loop.remove_reader(listener)
        raise LinkIsOff("does not carry a TCP Fast Open request and its answer in one round trip")

    async def _call(self, address: tuple[str, int], answer: bytes) -> float | None:
        loop = asyncio.get_running_loop()
        with self._socket(self._link.a, socket.SOCK_STREAM) as caller:
            start = self._now()
            try:
                caller.sendto(b"?", socket.MSG_FASTOPEN, address)
            except BlockingIOError:  # the SYN left without it
                return None
            _check_offered_window(caller, self._plan.run.initial_window)
            received = b""
            while len(received) < len(answer) and (chunk := await loop.sock_recv(caller, len(answer))):
                received += chunk
            took = self._now() - start
            rode_in_syn = caller.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 8)[_TCPI_OPTIONS] & _TCPI_OPT_SYN_DATA
            return took if rode_in_syn and received == answer else None

    async def _train(self, direction: Link, sender: Host) -> dict[str, object]:
        """Measures a link's rate with a train of full frames, which are sent back to back."""
        each = self._plan.wall_send_seconds(direction, FRAME_BYTES)
        count = min(max(2, min(40, round(0.05 / each))), self._plan.queue(direction))
        arrivals: dict[int, float] = {}
        with self._udp_pair() as pair:
            near, far = pair if sender == direction.a else pair[::-1]
            _on_datagram(far, lambda data: arrivals.setdefault(data[0], self._now()))
            for _ in range(10):  # on a lossy link a whole train may vanish
                start = self._now()
                for number in range(1, count + 1):
                    near.send(bytes([number]) * (FRAME_BYTES - _UDP_HEADERS))
                await _until(lambda: count in arrivals, count * each + self._longest_wait)
                if arrivals:
                    break
        if not arrivals:
            raise LinkIsOff("carries no full-sized frame")
        last = max(arrivals)
        sending = arrivals[last] - start - self._rtt / 2
        rate = direction.shape.rate or 0
        if not last * each - self._jitter - _ROUNDING_S <= sending <= 1.1 * last * each + 2 * self._margin:
            raise LinkIsOff(
                f"carries {rate * last * each / max(sending, 1e-6):,.0f} bit/s from {sender}, not {rate:,.0f}"
            )
        return {"set_train_ms": self._ms(last * each), "train_ms": self._ms(sending)}

    def _socket(self, host: Host, kind: socket.SocketKind) -> socket.socket:
        sock = self._hosts[host].new_socket(kind)
        sock.bind((self._plan.ips[host], 0))
        sock.setblocking(False)
        # A connection ends with a reset. One that had lost a segment would otherwise send it again during the run.
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _NO_LINGERING)
        return sock

    @contextmanager
    def _udp_pair(self) -> Iterator[tuple[socket.socket, socket.socket]]:
        with (
            self._socket(self._link.a, socket.SOCK_DGRAM) as near,
            self._socket(self._link.b, socket.SOCK_DGRAM) as far,
        ):
            near.connect(far.getsockname())
            far.connect(near.getsockname())
            try:
                yield near, far
            finally:
                for sock in (near, far):
                    asyncio.get_running_loop().remove_reader(sock)

    def _ms(self, seconds: float) -> float:
        return round(self._plan.scenario_ms(seconds), 3)


def _check_offered_window(caller: socket.socket, initial_window: int) -> None:
    """Checks that this kernel offers the whole initial window.

    Kernels before 2024 offer less than 64 kB on a new connection, whatever its route asks for.
    """
    info = caller.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCPI_RCV_SSTHRESH.size)
    (offered_bytes,) = _TCPI_RCV_SSTHRESH.unpack(info)
    if initial_window > SYN_WINDOW_SEGMENTS + 1 and offered_bytes < 2**16:
        raise RunFailed(
            f"run.initial_window: this kernel holds a new connection to {SYN_WINDOW_SEGMENTS} segments, so it cannot "
            f"honour {initial_window}. Lower it, or use Linux 6.11 or later."
        )


def _on_datagram(sock: socket.socket, handle: Callable[[bytes], object]) -> None:
    asyncio.get_running_loop().add_reader(sock, lambda: handle(sock.recv(FRAME_BYTES)))


async def _until(condition: Callable[[], bool], timeout_s: float) -> None:
    for _ in range(100):
        if condition():
            return
        await asyncio.sleep(timeout_s / 100)


async def measure_links(plan: Plan, backend: Backend, hosts: Mapping[Host, Namespace]) -> list[dict[str, object]]:
    """Returns what each link that a path uses has shown. Raises RunFailed if one is not as it was set."""
    links = [link for link in plan.topology.links if plan.topology.uses(link)]
    measured: dict[int, dict[str, object]] = {}
    turns = asyncio.Semaphore(_AT_ONCE)

    async def among_others(number: int) -> None:
        with suppress(LinkIsOff, OSError):
            measured[number] = await LinkProbe(plan, links[number], hosts).measure()
        turns.release()

    async def in_turn(gap_s: float) -> None:
        """Starts the probes one after another.

        Probes that started together would get their answers together, and wait for each other.
        """
        under_way = []
        for number in range(len(links)):
            if number not in measured:
                await turns.acquire()
                under_way.append(asyncio.create_task(among_others(number)))
                await asyncio.sleep(gap_s)
        await asyncio.gather(*under_way)

    async def alone(link: Link) -> dict[str, object]:
        for attempt in range(_TRIES):
            await asyncio.sleep(attempt * _STALL_S)
            try:
                return await LinkProbe(plan, link, hosts).measure()
            except (LinkIsOff, OSError) as error:
                fault = str(error)
        advice = "" if plan.run.is_virtual else " Use --clock virtual, or stop other work on this machine."
        other_links = " Or try --set run.links=userspace." if backend == "kernel" else ""
        raise RunFailed(
            f"the link {link.a} – {link.b} {fault}.{advice}{other_links} `edgebed doctor` checks the machine."
        )

    # Probes delay each other, and so does a busy moment on the machine. Neither is a fault of the link.
    for gap_s in _GAPS_S:
        await in_turn(gap_s)
    return [measured.get(number) or await alone(link) for number, link in enumerate(links)]


def run_probe(plan: Plan, backend: Backend, hosts: Mapping[Host, Namespace], hub: Connection) -> None:
    """Runs the real clock's probe, which also tries the paths that its switches forward along."""
    try:
        links = asyncio.run(measure_links(plan, backend, hosts))
        check_paths(plan, hosts)
        hub.send(links)
    except RunFailed as failure:
        hub.send(failure)
    hub.recv()  # the conductor ends this process
