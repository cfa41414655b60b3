"""A node's linear map for one block, as a receiver defines it."""

from collections.abc import Sequence
from dataclasses import dataclass

from nodes.algorithms.base import InnovationForm, Receiver, Side
from nodes.arrays import Array
from nodes.products import correct, multiply


@dataclass(slots=True)
class Combiner:
    """A node's map for one block: output = Σ_i gains[i] · input_i + B · y.

    A gain of None is the identity, and with a B of None the node has no samples y.
    """

    gains: Sequence[Array | None]
    B: Array | None
    H_hat: Array | None = None
    """It is given where there is one input with the gain I − B Ĥ, which is quicker to apply as such."""

    def apply(self, inputs: Sequence[Array], y: Array | None = None) -> Array:
        """Return the output in the plain way, which takes batches and which the virtual clock counts."""
        if self.H_hat is not None and self.B is not None and y is not None:
            terms = [inputs[0], self.B @ (y - self.H_hat @ inputs[0])]
        else:
            terms = [x if gain is None else gain @ x for gain, x in zip(self.gains, inputs, strict=True)]
            if self.B is not None and y is not None:
                terms.append(self.B @ y)
        return sum(terms[1:], terms[0])

    def apply_in_place(self, inputs: Sequence[Array], y: Array | None) -> Array:
        """Return the output for complex [chunks, rows, columns]. It may take the first input's memory."""
        if self.H_hat is not None and self.B is not None and y is not None:
            correct(inputs[0], self.H_hat, self.B, y)
            return inputs[0]
        terms = list(zip(self.gains, inputs, strict=True))
        if self.B is not None and y is not None:
            terms.append((self.B, y))
        (gain, x), *others = terms
        output = x if gain is None else multiply(gain, x)
        for gain, x in others:
            if gain is None:
                output += x
            else:
                multiply(gain, x, output, add=True)
        return output

    def of(self, block: int) -> "Combiner":
        """Return one block's map, from a combiner that was formed for several along its first axis."""
        B, H_hat, *gains = (
            matrix if matrix is None or matrix.ndim == 2 else matrix[block]
            for matrix in (self.B, self.H_hat, *self.gains)
        )
        return Combiner(gains, B, H_hat)


def ap_combiner(
    receiver: Receiver, H_hat: Array, Sigma: Array, sides: Sequence[Side]
) -> tuple[Combiner, Side]:
    """Return an AP's map and its outgoing side information, given that of each incoming link."""
    weights, side = _join(receiver, sides)
    A, B, side = receiver.update(H_hat, Sigma, side)
    antennas, ues = H_hat.shape[-2:]
    by_innovation = isinstance(receiver, InnovationForm) and len(sides) == 1 and antennas < ues
    return Combiner([product(A, W) for W in weights], B, H_hat if by_innovation else None), side


def cpu_combiner(receiver: Receiver, sides: Sequence[Side]) -> tuple[Combiner, Side]:
    """Return the CPU's map, and the side information of the whole network."""
    weights, side = _join(receiver, sides)
    last = receiver.finish(side)
    return Combiner([product(last, W) for W in weights], None), side


def _join(receiver: Receiver, sides: Sequence[Side]) -> tuple[Sequence[Array | None], Side]:
    """Return a weight for each incoming link and their joint side information, for any number of links."""
    if not sides:
        return [], receiver.start()
    if len(sides) == 1:
        return [None], sides[0]
    return receiver.merge(sides)


def product(left: Array | None, right: Array | None) -> Array | None:
    """Return the product of two matrices, where None stands for the identity."""
    if left is None or right is None:
        return right if left is None else left
    matrix: Array = left @ right
    return matrix
