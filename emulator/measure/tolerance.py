"""How far a delivered block may be from its reference."""

from dataclasses import replace

import numpy as np

from emulator.measure import reference
from emulator.measure.in_process import HeardBy, InProcessStripe
from emulator.scenario.network import Network
from nodes.arrays import Array
from nodes.datapath.role import Reception
from nodes.transport.fronthaul.formats import Format

_NUDGE = 100 * float(np.finfo(float).eps)


def exact_tolerance(network: Network, H_hat: Array, Sigma: Array, p: Array) -> float:
    """Return the relative error that a linear receiver's block is allowed over f64 links.

    A K×K matrix is inverted at the end and at each junction, and the worst conditioned one counts.
    """
    branches = [network.behind(ap) for junction in network.junctions for ap in network.inputs[junction]]
    conditions = [reference.condition_number(H_hat[aps], Sigma[aps], p) for aps in (network.order, *branches)]
    return reference.tolerance_at(max(conditions))


def tipping_tolerance(stripe: InProcessStripe, network: Network, heard_by: HeardBy, exact: float) -> float:
    """Return the relative error allowed to a quantised block from other hosts.

    `exact` is what it would be allowed over f64 links. Another processor differs in the last digits. A
    quantiser removes that difference, unless a value lies on the edge between two steps and tips into the
    other. So the block is replayed with its samples nudged to either side, and it is allowed two steps of a
    format only if that tips one of the format's values. Such a step in a fine format is in turn a nudge to a
    coarser one.
    """
    formats = stripe.formats.data, stripe.formats.side
    plain_traffic = stripe.on_links(network, heard_by)
    tolerance = exact
    while tolerance < max(map(two_steps, formats)):
        tipped_steps = []
        for nudge in (tolerance, -tolerance):
            nudged_traffic = stripe.on_links(network, _nudged(heard_by, nudge))
            for form, plain, nudged in zip(formats, plain_traffic, nudged_traffic, strict=True):
                if plain != nudged:
                    tipped_steps.append(two_steps(form))
        if max(tipped_steps, default=0) <= tolerance:
            break
        tolerance = max(tipped_steps)
    return tolerance


def program_tolerance(stripe: InProcessStripe, network: Network, heard_by: HeardBy) -> float:
    """Return the relative error allowed to a program whose last digits may differ, as on another processor.

    Nothing is known of how the program magnifies that, so it is replayed with its samples nudged by a hundred
    times as much, and allowed ten times what that changes.
    """
    plain_output = stripe.output(network, heard_by)
    tolerance = reference.TOLERANCE
    for nudge in (_NUDGE, -_NUDGE):
        nudged_output = stripe.output(network, _nudged(heard_by, nudge))
        tolerance = max(tolerance, 10 * reference.relative_error(nudged_output, plain_output))
    return tolerance


def two_steps(form: Format) -> float:
    """Return the size of two steps of a number format, relative to the value that it holds."""
    return 4 * float(form.resolution(np.ones((1, 1))).item())


def _nudged(heard_by: HeardBy, size: float) -> HeardBy:
    """Return `heard_by` with each sample and estimate moved by about `size` of itself.

    Each value moves in a direction of its own, which is the same every time.
    """
    rng = np.random.default_rng(0)

    def moved(values: Array | None) -> Array | None:
        if values is None:
            return None
        factors: Array = 1 + size * np.exp(2j * np.pi * rng.random(values.shape))
        return values * factors

    def nudged(node: int) -> Reception:
        heard = heard_by(node)
        return replace(heard, samples=moved(heard.samples), H_hat=moved(heard.H_hat))

    return nudged
