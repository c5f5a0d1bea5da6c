"""One running nginx, with its storage in memory."""

import os
import shutil
import socket
import subprocess
from contextlib import suppress

import psutil

from edgebed.emulation.nginx.program import CONFIGURATION, command
from edgebed.emulation.sandbox.commands import run
from edgebed.emulation.sandbox.namespaces import SCRATCH
from edgebed.experiment.caching.hops import Hops
from edgebed.nodes.headers import hops_in, request_in
from edgebed.topologies.network import Host


class Server:
    """One running nginx, whose storage is in memory."""

    def __init__(self, node: Host, address: tuple[str, int], configuration: str) -> None:
        self._folder = SCRATCH / f"nginx-{node}"
        self._storage = self._folder / "objects"
        self._storage.mkdir(parents=True)
        self._folder.chmod(0o755)  # its worker is not root, and a private trace narrows the umask
        run("mount", "-n", "-t", "tmpfs", "objects", str(self._storage))
        (self._folder / CONFIGURATION).write_text(configuration, encoding="utf-8")
        # nginx takes this socket over, so requests can queue at once. By itself it would leave Nagle's algorithm on
        # for a connection's first answer, whose end would then wait for a round trip.
        with socket.create_server(address, backlog=4096) as listener:
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            listener.setblocking(False)
            fd = listener.fileno()
            self.master = psutil.Popen(
                command(self._folder), stdin=subprocess.DEVNULL, pass_fds=[fd], env={"NGINX": f"{fd};"}
            )

    def stored_bytes(self) -> int:
        """Returns the bytes in storage, in whole pages and with the fetches that are under way."""
        storage = os.statvfs(self._storage)
        return (storage.f_blocks - storage.f_bfree) * storage.f_frsize

    def later_slices(self) -> list[tuple[int, Hops]]:
        """Returns the request's index and the hops of each slice that was not its request's first."""
        log, slices = self._folder / "slices.log", []
        for line in log.read_text(encoding="ascii").splitlines() if log.exists() else ():
            tag, _, cache_status = line.partition("|")
            if request := request_in(tag, 0, 0):
                slices.append((request.index, hops_in({"cache-status": cache_status})))
        return slices

    def evict_now(self) -> None:
        """Makes nginx evict at once.

        The cache manager sleeps for 10 s at a time. The master replaces it, and the new one looks at once.
        """
        self._end("cache manager")

    def dismiss_loader(self) -> bool:
        """Ends nginx's cache loader.

        A minute after the start it would put the objects in the folder's order, and so spoil LRU's.
        """
        return self._end("cache loader")

    def stop(self) -> None:
        self.master.terminate()
        self.master.wait()
        run("umount", "-n", str(self._storage))
        shutil.rmtree(self._folder)

    def _end(self, title: str) -> bool:
        for child in self.master.children():
            with suppress(psutil.NoSuchProcess):
                if title in " ".join(child.cmdline()):
                    child.terminate()
                    return True
        return False
