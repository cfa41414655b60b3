"""The group of all commands, and their exit statuses."""

import errno
import io
import os
import re
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

import click

from emulator.cli.interrupts import exit_interrupted
from emulator.cli.output import prepare_streams, unwritable
from emulator.wording.errors import OUT_OF_MEMORY, EarlyInterruptError, InputError, RunError, clipped
from emulator.wording.text import printable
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


class _LazyCommands(click.Group):
    """The group of commands, which imports one only when it is called, since each brings libraries."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = import_module(f"emulator.cli.commands.{cmd_name}").command
        return command


def _show_version(ctx: click.Context, _: click.Parameter, is_asked: bool) -> None:
    """Print the version and the kernel's status and exit, if --version is given."""
    if not is_asked:
        return
    from emulator.report.versions import versions  # which loads NumPy
    from nodes.kernel import KERNEL_STATUS

    click.echo(f"stripe-emu, version {versions()['stripe-emu']}\ncompiled kernel: {KERNEL_STATUS}")
    ctx.exit()


@click.group(
    cls=_LazyCommands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the version, and whether the compiled kernel is in use.",
)
def cli() -> None:
    """Run a radio stripe of cell-free massive MIMO access points as a real network.

    \b
    Example:
      stripe-emu launch --aps 24 --algo oslp

    Exit status: 0 success, 1 the run or its check failed, 2 bad input.
    """


def run_command(words: Sequence[str]) -> None:
    """Run a command line, and turn every expected failure into a message and an exit status."""
    prepare_streams()
    os.environ.update(ONE_THREAD | dict(os.environ))
    # A word processor makes one long dash of a flag's two.
    arguments = [re.sub(r"^(?:[–—]|[−‐‑]{2})(?=[a-z][-a-z]+(=|$))", "--", word) for word in words]
    try:
        sys.exit(cli(arguments, prog_name="stripe-emu", standalone_mode=False))
    except click.ClickException as error:
        message = io.StringIO()
        error.show(message)
        click.echo(clipped(message.getvalue()), err=True, nl=False)
        sys.exit(error.exit_code)
    except (click.Abort, EarlyInterruptError):
        exit_interrupted()
    except MemoryError:
        _fail(RunError(OUT_OF_MEMORY))
    except OSError as error:
        if error.errno != errno.ENOSPC or error.filename:
            raise
        _fail(unwritable(error))  # --help, which click prints by itself
    except (InputError, RunError) as error:
        _fail(error)


def _fail(error: InputError | RunError) -> NoReturn:
    """Print an error, and exit with 2 for bad input or with 1 for a failed run."""
    click.echo(f"Error: {printable(str(error))}", err=True)
    sys.exit(2 if isinstance(error, InputError) else 1)
