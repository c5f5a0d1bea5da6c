"""The `edgebed` command. Each subcommand's module is imported only when it is called for."""

from importlib import import_module, metadata
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from edgebed.common.errors import suggest

# Each command's module and function, in the order of the help.
_COMMANDS = {
    "run": ("run", "run"),
    "check": ("run", "check"),
    "shell": ("shell", "shell"),
    "sweep": ("sweep", "sweep"),
    "size": ("size", "size"),
    "reproduce": ("reproduce", "reproduce"),
    "report": ("report", "report"),
    "analyze": ("analyze", "analyze"),
    "trace": ("trace", "trace"),
    "doctor": ("about", "doctor"),
    "list": ("about", "list_built_in"),
}
_SETTINGS: dict[str, Any] = {
    "add_completion": False,
    "pretty_exceptions_enable": False,
    "rich_markup_mode": None,
    "context_settings": {"help_option_names": ["-h", "--help"]},
}


class _LazyGroup(TyperGroup):
    """The group of subcommands, each of which is imported only when it is called."""

    def list_commands(self, ctx: Any) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name not in _COMMANDS:
            ctx.fail(f"No such command {cmd_name!r}. {suggest(cmd_name, _COMMANDS)}")
        module, function = _COMMANDS[cmd_name]
        command = typer.Typer(**_SETTINGS)
        command.command(cmd_name)(getattr(import_module(f"edgebed.cli.{module}"), function))
        return typer.main.get_command(command)


app = typer.Typer(cls=_LazyGroup, no_args_is_help=True, **_SETTINGS)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"edgebed {metadata.version('edgebed')}")
        raise typer.Exit


@app.callback()
def main(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show it and exit.")
    ] = False,
) -> None:
    """Measure cooperative caching schemes on real HTTP transfers over an emulated mobile network."""
