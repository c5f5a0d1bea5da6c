"""What the two sides of the sandbox tell each other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from edgebed.topologies.network import Host


class Command(NamedTuple):
    """A command line, and the host to run it on."""

    host: Host
    text: str


@dataclass
class Visit:
    """Asks the sandbox to run the user's commands. The descriptors of standard input, output and error follow it."""

    commands: Sequence[Command] | None  # None opens the prompt
    folder: Path
    environment: Mapping[str, str]


@dataclass
class Left:
    """The message that the user's visit is over."""

    failure: str | None = None
