"""The APs' front end in a scenario, and what of it the paper's propositions cannot describe."""

from emulator.scenario.drops import Drop
from emulator.scenario.scenario import Scenario
from emulator.wording.errors import InputError
from nodes.front_end import MMSE, FrontEndSetup


def front_end_setup(scenario: Scenario, drop: Drop) -> FrontEndSetup:
    """Return what the front end of all APs is built from in a drop."""
    return FrontEndSetup(
        estimator=None if drop.has_given_estimates else scenario.estimator,
        statistics=drop.statistics(0),
        ap=None,
        aps=scenario.aps,
        p=scenario.in_drop(drop).p,
        tau_p=scenario.tau_p,
        adc_bits=scenario.adc_bits,
    )


def beyond_propositions(scenario: Scenario) -> str | None:
    """Name what makes the APs' estimates other than MMSE ones, or return None if nothing does.

    The propositions then give no figure at all, since they would only repeat what the APs believe.
    """
    if scenario.nr:
        return "the tiles of --nr"
    if scenario.estimator != MMSE:
        return "another estimator"
    if scenario.adc_bits:
        return "ADCs"
    if scenario.covariance_samples:
        return "a sample covariance"
    if scenario.interferers:
        return "interferers"
    return None


def require_estimation(scenario: Scenario, drop: Drop, names_estimator: bool) -> None:
    """Refuse the settings of an estimator where the APs are handed their estimates, and so run none."""
    if not drop.has_given_estimates or not (names_estimator or scenario.covariance_samples):
        return
    flag = "--estimator" if names_estimator else "--covariance-samples"
    if drop.csi == "perfect":
        raise InputError(f"--csi perfect hands each AP its true channel, so {flag} has nothing to act on")
    raise InputError(
        f"the APs are handed the file's estimates, so {flag} has nothing to act on; add --csi covariance"
    )
