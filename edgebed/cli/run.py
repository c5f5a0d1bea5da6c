"""`edgebed run` and `edgebed check`."""

from functools import partial
from typing import Annotated

import typer

from edgebed import api
from edgebed.cli.flags import ClockFlag, EngineFlag, OutFlag, Overrides, ScenarioName, as_overrides
from edgebed.cli.tables import show_results, tier_times
from edgebed.cli.terminal import Terminal, exit_statuses, say
from edgebed.common.units import BYTES
from edgebed.results.capacities import by_description, capacities
from edgebed.runs import duration, estimate
from edgebed.runs.trial import tried
from edgebed.scenarios import DEFAULT
from edgebed.scenarios.settings.reader import ScenarioSource


def run(
    scenario: ScenarioName = DEFAULT,
    engine: EngineFlag = None,
    clock: ClockFlag = None,
    out: OutFlag = None,
    overrides: Overrides = None,
    pcap: Annotated[bool, typer.Option("--pcap", help="Capture every link's packets.")] = False,
    details: Annotated[bool, typer.Option("--details", help="Print savings, links and fairness too.")] = False,
) -> None:
    """Run a scenario and compare its schemes."""
    with exit_statuses():
        flags = as_overrides(engine, clock) | ({"run.pcap": True} if pcap else {})
        source = ScenarioSource.named(scenario, overrides or []).changed(flags)
        api.run_scenario(source, out, Terminal(), partial(show_results, in_detail=details))


def check(
    scenario: ScenarioName = DEFAULT, engine: EngineFlag = None, clock: ClockFlag = None, overrides: Overrides = None
) -> None:
    """Validate a scenario and print it in full.

    It also estimates each tier's delay, and the run's time and memory.
    """
    with exit_statuses():
        experiment = api.prepare(ScenarioSource.named(scenario, overrides or []).changed(as_overrides(engine, clock)))
        # The rest is comments, so that the output can be saved as a scenario.
        typer.echo(experiment.scenario.to_toml())
        say("# Each delay is a link's round trip. A request's first byte is expected after:")
        for server, time in tier_times(experiment.topology):
            say(f"#   {time} from {server}")
        for line in by_description(
            (choice.label, capacities(experiment, choice)) for choice in experiment.scenario.schemes
        ):
            say(f"# {line}")
        run = experiment.scenario.run
        if run.engine == "emulate":
            say(f"# It runs on the {run.chosen_clock} clock, with {run.congestion_control} congestion control.")
        is_bound = (run.engine, run.pace, run.chosen_clock) == ("emulate", "sequential", "real")
        bound = "at most about" if is_bound else "about"
        seconds = duration.seconds(experiment, [tried(experiment, choice) for choice in experiment.scenario.schemes])
        memory = BYTES.brief(estimate.memory_bytes(experiment))
        say(f"# The run takes {bound} {seconds:,.0f} s, and about {memory} of memory.")
        api.tell_about(experiment, Terminal())
