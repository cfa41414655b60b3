"""An antenna's analogue-to-digital converter: a uniform mid-rise quantiser on I and on Q."""

import math
from functools import cache

import numpy as np

from nodes.arrays import Array, mean_square

_SEARCH_STEPS = 60


def adc_steps(samples: Array, bits: int) -> Array:
    """Return each antenna's step [...], the best for a Gaussian with the power of its `samples` [..., n]."""
    steps: Array = best_step(bits) * np.sqrt(mean_square(samples) / 2)
    return steps


def quantise(samples: Array, steps: Array, bits: int) -> None:
    """Replace complex `samples` [..., n] by the nearest levels, the odd multiples of half a step [...]."""
    parts, step, levels_a_side = samples.view(float), steps[..., None], 2 ** (bits - 1)
    parts /= step
    np.floor(parts, out=parts)
    np.clip(parts, -levels_a_side, levels_a_side - 1, out=parts)
    parts += 0.5
    parts *= step


@cache
def adc_error(bits: int | None) -> float:
    """Return the share ρ of a Gaussian's power that the error has at the best step. It is 0 without an ADC.

    The output is then (1 − ρ) times the input, plus an uncorrelated noise with ρ (1 − ρ) of its power.
    """
    if bits is None:
        return 0.0
    _, power = _moments(best_step(bits), bits)
    return 1 - power


@cache
def best_step(bits: int) -> float:
    """Return the step with the least mean squared error for a real Gaussian of variance 1.

    At that step the error is uncorrelated with the output, and bisection finds where that is so.
    """
    low, high = math.ldexp(1, -bits), math.ldexp(16, -bits)
    for _ in range(_SEARCH_STEPS):
        step = (low + high) / 2
        correlation, power = _moments(step, bits)
        if correlation > power:
            low = step
        else:
            high = step
    return step


def _moments(step: float, bits: int) -> tuple[float, float]:
    """Return E{x Q(x)} and E{Q(x)²} for a real Gaussian x of variance 1, as sums over the thresholds."""
    thresholds = step * np.arange(1, 2 ** (bits - 1))
    density = np.exp(-(thresholds**2) / 2) / math.sqrt(2 * math.pi)
    beyond = np.array([math.erfc(threshold / math.sqrt(2)) for threshold in thresholds.tolist()])
    correlation = step * (1 / math.sqrt(2 * math.pi) + 2 * density.sum())
    return float(correlation), float(step**2 / 4 + 2 * step * thresholds @ beyond)
