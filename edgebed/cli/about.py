"""`edgebed list` and `edgebed doctor`."""

import typer

from edgebed import topologies, workloads
from edgebed.cli.tables import show_pairs
from edgebed.cli.terminal import FAILED, exit_statuses, say
from edgebed.emulation.sandbox.requirements import can_keep_virtual_time, extras, findings
from edgebed.runs import runner
from edgebed.scenarios import built_in
from edgebed.scenarios.settings.reader import find, load
from edgebed.schemes.listing import sections
from edgebed.schemes.plugins.loading import installed
from edgebed.schemes.registry import first_line
from edgebed.workloads.trace.formats import FORMATS

_ONLY_REAL_CLOCK = "The model works here, and so does emulation with --clock real."


def list_built_in() -> None:
    """Show the scenarios, schemes and formats that are built in."""
    comments = {name: path.read_text(encoding="utf-8").partition("\n")[0] for name, path in built_in().items()}
    show_pairs("Scenarios", ((name, comment.lstrip("# ")) for name, comment in comments.items()))
    for title, names in sections().items():
        show_pairs(f"\n{title}", names.items())
    if points := installed():
        show_pairs("\nSchemes of installed packages", ((name, point.value) for name, point in points.items()))
    for title, kinds in (("Topologies", topologies.KINDS), ("Workloads", workloads.KINDS)):
        show_pairs(f"\n{title}", ((name, first_line(kind)) for name, kind in kinds.items()))
    show_pairs("\nTrace formats", ((name, format.about) for name, format in FORMATS.items()))


def doctor() -> None:
    """Say what this machine can do, and how to fix what it lacks."""
    with exit_statuses():
        needs = list(findings())
        for need, is_met, fix in needs:
            say(f"ok       {need}" if is_met else f"missing  {need}. {fix}", None if is_met else "red")
        for need, is_met, fix in extras():
            say(f"ok       {need}" if is_met else f"optional {need}. {fix}")
        if not all(finding.is_met for finding in needs):
            say("The model works here. Emulation does not, until the missing parts are supplied.")
            raise typer.Exit(FAILED)
        clock = "virtual" if can_keep_virtual_time() else "real"
        links = runner.try_network(runner.prepare(load(find("quick"), {"run.clock": clock})))
        say(f"ok       a trial network, whose {links} links have the delays that were asked for")
        say("The model and the emulation both work here." if clock == "virtual" else _ONLY_REAL_CLOCK)
