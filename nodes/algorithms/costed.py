"""What receivers, programs and precoders have in common."""


class Costed:
    """An algorithm that may declare the cost of its methods, in place of the virtual clock's count."""

    def multiply_adds(self, method: str, antennas: int, symbols: int) -> float | tuple[float, float] | None:
        """Return the complex multiply-adds of one call of `method`, or None to have them counted.

        `symbols` is τu, or τd in a precoder. A pair gives first the work that needs nothing from another
        node, and then the work that does. A single number is all of the second kind.
        """
        return None
