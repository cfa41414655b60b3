"""Words and numbers as people type them, or paste them from a paper, put as the program has them."""

import re
from collections.abc import Iterable
from fractions import Fraction

from nodes.algorithms.catalogue import BUILT_IN

_DASHES = str.maketrans(
    dict.fromkeys("−–—‐‑‒－", "-") | dict.fromkeys("\xa0\u202f\u2009", " ") | {"\u200b": None, "\ufeff": None}
)
_SYNONYMS = {
    "4qam": "qpsk",
    "fp16": "f16",
    "fp32": "f32",
    "fp64": "f64",
    "float16": "f16",
    "float32": "f32",
    "float64": "f64",
}


def plain_dashes(text: str) -> str:
    return text.translate(_DASHES).strip()


def number_text(text: str) -> str:
    """For `int` or `float`: with a plain minus, and without the exponent or the point of a whole number."""
    text = plain_dashes(text)
    if re.fullmatch(r"[-+]?[0-9]{1,20}(\.[0-9]{0,20})?([eE]\+?[0-9]{1,2})?", text):
        exact = Fraction(text)
        return str(exact.numerator) if exact.denominator == 1 else text
    return text


def _bare(word: str) -> str:
    bare = re.sub(r"[-_ ]", "", plain_dashes(word).lower()).replace("ised", "ized")
    bare = re.sub(r"^qam([0-9]+)$", r"\1qam", bare)
    return _SYNONYMS.get(bare, bare)


def canonical(word: str, valid: Iterable[str]) -> str:
    """The valid word that differs from this one only in case, hyphens or spelling; or else this one."""
    bare = _bare(word)
    return next((known for known in valid if _bare(known) == bare), word)


def canonical_algo(algo: str) -> str:
    return canonical(algo.strip(), BUILT_IN)


def canonical_wire(wire: str) -> str:
    return canonical(wire, ("f64", "f32", "f16", *(f"bfp{bits}" for bits in range(4, 17))))


def canonical_order(order: str) -> str:
    return order.strip("[]() ").lower()
