"""A node's linear map for one block, as a receiver defines it."""

from collections.abc import Sequence
from dataclasses import dataclass

from nodes.algorithms.base import InnovationForm, Receiver, Side
from nodes.arrays import Array
from nodes.products import correct, multiply


@dataclass(slots=True)
class Combiner:
    """output = Σ_i gains[i] · input_i + B · y, where None is the identity for a gain, and nothing for B."""

    gains: Sequence[Array | None]
    B: Array | None
    H_hat: Array | None = None
    """Given where there is one input, whose gain is I − B Ĥ."""

    def apply(self, inputs: Sequence[Array], y: Array | None = None) -> Array:
        """The plain form, which also takes batches, and which the virtual clock counts."""
        if self.H_hat is not None and self.B is not None and y is not None:
            terms = [inputs[0], self.B @ (y - self.H_hat @ inputs[0])]
        else:
            terms = [x if gain is None else gain @ x for gain, x in zip(self.gains, inputs, strict=True)]
            if self.B is not None and y is not None:
                terms.append(self.B @ y)
        return sum(terms[1:], terms[0])

    def apply_in_place(self, inputs: Sequence[Array], y: Array | None) -> Array:
        """The same on complex [chunks, rows, columns]. The output may take the first input's memory."""
        if self.H_hat is not None and self.B is not None and y is not None:
            correct(inputs[0], self.H_hat, self.B, y)
            return inputs[0]
        terms = [*zip(self.gains, inputs, strict=True)]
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
        """One block's map, from a combiner that was formed for several along its first axis."""
        B, H_hat, *gains = (
            matrix if matrix is None or matrix.ndim == 2 else matrix[block]
            for matrix in (self.B, self.H_hat, *self.gains)
        )
        return Combiner(gains, B, H_hat)


def ap_combiner(
    receiver: Receiver, H_hat: Array, Sigma: Array, sides: Sequence[Side]
) -> tuple[Combiner, Side]:
    """An AP's map and outgoing side information, given one `sides` entry for each incoming link."""
    weights, side = _join(receiver, sides)
    A, B, side = receiver.update(H_hat, Sigma, side)
    correcting = (
        isinstance(receiver, InnovationForm) and len(sides) == 1 and H_hat.shape[-2] < H_hat.shape[-1]
    )
    return Combiner([product(A, W) for W in weights], B, H_hat if correcting else None), side


def cpu_combiner(receiver: Receiver, sides: Sequence[Side]) -> tuple[Combiner, Side]:
    """The CPU's map, and the side information of the whole network."""
    weights, side = _join(receiver, sides)
    last = receiver.finish(side)
    return Combiner([product(last, W) for W in weights], None), side


def _join(receiver: Receiver, sides: Sequence[Side]) -> tuple[Sequence[Array | None], Side]:
    if not sides:
        return [], receiver.start()
    if len(sides) == 1:
        return [None], sides[0]
    return receiver.merge(sides)


def product(left: Array | None, right: Array | None) -> Array | None:
    """None is the identity."""
    if left is None or right is None:
        return right if left is None else left
    both: Array = left @ right
    return both
