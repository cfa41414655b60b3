"""Measured figures beside their targets."""

from collections.abc import Callable

import click


class Targets:
    def __init__(self) -> None:
        self._missed = 0

    def row(self, what: str, measured: str, target: str, met: bool) -> None:
        self._missed += not met
        click.echo(f"{what:<38} {measured:<48} {target:<12} {'met' if met else 'MISSED'}")

    def note(self, what: str, measured: str) -> None:
        """A figure without a target."""
        click.echo(f"{what:<38} {measured}")

    def near(self, what: str, measured: float | None, configured: float, unit: str, slack: float) -> None:
        ratio = (measured or 0) / configured
        shown = f"{measured or 0:.4g} of {configured:.4g} {unit}: {ratio:.3f}"
        self.row(what, shown, f"1 ± {slack:g}", abs(ratio - 1) <= slack)

    def exit(self) -> None:
        raise SystemExit(bool(self._missed))


def run_parts(about: str | None, *parts: Callable[[Targets], None]) -> None:
    """Run the parts that the command line names, or all."""
    by_name = {part.__name__.replace("_", "-"): part for part in parts}

    @click.command(help=about)
    @click.argument("names", nargs=-1, type=click.Choice(list(by_name)))
    def main(names: tuple[str, ...]) -> None:
        targets = Targets()
        for name in names or by_name:
            by_name[name](targets)
        targets.exit()

    main()
