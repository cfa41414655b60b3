"""What receivers, programs and precoders have in common."""


class Costed:
    def multiply_adds(self, method: str, antennas: int, symbols: int) -> float | tuple[float, float] | None:
        """The complex multiply-adds of one call of `method`, for the virtual clock. None has them counted.

        `symbols` is τu, or τd in a precoder. A pair gives first the work that needs nothing from another
        node, and then the work that does. A single number is all of the second kind.
        """
        return None
