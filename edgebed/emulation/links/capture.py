"""The link process's part of `run --pcap`: it stamps frames, and hands them in batches to a process that writes them.

Each connection is stamped at the end that asks: what goes to a server as it enters the link, and answers as they leave.
"""

import os
import time
from collections.abc import Mapping
from multiprocessing.connection import Connection

from edgebed.common.errors import RunFailed
from edgebed.common.fatal import die
from edgebed.emulation.links.capture_writer import LONGEST_HEAD, WRITER, Stamped, run_writer
from edgebed.emulation.links.frames import is_from_server, is_to_server, opens_connection
from edgebed.emulation.sandbox.namespaces import channel
from edgebed.experiment.messages import Collect
from edgebed.experiment.plan import Plan
from edgebed.topologies.network import Link

_BATCH_BYTES = 65536
_BATCH_S = 0.05  # what a kill can lose


class Capture:
    """It runs from a scheme's first connection until `finish`, so it writes nothing while the sandbox is taken down.

    The probe uses other ports than the servers, and is left out.
    """

    def __init__(self, plan: Plan, link_at: Mapping[int, Link], hub: Connection) -> None:
        """`link_at` has the descriptors of both ends of each link."""
        numbers = {link: number for number, link in enumerate(plan.topology.links)}
        self._numbers = {fd: numbers[link] for fd, link in link_at.items()}
        self._keep = plan.run.snap_length + LONGEST_HEAD if plan.run.snap_length else None
        self._is_running = False
        self._batch: list[Stamped] = []
        self._batch_bytes, self._handed_over_at = 0, 0.0
        self._writer, far = channel()
        plan.clock.starting(WRITER)
        if not os.fork():
            try:
                for fd in (*link_at, hub.fileno(), self._writer.fileno()):
                    os.close(fd)
                run_writer(plan, far)
            except BaseException as error:
                die(error)
        far.close()
        self.fd = self._writer.fileno()  # readable when the writer has failed
        self.hear_writer()

    def entered(self, fd: int, frame: bytes, now: float) -> None:
        if is_to_server(frame) and (self._is_running or opens_connection(frame)):
            self._is_running = True
            self._batch.append((self._numbers[fd], now, frame, len(frame)))
            self._batch_bytes += len(frame)

    def left(self, fd: int, frame: bytes, now: float) -> None:
        if self._is_running and is_from_server(frame):
            kept = frame[: self._keep]
            self._batch.append((self._numbers[fd], now, kept, len(frame)))
            self._batch_bytes += len(kept)

    def hand_over_if_due(self) -> float | None:
        """Gives the seconds after which to call again, if frames still wait."""
        if self._batch and (self._batch_bytes > _BATCH_BYTES or time.monotonic() > self._handed_over_at + _BATCH_S):
            self._hand_over()
        return _BATCH_S if self._batch else None

    def finish(self) -> None:
        """Returns when the files are whole."""
        self._is_running = False
        self._hand_over()
        self._send(Collect())
        self.hear_writer()

    def hear_writer(self) -> None:
        try:
            answer = self._writer.recv()
        except (EOFError, OSError):
            raise RunFailed("the process that writes the captures has died.") from None
        if isinstance(answer, RunFailed):
            raise answer

    def _hand_over(self) -> None:
        self._send(self._batch)
        self._batch, self._batch_bytes, self._handed_over_at = [], 0, time.monotonic()

    def _send(self, message: object) -> None:
        try:
            self._writer.send(message)
        except OSError:
            self.hear_writer()  # raises the cause
