"""Table I of the paper. These formulas are what the counts are compared with, and never their source."""

from emulator.scenario.scenario import Scenario


def centralized_symbols(scenario: Scenario, aps: int) -> int:
    """Real symbols a block on a link that carries the raw samples of `aps` APs."""
    return 2 * scenario.tau_c * scenario.antennas * aps


def table_symbols(algo: str, scenario: Scenario, aps: int) -> tuple[int, int | None]:
    """Data and side symbols a block on a link behind `aps` APs. A user's side information has no entry."""
    if algo in ("centralized", "centralized-mr", "centralized-zf"):
        return centralized_symbols(scenario, aps), 0
    K = scenario.ues
    side = {
        "oslp": K * K,
        "oslp-alt": K * K,
        "rls": K * K,
        "nlmmse": 2 * K * K + K,
        "smr": K,
        "sgd": 0,
        "local-mmse": 0,
    }
    return 2 * K * scenario.tau_u, side.get(algo)
