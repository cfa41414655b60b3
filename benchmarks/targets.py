"""Measured figures beside their targets."""

from collections.abc import Callable

import click


class Targets:
    """A table of measured figures beside their targets, which is printed row by row."""

    def __init__(self) -> None:
        self._missed = 0

    def row(self, what: str, measured: str, target: str, met: bool) -> None:
        """Print a figure with its target, and whether that is `met`."""
        if not met:
            self._missed += 1
        click.echo(f"{what:<38} {measured:<48} {target:<12} {'met' if met else 'MISSED'}")

    def note(self, what: str, measured: str) -> None:
        """Print a figure that has no target."""
        click.echo(f"{what:<38} {measured}")

    def near(self, what: str, measured: float | None, configured: float, unit: str, slack: float) -> None:
        """Print a figure whose target is to lie within the share `slack` of the configured value."""
        ratio = (measured or 0) / configured
        figures = f"{measured or 0:.4g} of {configured:.4g} {unit}: {ratio:.3f}"
        self.row(what, figures, f"1 ± {slack:g}", abs(ratio - 1) <= slack)

    def exit(self) -> None:
        """End the program, with status 1 if any target was missed."""
        raise SystemExit(bool(self._missed))


def run_parts(about: str | None, *parts: Callable[[Targets], None]) -> None:
    """Run the parts of a benchmark that the command line names, or all. `about` is its help."""
    by_name = {part.__name__.replace("_", "-"): part for part in parts}

    @click.command(help=about)
    @click.argument("names", nargs=-1, type=click.Choice(list(by_name)))
    def main(names: tuple[str, ...]) -> None:
        targets = Targets()
        for name in names or by_name:
            by_name[name](targets)
        targets.exit()

    main()
