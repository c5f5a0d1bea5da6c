"""`edgebed shell`."""

import os
import shlex
import sys
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import Annotated
from urllib.parse import quote

import typer

from edgebed.cli.flags import Overrides, ScenarioName
from edgebed.cli.terminal import exit_statuses, progress, say, warn
from edgebed.common.errors import BadInput, suggest
from edgebed.emulation.sandbox.requirements import require_emulation
from edgebed.emulation.shell.orders import Command
from edgebed.experiment.build import Experiment
from edgebed.model.engine import warmed_up
from edgebed.runs import runner
from edgebed.scenarios.settings.compatibility import require_compatible
from edgebed.scenarios.settings.features import Setup
from edgebed.scenarios.settings.reader import ScenarioSource
from edgebed.scenarios.settings.run import RunSettings
from edgebed.topologies.network import Topology

_MOST_HOSTS_LISTED = 30
_Commands = Annotated[
    list[str] | None,
    typer.Option("--exec", metavar='"HOST COMMAND"', help="Run this in place of the prompt. May be repeated."),
]


def shell(scenario: ScenarioName = "shell", lines: _Commands = None, overrides: Overrides = None) -> None:
    """Run your own programs on the live network.

    It opens Mininet's prompt, with the scenario's first scheme warmed up, and sends no requests itself.
    """
    with exit_statuses():
        experiment = _prepare(scenario, overrides or [])
        commands = _commands(lines, experiment.topology)
        require_emulation()
        from edgebed.emulation.shell.outside import Shell  # imports what only Linux has

        for note in experiment.notes:
            say(note, stderr=True)
        for caution in _cautions(experiment.scenario.run, experiment.topology):
            warn(caution)
        choice = experiment.scenario.schemes[0]
        with closing(Shell(experiment)) as live:
            with progress() as begin:
                warming_up = begin(f"{choice.label}: warming up", experiment.workload.warmup)
                deployment = warmed_up(experiment, choice, warming_up)
                begin("Building the network and measuring its links", None)
                live.open(deployment)
            if commands is None:
                say(_welcome(experiment))
            live.visit(commands)


def _prepare(name: str, overrides: list[str]) -> Experiment:
    source = ScenarioSource.named(name, overrides).changed({"run.engine": "emulate"})
    with source.naming():
        scenario = source.load()
        scenario = replace(scenario, schemes=scenario.schemes[:1])
        experiment = runner.prepare(replace(scenario, run=scenario.run.model_copy(update={"clock": "real"})))
        require_compatible(Setup(scenario, experiment.topology, experiment.workload, experiment.content, "shell"))
        return experiment


def _commands(lines: list[str] | None, topology: Topology) -> list[Command] | None:
    """Returns the commands to run, or None for the prompt. Without a terminal, standard input has the commands."""
    if lines:
        return [_command(line, f"--exec {shlex.quote(line)}", topology) for line in lines]
    if sys.stdin.isatty():
        return None
    commands = []
    for number, line in enumerate(map(str.strip, os.fsdecode(sys.stdin.buffer.read()).split("\n")), 1):
        line = line.removeprefix("\ufeff")
        if line in ("exit", "quit"):
            break
        if line and not line.startswith("#"):
            commands.append(_command(line, f"standard input, line {number}", topology))
    if not commands:
        raise BadInput('there is no terminal for a prompt, and no command. Add --exec "HOST COMMAND".')
    return commands


def _command(line: str, where: str, topology: Topology) -> Command:
    words = line.split(maxsplit=1)
    if len(words) < 2 or "\0" in line:
        raise BadInput(f'{where}: expected a host and a command, such as "{topology.cells[0].users} ip address".')
    if words[0] not in topology.nodes:
        hosts = list(topology.nodes)
        advice = suggest(words[0], hosts) if len(hosts) <= _MOST_HOSTS_LISTED else f"Start with one, like {hosts[-1]}."
        raise BadInput(f"{where}: there is no host {words[0]!r}. {advice}")
    return Command(*words)


def _cautions(run: RunSettings, topology: Topology) -> Iterator[str]:
    dilation = run.dilation
    if dilation != 1:
        yield f"run.dilation multiplies the delays that your programs see by {dilation:g}. Try --set run.dilation=1."
    if topology.radio:
        yield "topology.radio does not place your programs. Each stays in its host's cell, with no limit on its rate."


def _welcome(experiment: Experiment) -> str:
    users, name = experiment.topology.cells[0].users, quote(experiment.workload.object_names[0])
    return (
        f"The caches run {experiment.scenario.schemes[0].label}. `help` lists the commands, and Ctrl-D leaves. Try:\n"
        f"  {users} curl -I http://edge/objects/{name}"
    )
