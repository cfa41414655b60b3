"""Turns words and numbers as people type them, or paste them from a paper, into the program's spelling.

A function that takes a value of any type returns what it does not understand unchanged, for validation to
refuse.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from emulator.wording.errors import InputError
from nodes.algorithms.catalogue import BUILT_IN, ESTIMATORS, PRECODERS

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
    """Return the text stripped, with typographic dashes and spaces made plain and invisible ones gone."""
    return text.translate(_DASHES).strip()


def number_text(text: str) -> str:
    """Return a number's text as `int` or `float` can read it.

    It gets a plain minus, and a whole number loses its exponent or its point: "1e3" becomes "1000".
    """
    text = plain_dashes(text)
    if re.fullmatch(r"[-+]?[0-9]{1,20}(\.[0-9]{0,20})?([eE]\+?[0-9]{1,2})?", text):
        exact = Fraction(text)
        return str(exact.numerator) if exact.denominator == 1 else text
    return text


def _comparison_key(word: str) -> str:
    """Return the form that all spellings of a word share, such as "16qam" for "QAM-16"."""
    key = re.sub(r"[-_ ]", "", plain_dashes(word).lower()).replace("ised", "ized")
    key = re.sub(r"^qam([0-9]+)$", r"\1qam", key)
    return _SYNONYMS.get(key, key)


def canonical(word: str, valid: Iterable[str]) -> str:
    """Return the valid word that differs from `word` only in case, hyphens or spelling, or else `word`."""
    key = _comparison_key(word)
    return next((candidate for candidate in valid if _comparison_key(candidate) == key), word)


def algo(value: Any) -> Any:
    """Return a built-in receiver's name in its proper spelling."""
    return canonical(value.strip(), BUILT_IN) if isinstance(value, str) else value


def precoder(value: Any) -> Any:
    """Return a built-in precoder's name in its proper spelling."""
    return canonical(value.strip(), PRECODERS) if isinstance(value, str) else value


def estimator(value: Any) -> Any:
    """Return a built-in estimator's name in its proper spelling."""
    return canonical(value.strip(), ESTIMATORS) if isinstance(value, str) else value


def wire(value: Any) -> Any:
    """Return a number format's name in its proper spelling."""
    formats = ("f64", "f32", "f16", *(f"bfp{bits}" for bits in range(4, 17)))
    return canonical(value, formats) if isinstance(value, str) else value


def joined(value: Any) -> Any:
    """Return a list as the text "a,b", and a dict as "a=1,b=2"."""
    if isinstance(value, Mapping):
        value = [f"{key}={entry}" for key, entry in value.items()]
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else value


def keys(value: Any) -> Any:
    """Return a table, or several texts, as the one text "a=1,b=2/3". True stands for an empty table."""
    if isinstance(value, Mapping):
        value = {key: "/".join(map(str, listed(entry))) for key, entry in value.items()}
    return "" if value is True else joined(value)


def order(value: Any) -> Any:
    """Return an order of the APs as lower-case text without brackets, also if it was given as a list."""
    text = joined(value)
    return text.strip("[]() ").lower() if isinstance(text, str) else text


def listed(value: Any) -> Any:
    """Return the value as a list. A single entry, text or dict stands for a list of one."""
    single = isinstance(value, str | Mapping) or getattr(value, "ndim", None) == 0
    return list(value) if isinstance(value, Iterable) and not single else [value]


def assignments(value: Any) -> Any:
    """Return texts such as "a=1" and "b=2,3,c=4" as a dict. A name with several values gets their list."""
    if not all(isinstance(text, str) for text in listed(value)):
        return value
    values_by_name: dict[str, list[str]] = {}
    for text in listed(value):
        for entry in re.split(r",(?=[^,=]*=)", text):
            name, equals, values = entry.partition("=")
            if not equals:
                raise InputError(f"--param takes NAME=VALUE, not {entry!r}")
            values_by_name.setdefault(name.strip(), []).extend(word.strip() for word in values.split(","))
    return {name: values if len(values) > 1 else values[0] for name, values in values_by_name.items()}


def wires(names: str | Sequence[str]) -> list[str]:
    """Return the names of number formats without duplicates, and with a range such as bfp6-10 spelt out."""
    formats = []
    for word in listed(names):
        ends = re.fullmatch(r"bfp[- ]?([0-9]{1,2}) *- *(?:bfp)?([0-9]{1,2})", plain_dashes(str(word)).lower())
        if ends:
            fewest_bits, most_bits = sorted(map(int, ends.groups()))
            formats += [f"bfp{bits}" for bits in range(fewest_bits, most_bits + 1)]
        else:
            formats.append(wire(word))
    return list(dict.fromkeys(formats))
