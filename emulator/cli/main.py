"""The command's entry point, and its exit statuses."""

import io
import os
import signal
import sys
from importlib import import_module

import click

from emulator.errors import InputError, RunError
from emulator.reports.text import printable
from nodes.process.tuning import ONE_THREAD

_COMMANDS = (
    "launch",
    "compare",
    "latency",
    "sweep",
    "reproduce",
    "channels",
    "report",
    "topology",
    "compose",
    "node",
    "keys",
)


class _Commands(click.Group):
    """Imports a command only when it is called, since each brings its own libraries."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = import_module(f"emulator.cli.commands.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except (InputError, RunError) as error:
            click.echo(f"Error: {printable(str(error))}", err=True)
            ctx.exit(2 if isinstance(error, InputError) else 1)


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(package_name="stripe-emu", prog_name="stripe-emu")
def cli() -> None:
    """Run a radio stripe of cell-free massive MIMO access points as a real network.

    \b
    Example:
      stripe-emu launch --aps 24 --algo oslp

    Exit status: 0 success, 1 the run or its check failed, 2 bad input.
    """


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # τ and Ĥ on a terminal that lacks them
    os.environ.update(ONE_THREAD | dict(os.environ))
    # A request to terminate gets the same orderly end, and the same report, as Ctrl-C.
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    signal.signal(signal.SIGINT, signal.default_int_handler)
    cli(prog_name="stripe-emu")
