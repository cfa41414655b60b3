"""Small matrices on long rows of symbols [chunks, rows, columns], worked out in place."""

import numpy as np

from nodes.arrays import Array
from nodes.kernel import KERNEL, Kernel


def multiply(
    M: Array, x: Array, out: Array | None = None, *, add: bool = False, kernel: Kernel | None = KERNEL
) -> Array:
    """M x, written to the complex array `out` or added to it."""
    out = np.empty((len(x), len(M), x.shape[2]), complex) if out is None else out
    if not (kernel and kernel.multiply(M, x, out, add)):
        if add:
            out += M @ x
        else:
            np.matmul(M, x, out=out)
    return out


def correct(s: Array, H_hat: Array, B: Array, y: Array, kernel: Kernel | None = KERNEL) -> None:
    """s += B (y − Ĥ s)."""
    if not (kernel and kernel.correct(H_hat, B, s, y)):
        surprise = H_hat @ s
        s += B @ np.subtract(y, surprise, out=surprise)
