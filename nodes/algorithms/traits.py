"""The record of an algorithm: what the rest of the project needs to know of it, in place of its class."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Traits:
    """What an algorithm does on the stripe, and what is known of it in closed form."""

    linear: bool
    """It is one matrix on the uplink's samples, so the paper's propositions predict its SE."""

    raw_samples: bool
    """The APs forward their samples, and the CPU estimates the channels."""

    two_way: bool
    """It sends messages outward too."""

    pipelined: bool
    """An AP can pass a symbol on before it has the next."""

    equals_lmmse: bool
    """Over exact links its estimate is that of centralised LMMSE."""
