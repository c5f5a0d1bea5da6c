"""Mininet's prompt, and how a command runs on a host."""

import fcntl
import os
import signal
import subprocess
import termios
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mininet.cli import CLI
from mininet.log import error

from edgebed.emulation.shell.names import entering

_HELP = """\
HOST COMMAND runs a command on a host, in a bash of its own:
  ue0 curl -I http://edge/objects/NAME
Ctrl-C ends the command, and Ctrl-D leaves.

"""


def run_on(node: Any, command: str) -> int:
    """Runs a command on a host, and returns its exit status.

    Mininet's own way is to type into a hidden terminal, which loses the status and mangles bytes.
    """
    status = subprocess.call([*entering(node), "bash", "-c", command])
    return status if status >= 0 else 128 - status


def open_prompt(network: Any) -> None:
    """Runs Mininet's prompt. Standard input is a terminal that no one else uses."""
    os.setsid()
    fcntl.ioctl(0, termios.TIOCSCTTY, 0)
    signal.signal(signal.SIGQUIT, lambda *_: None)
    _Prompt(network)


class _Prompt(CLI):  # type: ignore[misc]  # Mininet has no type annotations
    """Mininet's prompt, without the commands that cannot work in the sandbox."""

    helpStr = _HELP

    def precmd(self, line: str) -> str:
        """Drops a line that is a comment. Mininet would cut a line at any #, even inside a URL or quotes."""
        return "" if line.lstrip().startswith("#") else line

    def onecmd(self, line: str) -> Any:
        name, command = [*line.split(maxsplit=1), "", ""][:2]
        if name in self.mn and command:
            if command.rstrip().endswith("&"):
                command += ' echo "[process $!]"'
            with _terminal_lent():
                run_on(self.mn[name], command)
            return None
        try:
            return super().onecmd(line)
        except Exception as fault:  # a slip in one of Mininet's commands must not take the network down
            error(f"*** {line}: {fault}\n")

    def do_dpctl(self, line: str) -> None:
        """Run ovs-ofctl on every switch. Usage: dpctl dump-flows"""
        super().do_dpctl(f"{line} -O OpenFlow13" if line else line)

    def do_link(self, line: str) -> None:
        """Not available, as a host would lose its routes for good."""
        error("*** Not available here: the routes and rules would not come back.\n")

    do_switch = do_link

    def do_xterm(self, line: str, term: str = "") -> None:
        """Not available. `HOST bash` gives a shell on a host."""
        error("*** Not available here. Try: ue0 bash\n")

    do_x = do_xterm


@contextmanager
def _terminal_lent() -> Iterator[None]:
    """Lends the terminal to a command.

    Ctrl-C is the command's alone, and whatever that does to the terminal is undone.
    """
    modes, on_interrupt = termios.tcgetattr(0), signal.signal(signal.SIGINT, lambda *_: None)
    try:
        yield
    finally:
        on_output = signal.signal(signal.SIGTTOU, signal.SIG_IGN)
        os.tcsetpgrp(0, os.getpgrp())  # an interactive shell that was killed does not hand it back
        termios.tcsetattr(0, termios.TCSADRAIN, modes)
        signal.signal(signal.SIGTTOU, on_output)
        signal.signal(signal.SIGINT, on_interrupt)
