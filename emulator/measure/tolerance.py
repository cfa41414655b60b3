"""How far a delivered block may be from its reference."""

from dataclasses import replace

import numpy as np

from emulator.measure import reference
from emulator.measure.in_process import HeardBy, InProcessStripe
from emulator.scenario.network import Network
from nodes.algorithms.program import Program
from nodes.arrays import Array
from nodes.datapath.role import Reception
from nodes.transport.fronthaul.formats import Format

_WIDEST_FOR_A_PROGRAM = 0.1
_NUDGE = 100 * float(np.finfo(float).eps)


def exact_tolerance(network: Network, H_hat: Array, Sigma: Array, p: Array) -> float:
    """Over f64 links. A K×K matrix is inverted at the end and at each junction, and the worst one counts."""
    branches = [network.behind(ap) for junction in network.junctions for ap in network.inputs[junction]]
    return reference.tolerance_at(
        max(reference.condition_number(H_hat[aps], Sigma[aps], p) for aps in (network.order, *branches))
    )


def across_hosts(stripe: InProcessStripe, network: Network, heard_by: HeardBy, exact: float) -> float:
    """For a block from other hosts whose reference is `stripe`. A receiver would be allowed `exact`."""
    tolerance = tipping_tolerance(stripe, network, heard_by, exact)
    if isinstance(stripe.receiver, Program):
        return max(tolerance, min(program_tolerance(stripe, network, heard_by), _WIDEST_FOR_A_PROGRAM))
    return tolerance


def tipping_tolerance(stripe: InProcessStripe, network: Network, heard_by: HeardBy, exact: float) -> float:
    """For a quantised block from other hosts, which would be allowed `exact` over f64 links.

    Another processor differs in the last digits. A quantiser removes that difference, unless a value lies on
    the edge between two steps and tips into the other. So the block is replayed with its samples nudged to
    either side, and it is allowed two steps of a format only if that tips one of the format's values. Such
    a step in a fine format is in turn a nudge to a coarser one.
    """
    formats = stripe.formats.data, stripe.formats.side
    sent, tolerance = stripe.on_links(network, heard_by), exact
    while tolerance < max(map(two_steps, formats)):
        tipped = [
            two_steps(form)
            for nudge in (tolerance, -tolerance)
            for form, plain, nudged in zip(
                formats, sent, stripe.on_links(network, _nudged(heard_by, nudge)), strict=True
            )
            if plain != nudged
        ]
        if max(tipped, default=0) <= tolerance:
            break
        tolerance = max(tipped)
    return tolerance


def program_tolerance(stripe: InProcessStripe, network: Network, heard_by: HeardBy) -> float:
    """For a program whose arithmetic may differ in the last digits, as on another processor.

    Nothing is known of how it magnifies that, so it is replayed with its samples nudged by a hundred times as
    much, and allowed ten times what that changes.
    """
    plain = stripe.output(network, heard_by)
    nudged = (stripe.output(network, _nudged(heard_by, size)) for size in (_NUDGE, -_NUDGE))
    return max(reference.TOLERANCE, *(10 * reference.relative_error(each, plain) for each in nudged))


def two_steps(form: Format) -> float:
    return 4 * float(form.resolution(np.ones((1, 1))).item())


def _nudged(heard_by: HeardBy, size: float) -> HeardBy:
    """Each value moves by about `size` of itself, in a direction of its own that is the same every time."""
    random = np.random.default_rng(0)

    def moved(values: Array | None) -> Array | None:
        if values is None:
            return None
        factors: Array = 1 + size * np.exp(2j * np.pi * random.random(values.shape))
        return values * factors

    def nudged(node: int) -> Reception:
        heard = heard_by(node)
        return replace(heard, samples=moved(heard.samples), H_hat=moved(heard.H_hat))

    return nudged
