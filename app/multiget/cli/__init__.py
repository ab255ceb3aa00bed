"""The `multiget` command. Each subcommand is a file beside this one, and makes its heavy imports when it runs."""

import sys
from importlib import metadata
from typing import Annotated, Any

import typer

from multiget.cli.partition import partition
from multiget.cli.proxy import proxy
from multiget.cli.race import race
from multiget.cli.replay import replay
from multiget.cli.schedule import schedule
from multiget.cli.serve import serve
from multiget.cli.topology import topology
from multiget.errors import MultigetError
from multiget.terminal import printable

__all__ = ["main"]

cli = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
cli.command()(serve)
cli.command()(proxy)
cli.command()(partition)
cli.command()(schedule)
cli.command()(race)
cli.command()(replay)
cli.command()(topology)


def _show_version(asked: bool) -> None:
    if asked:
        found = [one.version for name in ("multiget", "multiget-slim") for one in metadata.distributions(name=name)]
        print(f"multiget {found[0] if found else '(not installed, so of no version)'}")
        raise typer.Exit


@cli.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version and stop.")
    ] = False,
) -> None:
    """Split a multi-get over its keys' replicas, so that the slowest server finishes as early as possible."""


def _show_flags_bare(command: Any) -> None:
    """Typer would print `--help <bool>`, as though a flag took a value."""
    for option in command.get_params(typer.Context(command)):
        if getattr(option, "is_flag", False):
            option.metavar = ""
    for inner in getattr(command, "commands", {}).values():
        _show_flags_bare(inner)


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Any error of the service becomes a line on standard error and exit status 1."""
    root = typer.main.get_command(cli)
    _show_flags_bare(root)
    try:
        root(arguments, prog_name="multiget")
    except MultigetError as error:
        print(f"multiget: {printable(error.detail)}", file=sys.stderr)
        sys.exit(1)
