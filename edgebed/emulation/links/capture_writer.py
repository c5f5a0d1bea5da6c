"""Writes a run's captures: a file for each link, and one for the OpenFlow channel."""

import os
import socket
import struct
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from pathlib import Path
from urllib.parse import quote

from edgebed.common.errors import RunFailed
from edgebed.common.linux import enlarge_buffers, name_process
from edgebed.common.pcapng import MAX_FRAME, file_head, names_block, packet_block
from edgebed.controllers.daemon import PORT
from edgebed.emulation.links.frames import DESTINATION, SOURCE, VIRTIO_BYTES, http_head_end
from edgebed.experiment.addresses import MAC_PREFIX
from edgebed.experiment.capture_notes import Home, HostNote, LinkNote, comment_on
from edgebed.experiment.messages import Collect, Ready
from edgebed.experiment.plan import Plan
from edgebed.topologies.network import Host, Link, Topology

# The link's number, the time, the start of a frame from a TAP device, and that frame's whole size.
Stamped = tuple[int, float, bytes, int]

WRITER = "edgebed-capture"
LONGEST_HEAD = 4096  # the most bytes of a response's headers that are kept

_IPV4 = 0x0800
_SO_TIMESTAMP = 29
_TIMEVAL = struct.Struct("ll")
_TCP_PORTS = struct.Struct("!34xHH")
_LISTENING_BUFFER = 64 * 2**20
_MOST_HELD = 4096
_NICER_BY = 10


class _PcapngFile:
    """One pcapng file. A failure to write it fails the run."""

    def __init__(self, folder: Path, name: str, head: bytes) -> None:
        self._path = folder / f"{name}.pcapng"
        with self._failing_the_run():
            self._file = self._path.open("xb")
        self.add([head])

    def add(self, blocks: Iterable[bytes]) -> None:
        with self._failing_the_run():
            self._file.write(b"".join(blocks))
            self._file.flush()

    @contextmanager
    def _failing_the_run(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunFailed(
                f"{self._path}: cannot write the capture ({error.strerror}). Choose another folder with --out, "
                "or lower run.snap_length."
            ) from None


class _LinkFiles:
    """The capture files of the links, each opened when it is first needed."""

    def __init__(self, plan: Plan, folder: Path) -> None:
        self._plan = plan
        self._hosts = _notes_on_hosts(plan.topology, plan.ips)
        self._server_names = names_block(
            (plan.ips[host], host) for host in (plan.topology.origin, *plan.topology.caches)
        )
        self._files = [self._open(folder, link) for link in plan.topology.links]

    def add(self, batch: Iterable[Stamped], epoch: float) -> None:
        snap_length = self._plan.run.snap_length or MAX_FRAME
        is_virtual = self._plan.run.is_virtual
        blocks = defaultdict(list)
        for number, stamp, frame, size in batch:
            kept = frame[VIRTIO_BYTES : max(VIRTIO_BYTES + snap_length, http_head_end(frame))]
            if is_virtual:  # all hosts have one MAC address there, and the file gives each its own
                macs = MAC_PREFIX + frame[DESTINATION] + MAC_PREFIX + frame[SOURCE]
                kept = macs + kept[len(macs) :]
            blocks[number].append(packet_block(round((epoch + stamp) * 1e6), kept, size - VIRTIO_BYTES))
        for number, added in blocks.items():
            self._files[number].add(added)

    def _open(self, folder: Path, link: Link) -> _PcapngFile:
        name, run = f"{link.a}-{link.b}", self._plan.run
        ends = {host: self._hosts[host] for host in (link.a, link.b)}
        rtts_ms = {(state.link(link.a, link.b) or link).rtt_ms for state in self._plan.topology.states}
        note = LinkNote(link.rtt_ms, run.dilation, run.size_scale, self._plan.labels, rtt_varies=len(rtts_ms) > 1)
        comment = comment_on(note, (ends | self._hosts).values())
        names = self._server_names + names_block((end.ip, end.name) for end in ends.values())
        return _PcapngFile(folder, quote(name, safe=""), file_head(name, comment) + names)


def _notes_on_hosts(topology: Topology, ips: Mapping[Host, str]) -> dict[Host, HostNote]:
    cells = zip(topology.cells, topology.station_numbers(), strict=True)
    homes = {cell.users: Home(place, number, cell.station) for place, (cell, number) in enumerate(cells)}
    return {
        name: HostNote(ips[name], name, node.kind, bool(node.cache_group), homes.get(name), node.tier)
        for name, node in topology.nodes.items()
    }


class _OpenFlowFile:
    """The capture of the OpenFlow channel. Its frames are kept whole, as one holds many messages."""

    def __init__(self, folder: Path) -> None:
        self._file = _PcapngFile(folder, "openflow", file_head("openflow", b"The controller and its switches"))
        self._held: list[bytes] = []
        # This is the sandbox's own loopback. A socket for one protocol receives each frame once, as it comes in.
        self.socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        self.socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
        self.socket.setblocking(False)
        enlarge_buffers(self.socket, _LISTENING_BUFFER)
        self.socket.bind(("lo", _IPV4))

    def listen(self, date: float | None) -> None:
        """Takes the frames that have come. With no date, they keep the kernel's stamps."""
        with suppress(BlockingIOError):
            while True:
                frame, ((_, _, stamp),), _, _ = self.socket.recvmsg(MAX_FRAME, socket.CMSG_SPACE(_TIMEVAL.size))
                if len(frame) >= _TCP_PORTS.size and PORT in _TCP_PORTS.unpack_from(frame):
                    seconds, microseconds = _TIMEVAL.unpack(stamp)
                    date_us = seconds * 10**6 + microseconds if date is None else round(date * 1e6)
                    self._held.append(packet_block(date_us, frame, len(frame)))
                if len(self._held) > _MOST_HELD:
                    self.write()

    def write(self) -> None:
        """Writes the held frames, along with those of the links.

        A write at any other time could be cut short as the sandbox ends.
        """
        self._file.add(self._held)
        self._held = []


class CaptureFiles:
    """Writes all captures of a run. `epoch` is the date at which the run's clock was zero."""

    def __init__(self, plan: Plan, epoch: float) -> None:
        assert plan.capture_dir
        self.epoch = epoch
        self._links = _LinkFiles(plan, plan.capture_dir)
        self._openflow = _OpenFlowFile(plan.capture_dir)
        self.openflow_socket = self._openflow.socket

    def add(self, batch: list[Stamped]) -> None:
        self._openflow.write()
        self._links.add(batch, self.epoch)

    def collect_openflow(self, now: float | None = None) -> None:
        """Takes the frames of the OpenFlow channel. The virtual clock gives its own time, in place of the kernel's."""
        self._openflow.listen(None if now is None else self.epoch + now)

    def finish(self) -> None:
        self._openflow.write()


def run_writer(plan: Plan, links: Connection) -> None:
    """Runs the process that writes the real clock's captures."""
    name_process(WRITER)
    with suppress(OSError):  # it should not push a daemon off its processor
        os.nice(_NICER_BY)
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    try:
        # Read once, so that a change of the system's date distorts no delay.
        files = CaptureFiles(plan, time.time() - plan.clock.now())
        links.send(Ready())
        while True:
            ready = wait([links, files.openflow_socket])
            files.collect_openflow()
            if links not in ready:
                continue
            message = links.recv()
            if isinstance(message, Collect):
                files.finish()
                links.send(Ready())
            else:
                files.add(message)
    except RunFailed as failure:
        links.send(failure)
        raise
