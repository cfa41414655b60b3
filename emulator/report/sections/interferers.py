"""The report's `interferers`."""

from dataclasses import dataclass

from emulator.scenario.scenario import Scenario


@dataclass(frozen=True)
class InterfererReport:
    """A transmitter from outside the system."""

    name: str
    position_m: tuple[float, ...]
    power_mw: float


def interferer_reports(scenario: Scenario) -> tuple[InterfererReport, ...]:
    """Return the interferers of a launch's drop."""
    positions, powers_mw = scenario.interferer_positions().tolist(), scenario.layout.interferer_mw.tolist()
    return tuple(
        InterfererReport(f"interferer{number}", tuple(position), power_mw)
        for number, (position, power_mw) in enumerate(zip(positions, powers_mw, strict=True), 1)
    )
