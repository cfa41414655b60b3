"""The noise on the data. Each AP's follows from its own key, whichever process makes it.

It is the Box–Muller transform in single precision, which lacks only a tail of probability 2e-10. Its
logarithm, sine and cosine are series, since the processors' own differ in their last digits.
"""

import numpy as np

from nodes.arrays import Array
from nodes.kernel import KERNEL, Kernel

_ANY_SEED = np.random.SeedSequence(0)
_ROOT_OF_A_HALF = 0x3F3504F3  # the bits of that number in single precision
_LOGARITHM = (2 / 9, 2 / 7, 2 / 5, 2 / 3, 2)
_SINE = (-1 / 5040, 1 / 120, -1 / 6, 1)
_COSINE = (1 / 40320, -1 / 720, 1 / 24, -1 / 2, 1)


def add_noise(key: Array, samples: Array, kernel: Kernel | None = KERNEL) -> None:
    """Add independent CN(0, 1) noise to one AP's contiguous complex `samples`, in place.

    The noise follows from the AP's `key` [3] of random bits.
    """
    key = np.array(key, np.int64)
    if key.shape != (3,) or samples.dtype != complex or not samples.flags.carray:
        raise ValueError("the samples must be contiguous and complex, and the key three numbers")
    if kernel:
        kernel.add_noise(key, samples)
        return
    words = _random_words(key, samples.size)
    radius = _radius(words.astype(np.uint32))
    angles = (words >> 32).astype(np.int32)
    # An angle within 45° of 0. Its last two bits swap the parts and turn their signs, which fills the circle.
    x = (angles | 3).astype(np.float32) * (0.7853982 * 2.0**-31)
    sine = _polynomial(_SINE, x * x) * x
    cosine = _polynomial(_COSINE, x * x)
    swapped = (angles & 1).astype(bool)
    radius *= ((angles & 2) - 1).astype(np.float32)
    flat = samples.reshape(words.shape)
    flat.real += radius * np.where(swapped, sine, cosine)
    flat.imag += radius * np.where(swapped, cosine, sine)


def _random_words(key: Array, count: int) -> Array:
    """Return so many random 64-bit words, from the SFC64 generator whose state is the key."""
    generator = np.random.SFC64(_ANY_SEED)
    state = generator.state
    state["state"]["state"][:] = *key.view(np.uint64), 1
    generator.state = state
    return generator.random_raw(count)


def _radius(words: Array) -> Array:
    """Return √(−ln u) for the uniform u that each random 32-bit word stands for.

    The logarithm comes from u = 2^power · m, with m near 1.
    """
    bits = (((words >> 1).view(np.int32).astype(np.float32) + 0.5) * 2.0**-31).view(np.int32)
    power = (bits - _ROOT_OF_A_HALF) >> 23
    m = (bits - (power << 23)).view(np.float32)
    z = (m - 1) / (m + 1)
    radius: Array = np.sqrt(power.astype(np.float32) * -0.6931472 - _polynomial(_LOGARITHM, z * z) * z)
    return radius


def _polynomial(coefficients: tuple[float, ...], x: Array) -> Array:
    """Return a polynomial's values by Horner's rule. The coefficient of the highest power comes first."""
    total = x * coefficients[0]
    for coefficient in coefficients[1:-1]:
        total += coefficient
        total *= x
    total += coefficients[-1]
    return total
