"""Small matrices on long rows of symbols [chunks, rows, columns], worked out in place."""

import numpy as np

from nodes.arrays import Array
from nodes.kernel import KERNEL, Kernel


def multiply(
    M: Array, x: Array, out: Array | None = None, *, add: bool = False, kernel: Kernel | None = KERNEL
) -> Array:
    """Return the product M x for each chunk of x. It is written to the complex `out`, or with `add` added."""
    if out is None:
        out = np.empty((len(x), len(M), x.shape[2]), complex)
    if not (kernel and kernel.multiply(M, x, out, add)):
        if add:
            out += M @ x
        else:
            np.matmul(M, x, out=out)
    return out


def correct(s: Array, H_hat: Array, B: Array, y: Array, kernel: Kernel | None = KERNEL) -> None:
    """Update the estimates s in place by an AP's samples y: s += B (y − Ĥ s)."""
    if not (kernel and kernel.correct(H_hat, B, s, y)):
        innovation = H_hat @ s
        s += B @ np.subtract(y, innovation, out=innovation)
