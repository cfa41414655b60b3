"""The command `stripe-emu node`, which hands its arguments to the nodes' own command line."""

import click

from nodes.__main__ import main


@click.command("node", add_help_option=False, context_settings={"ignore_unknown_options": True})
@click.argument("arguments", nargs=-1, type=click.UNPROCESSED)
def command(arguments: tuple[str, ...]) -> None:
    """Run one AP, or the CPU, of a stripe whose harness is elsewhere."""
    raise SystemExit(main(arguments))
