"""How far a delivered block may be from its reference."""

import numpy as np

from emulator.measure import reference
from emulator.scenario.network import Network
from nodes.arrays import Array
from nodes.transport.fronthaul.formats import Formats


def exact_tolerance(network: Network, H_hat: Array, Sigma: Array, p: Array) -> float:
    """Over f64 links. A K×K matrix is inverted at the end and at each junction, and the worst one counts."""
    branches = [network.behind(ap) for junction in network.junctions for ap in network.inputs[junction]]
    return reference.tolerance_at(
        max(reference.condition_number(H_hat[aps], Sigma[aps], p) for aps in (network.order, *branches))
    )


def quantised_tolerance(formats: Formats, across_hosts: bool) -> float:
    """Another processor rounds differently, which now and then tips a value into the next step."""
    if not across_hosts:
        return reference.TOLERANCE
    return 4 * max(float(form.resolution(np.ones((1, 1))).item()) for form in (formats.data, formats.side))
