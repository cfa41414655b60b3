"""What is said about a file: notes, warnings and refusals, with the settings that would cure them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from emulator.wording.errors import InputError

Cure = dict[str, str | float]
"""New values for fields of `Settings`, which would remove a refusal or a warning.

Its `vars` add to those already given. An empty `vars` or `axes` asks for a guess.
"""

_MOST_LISTED = 8


class FileError(InputError):
    """A refusal of a channel file. Its keywords are the settings that may cure it."""

    def __init__(self, text: str, **cure: str | float) -> None:
        super().__init__(text)
        self.cure: Cure = cure


@dataclass
class Remarks:
    """The notes and warnings about one reading of a file, each of which is kept once."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    cures: list[Cure] = field(default_factory=list)
    """The cure of each warning, which is empty where none is known."""

    def note(self, text: str) -> None:
        """Add a note on how the file was understood."""
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str, **cure: str | float) -> None:
        """Add a warning. The keywords are the settings that would cure it."""
        if text not in self.warnings:
            self.warnings.append(text)
            self.cures.append(cure)


def shape_text(shape: Sequence[int]) -> str:
    """Return a shape as text, such as "4×10×200"."""
    return "×".join(map(str, shape)) or "one number"


def short_list(words: Iterable[object]) -> str:
    """Return the first few words with commas between them, and the number of the others."""
    texts = list(map(str, words))
    text = ", ".join(texts[:_MOST_LISTED])
    if len(texts) > _MOST_LISTED:
        text += f" and {len(texts) - _MOST_LISTED:,} more"
    return text
