"""The command's entry point. It imports next to nothing until an interrupt can be handled."""

import sys

from emulator.cli.interrupts import exit_on_interrupt


def main() -> None:
    """Run the command line."""
    exit_on_interrupt()
    from emulator.cli.group import run_command

    run_command(sys.argv[1:])
