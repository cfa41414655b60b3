"""What is said about a file: notes, warnings and refusals, with the settings that would cure them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from emulator.wording.errors import InputError

Cure = dict[str, str | float]
"""Fields of `Settings`. Its `vars` add to those already given."""

_MOST_LISTED = 8


class FileError(InputError):
    def __init__(self, text: str, **cure: str | float) -> None:
        super().__init__(text)
        self.cure: Cure = cure


@dataclass
class Remarks:
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    cures: list[Cure] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str, **cure: str | float) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
            self.cures.append(cure)


def shape_text(shape: Sequence[int]) -> str:
    return "×".join(map(str, shape)) or "one number"


def some(words: Iterable[object]) -> str:
    listed = list(map(str, words))
    more = len(listed) - _MOST_LISTED
    return ", ".join(listed[:_MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")
