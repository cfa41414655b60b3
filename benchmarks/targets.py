"""Measured figures beside their targets."""

import click


class Targets:
    def __init__(self) -> None:
        self._missed = 0

    def row(self, what: str, measured: str, target: str, met: bool) -> None:
        self._missed += not met
        click.echo(f"{what:<38} {measured:<48} {target:<12} {'met' if met else 'MISSED'}")

    def near(self, what: str, measured: float | None, configured: float, unit: str, slack: float) -> None:
        ratio = (measured or 0) / configured
        shown = f"{measured or 0:.4g} of {configured:.4g} {unit}: {ratio:.3f}"
        self.row(what, shown, f"1 ± {slack:g}", abs(ratio - 1) <= slack)

    def exit(self) -> None:
        raise SystemExit(bool(self._missed))
