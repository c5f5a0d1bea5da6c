"""The links' part of `run --pcap`: it stamps frames, and hands them over in batches to be written.

Each connection is stamped at the end that asks: what goes to a server as it enters the link, and answers as they leave.
"""

import os
import time
from collections.abc import Iterable

from edgebed.common.errors import RunFailed
from edgebed.common.fatal import die
from edgebed.emulation.links.capture_writer import LONGEST_HEAD, CaptureFiles, Stamped, run_writer
from edgebed.emulation.links.frames import is_from_server, is_to_server, opens_connection
from edgebed.emulation.sandbox.namespaces import channel
from edgebed.experiment.messages import Collect
from edgebed.experiment.plan import Plan
from edgebed.scenarios.settings.run import RunSettings
from edgebed.topologies.network import Host, Topology

_BATCH_BYTES = 65536
_BATCH_S = 0.05  # frames are written this often, so a kill loses about this much


class WriterProcess:
    """The process that writes the captures on the real clock, so that no frame waits for a disk."""

    def __init__(self, plan: Plan, not_inherited: Iterable[int]) -> None:
        self._connection, far = channel()
        self.fd = self._connection.fileno()  # readable when the writer has failed
        if not os.fork():
            try:
                for fd in (*not_inherited, self.fd):
                    os.close(fd)
                run_writer(plan, far)
            except BaseException as error:
                die(error)
        far.close()
        self.await_answer()

    def add(self, batch: list[Stamped]) -> None:
        self._send(batch)

    def finish(self) -> None:
        self._send(Collect())
        self.await_answer()

    def await_answer(self) -> None:
        """Waits for the writer's answer, and raises it if it is a failure."""
        try:
            answer = self._connection.recv()
        except (EOFError, OSError):
            raise RunFailed("the process that writes the captures has died.") from None
        if isinstance(answer, RunFailed):
            raise answer

    def _send(self, message: object) -> None:
        try:
            self._connection.send(message)
        except OSError:
            self.await_answer()  # raises the cause


class Capture:
    """Stamps the frames of HTTP connections, and passes them to the writer.

    A capture runs from a scheme's first connection until `finish`, so nothing is written as the sandbox ends.

    The probe uses other ports than the servers, and is left out.
    """

    def __init__(self, run: RunSettings, topology: Topology, writer: WriterProcess | CaptureFiles) -> None:
        self._numbers: dict[tuple[Host, Host], int] = {}  # each link's number, by its ends
        for number, link in enumerate(topology.links):
            self._numbers[link.a, link.b] = self._numbers[link.b, link.a] = number
        self._keep = run.snap_length + LONGEST_HEAD if run.snap_length else None
        self._writer = writer
        self._is_running = False
        self._batch: list[Stamped] = []
        self._batch_bytes, self._handed_over_at = 0, 0.0

    def entered(self, ends: tuple[Host, Host], frame: bytes, now: float) -> None:
        if is_to_server(frame) and (self._is_running or opens_connection(frame)):
            self._is_running = True
            self._batch.append((self._numbers[ends], now, frame, len(frame)))
            self._batch_bytes += len(frame)

    def left(self, ends: tuple[Host, Host], frame: bytes, now: float) -> None:
        if self._is_running and is_from_server(frame):
            kept = frame[: self._keep]
            self._batch.append((self._numbers[ends], now, kept, len(frame)))
            self._batch_bytes += len(kept)

    def hand_over_if_due(self) -> float | None:
        """Returns the seconds after which to call again, if frames still wait."""
        if self._batch and (self._batch_bytes > _BATCH_BYTES or time.monotonic() > self._handed_over_at + _BATCH_S):
            self._hand_over()
        return _BATCH_S if self._batch else None

    def finish(self) -> None:
        """Waits until the files are whole."""
        self._is_running = False
        self._hand_over()
        self._writer.finish()

    def _hand_over(self) -> None:
        self._writer.add(self._batch)
        self._batch, self._batch_bytes, self._handed_over_at = [], 0, time.monotonic()
