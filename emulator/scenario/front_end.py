"""The APs' front end in a scenario."""

from emulator.scenario.drops import Drop
from emulator.scenario.scenario import Scenario
from nodes.front_end import MMSE, FrontEndSetup


def front_end_setup(scenario: Scenario, drop: Drop) -> FrontEndSetup:
    """Return what the front end of all APs is built from in a drop."""
    return FrontEndSetup(
        estimator=None if drop.has_given_estimates else MMSE,
        statistics=drop.statistics(0),
        ap=None,
        aps=scenario.aps,
        p=scenario.in_drop(drop).p,
        tau_p=scenario.tau_p,
    )
