"""A run's own network, mount and PID namespaces. Whatever is inside vanishes with the first process there."""

import ctypes
import os
import resource
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import IO, Any

import psutil

from edgebed.common.errors import RunFailed
from edgebed.common.linux import enlarge_buffers
from edgebed.emulation.sandbox.commands import SYSTEM_PATH, run
from edgebed.experiment.deployment import pickling
from edgebed.experiment.messages import Measure

# A private tmpfs inside the sandbox. One on /run would hide a checkout on a removable disk under /run/media.
SCRATCH = Path("/dev/shm")
UNSHARE = ("unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc")

_OUTER_NETWORK, _CORE = "EDGEBED_OUTER_NETWORK", "EDGEBED_CORE"
_MOST_OPEN_FILES = 2**20  # Mininet's mnexec closes every descriptor up to the limit, which takes minutes at 2³⁰
_CHANNEL_BUFFER = 32 * 2**20
_LOG_LINES = 15
_NICENESS = -10


def channel() -> tuple[Connection, Connection]:
    """Returns the two ends of a control channel.

    Both ends write without waiting for the other to read, so their buffers must outlast any burst.
    """
    near, far = socket.socketpair()
    for end in (near, far):
        enlarge_buffers(end, _CHANNEL_BUFFER)
    return Connection(near.detach()), Connection(far.detach())


def last_lines(log: bytes) -> str:
    lines = log.decode(errors="replace").strip().splitlines()[-_LOG_LINES:]
    return "The last lines of its log:\n" + "\n".join(f"  {line}" for line in lines) if lines else "Its log is empty."


class Sandbox:
    """Runs a module inside a new sandbox, which dies with this process, even on `kill -9`."""

    def __init__(self, module: str, on_one_core: bool = False) -> None:
        self._held, environment = ExitStack(), _clean_environment()
        if on_one_core:
            environment[_CORE] = str(claim_core(self._held))
        self.connection, inner = channel()
        self._log = tempfile.TemporaryFile(dir=SCRATCH)  # noqa: SIM115 (in memory, as the disk may be full)
        with inner, Path("/proc/thread-self/ns/net").open("rb") as outer:
            self._unshare = subprocess.Popen(
                ["setpriv", "--pdeathsig", "KILL", *UNSHARE, sys.executable, "-B", "-m", module, str(inner.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=self._log,
                pass_fds=[inner.fileno(), outer.fileno()],
                env=environment | {_OUTER_NETWORK: str(outer.fileno())},
                cwd="/",
                start_new_session=True,  # keeps the terminal's Ctrl-C out
            )
        self._relay = threading.Thread(target=_relay, args=(self._unshare.stdout,), daemon=True)
        self._relay.start()

    def send(self, message: object) -> None:
        try:
            self.connection.send(message)
        except OSError:
            self.receive()  # raises the cause

    def send_scheme(self, job: Measure) -> None:
        with pickling(job.deployment.label):
            self.send(job)

    def receive(self, meanwhile: Callable[[], object] = lambda: None) -> Any:
        """Returns the next message, unless it is a failure.

        `meanwhile` is called at least once a second, and may raise.
        """
        meanwhile()
        while not self.connection.poll(1):
            meanwhile()
        try:
            message = self.connection.recv()
        except (EOFError, OSError):
            self._log.seek(0)
            raise RunFailed(f"the sandbox ended early. {last_lines(self._log.read())}") from None
        if isinstance(message, RunFailed):
            raise message
        return message

    def close(self) -> None:
        """Returns when nothing is left: the kernel ends every process inside before the first one is reaped."""
        self.connection.close()
        while self._unshare.poll() is None:
            with suppress(psutil.NoSuchProcess):
                for first in psutil.Process(self._unshare.pid).children():
                    first.kill()
            with suppress(subprocess.TimeoutExpired):
                self._unshare.wait(0.2)
        self._relay.join()
        self._log.close()
        self._held.close()


def _relay(printed: IO[bytes]) -> None:
    """Passes on what a scheme prints inside the sandbox. It goes by `sys.stdout`, so that it reaches a notebook too."""
    with printed:
        for line in printed:
            with suppress(OSError, ValueError):  # a closed output must not block the daemons
                print(line.decode(errors="replace"), end="", flush=True)


def furnish() -> None:
    """Mounts the sandbox's file systems and brings its loopback up. It is the first thing to do inside."""
    run("mount", "-n", "-t", "tmpfs", "scratch", str(SCRATCH))
    run("mount", "-n", "-t", "sysfs", "sysfs", "/sys")
    run("ip", "link", "set", "lo", "up")
    _raise_open_files_limit()
    if _CORE in os.environ:
        os.sched_setaffinity(0, {int(os.environ[_CORE])})
        with suppress(OSError):  # a process that is woken waits its turn, which spares context switches
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        return
    # Other work on the machine should wait rather than delay a request. The second call weights the whole sandbox.
    with suppress(OSError):
        os.nice(_NICENESS)
        Path("/proc/self/autogroup").write_text(str(_NICENESS))


def _raise_open_files_limit() -> None:
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, _MOST_OPEN_FILES), hard))


def enter_outer_network() -> None:
    """Moves this process to the network namespace that edgebed was started in."""
    if ctypes.CDLL(None).setns(int(os.environ[_OUTER_NETWORK]), 0):
        raise RunFailed("cannot leave the sandbox's network")


def _clean_environment() -> dict[str, str]:
    return {
        "PATH": SYSTEM_PATH,
        "HOME": str(SCRATCH),
        "LC_ALL": "C.UTF-8",
        "PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path),
        "PYTHONUNBUFFERED": "1",
        "OPENBLAS_NUM_THREADS": "1",  # a process with threads cannot fork safely
        **dict.fromkeys(("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR"), str(SCRATCH)),
        **{name: os.environ[name] for name in ("LD_LIBRARY_PATH",) if name in os.environ},
    }


def claim_core(held: ExitStack) -> int:
    """Claims one of this process's cores, and if possible one that no other run has.

    Other programs may use it as before.
    """
    cores = sorted(os.sched_getaffinity(0), reverse=True)
    claim = held.enter_context(socket.socket(socket.AF_UNIX))
    for turn in range(1000 * len(cores)):
        with suppress(OSError):
            # The claim ends when the socket is closed.
            claim.bind(f"\0edgebed-core-{cores[turn % len(cores)]}-{turn // len(cores)}")
            break
    return cores[turn % len(cores)]
