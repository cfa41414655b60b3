"""Words and numbers as people type them, or paste them from a paper, put as the program has them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from emulator.wording.errors import InputError
from nodes.algorithms.catalogue import BUILT_IN, PRECODERS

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


def algo(value: Any) -> Any:
    return canonical(value.strip(), BUILT_IN) if isinstance(value, str) else value


def precoder(value: Any) -> Any:
    return canonical(value.strip(), PRECODERS) if isinstance(value, str) else value


def wire(value: Any) -> Any:
    formats = ("f64", "f32", "f16", *(f"bfp{bits}" for bits in range(4, 17)))
    return canonical(value, formats) if isinstance(value, str) else value


def joined(value: Any) -> Any:
    """A list or a dict as text with commas."""
    if isinstance(value, Mapping):
        value = [f"{key}={entry}" for key, entry in value.items()]
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else value


def order(value: Any) -> Any:
    return text.strip("[]() ").lower() if isinstance(text := joined(value), str) else text


def listed(value: Any) -> Any:
    """Let one entry stand for a list of one."""
    single = isinstance(value, str | Mapping) or getattr(value, "ndim", None) == 0
    return list(value) if isinstance(value, Iterable) and not single else [value]


def assignments(value: Any) -> Any:
    """Texts such as "a=1" and "b=2,3,c=4" as a dict. A name with several values gets the list of them."""
    if not all(isinstance(text, str) for text in listed(value)):
        return value
    found: dict[str, list[str]] = {}
    for text in listed(value):
        for entry in re.split(r",(?=[^,=]*=)", text):
            name, equals, values = entry.partition("=")
            if not equals:
                raise InputError(f"--param takes NAME=VALUE, not {entry!r}")
            found.setdefault(name.strip(), []).extend(word.strip() for word in values.split(","))
    return {name: values if len(values) > 1 else values[0] for name, values in found.items()}


def wires(names: str | Sequence[str]) -> list[str]:
    """With a range such as bfp6-10 spelt out."""
    formats = []
    for word in listed(names):
        ends = re.fullmatch(r"bfp[- ]?([0-9]{1,2}) *- *(?:bfp)?([0-9]{1,2})", plain_dashes(str(word)).lower())
        least, most = sorted(map(int, ends.groups())) if ends else (1, 0)
        formats += [f"bfp{bits}" for bits in range(least, most + 1)] or [wire(word)]
    return list(dict.fromkeys(formats))
