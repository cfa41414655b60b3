"""The covariance that an AP would measure from a few realisations of its channels."""

import numpy as np

from emulator.scenario.propagation import square_root
from emulator.scenario.streams import complex_normal
from nodes.arrays import Array, adjoint, hermitian_part


def sample_covariance(R: Array, samples: int, rng: np.random.Generator) -> Array:
    """Return the mean of hhᴴ over so many independent h ~ CN(0, R), for each matrix of R [..., N, N].

    The sum is drawn at once, by Bartlett's decomposition, so that the time does not grow with `samples`.
    """
    antennas = R.shape[-1]
    rank = min(samples, antennas)
    triangle = np.tril(complex_normal(rng, (*R.shape[:-1], rank)), -1)
    columns = np.arange(rank)
    triangle[..., columns, columns] = np.sqrt(rng.gamma(samples - columns, size=(*R.shape[:-2], rank)))
    coloured = square_root(R) @ triangle
    return hermitian_part(coloured @ adjoint(coloured) / samples)
