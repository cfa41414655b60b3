"""Finding and reading topology files."""

import os
import re
import reprlib
import tomllib
import typing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from emulator.inputs.settings import DECLARED, Settings
from emulator.inputs.spelling import canonical
from emulator.inputs.validation import must
from emulator.scenario.schema import FORMAT_VERSION, LinkTable, NodeTable, TopologyFile
from emulator.scenario.textfile import read_text
from emulator.wording.errors import InputError, suggestion
from nodes.algorithms.catalogue import BUILT_IN, PRECODERS

_MOST_PROBLEMS_SHOWN = 6
_MOST_KEY_PARTS = 16
# A string that never ends matches too, or the search would begin again at each of its quotes.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'[^'\n]*+'?|#[^\n]*+",
    re.DOTALL,
)
_DEEP_KEY = re.compile(rf"(?:\.[^.,=\n\[\]{{}}]*+){{{_MOST_KEY_PARTS}}}")
_TYPOGRAPHIC_MINUS = re.compile(rf"({_STRING_OR_COMMENT.pattern})|[−–](?=[0-9])", re.DOTALL)


@dataclass(frozen=True)
class Topology:
    """`name` is what the user called it: a shipped topology's name, or the path as typed."""

    name: str
    path: Path
    content: TopologyFile

    @property
    def bandwidth_mhz(self) -> float:
        radio: Any = self.content.radio
        return float(radio.bandwidth_mhz)

    def choose(self, settings: Settings, name: str) -> Any:
        """A setting as it was given, or else as this file has it, or else its usual value."""
        value = getattr(settings, name)
        return getattr(getattr(self.content, DECLARED[name].table or ""), name) if value is None else value

    def keys_in(self, table: str) -> set[str]:
        """Those that the file states."""
        return set(getattr(self.content, table).model_fields_set)

    def error(self, key: str, problem: str) -> InputError:
        return InputError(f"{self.name}: {key}: {problem}")


def shipped() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    # A wheel has them inside the package; a checkout has them beside it.
    folder = package / "topologies" if (package / "topologies").is_dir() else package.parent / "topologies"
    return dict(sorted((path.stem, path) for path in folder.glob("*.toml")))


def load_topology(name: str | Path) -> Topology:
    """A shipped topology by its name, or else the file at that path."""
    if isinstance(name, str) and not os.path.isfile(name):
        name = canonical(name, shipped())
    path = shipped().get(name) if isinstance(name, str) else None
    if path is None:
        path = Path(name)
        if re.fullmatch(r"[\w-]{0,100}", str(name)) and not path.is_file():
            raise InputError(
                f"there is no topology or file {str(name)!r}; {suggestion(str(name), shipped())}"
            )
    document = _parse(name, read_text(path))
    try:
        content = TopologyFile.model_validate(document)
    except ValidationError as error:
        # A misspelt key comes first, since it also explains the key that is then missing.
        found = sorted(
            error.errors(include_url=False), key=lambda problem: problem["type"] != "extra_forbidden"
        )
        raise InputError("\n".join(f"{name}: {_explain(p)}" for p in found[:_MOST_PROBLEMS_SHOWN])) from None
    topology = Topology(str(name), path, content)
    for key, kind, known in (("algo", "receiver", BUILT_IN), ("precoder", "precoder", PRECODERS)):
        if (algo := topology.choose(Settings(), key)) is not None and algo not in known:
            cure = (
                f"a topology file cannot load code, so use --{key}"
                if ":" in algo
                else suggestion(algo, known)
            )
            raise topology.error(f"run.{key}", f"{algo!r} is no built-in {kind}; {cure}")
    return topology


def _screened(name: str | Path, text: str) -> str:
    """With plain minus signs in its numbers. A key of very many parts is refused, since tomllib's time and
    memory grow with the square of their number.
    """
    if deep := _DEEP_KEY.search(bare := _STRING_OR_COMMENT.sub(lambda s: "\n" * s[0].count("\n"), text)):
        line = bare.count("\n", 0, deep.end()) + 1
        raise InputError(
            f"{name}, line {line}: a key has more than {_MOST_KEY_PARTS} dotted parts; "
            "a topology's have four at most"
        )
    return _TYPOGRAPHIC_MINUS.sub(lambda found: found[1] or "-", text)


def _parse(name: str | Path, text: str) -> dict[str, Any]:
    text = _screened(name, text)
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{name} is nested too deeply to be a topology") from None
    except ValueError as error:
        raise InputError(f"{name} is not valid TOML: {error}{_hint(text, str(error))}") from None
    version = document.get("format_version")
    if type(version) is int and version != FORMAT_VERSION:
        raise InputError(
            f"{name}: format_version: this release reads version {FORMAT_VERSION}, not {version}"
            + ("; upgrade stripe-emu" if version > FORMAT_VERSION else "")
        )
    return document


def _hint(text: str, error: str) -> str:
    """The line that TOML stumbled on, and what a word processor or a locale may have done to it."""
    where = re.search(r"line (\d+)", error)
    if where is None:
        return ""
    line = text.split("\n")[int(where[1]) - 1].strip(" \t")
    for pattern, cure in (
        (r"[“”‘’]", "; use straight quotes"),
        (r"[−–]", "; use a plain minus sign"),
        (r"[\xa0\u200b\u202f]", "; it holds an invisible character"),
        (r"=\s*-?\d+,\d", "; use a decimal point"),
        (r'"[^"]*\\', "; write paths with /"),
    ):
        if re.search(pattern, line):
            return f", in {line[:80]!r}{cure}"
    return f", in {line[:80]!r}"


def _explain(problem: ErrorDetails) -> str:
    place = problem["loc"]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part[:60]}" for part in place).lstrip(".")
    if problem["type"] == "extra_forbidden":
        return f"{key}: unknown key; {_cure(place)}"
    if problem["type"] == "missing":
        return f"{key}: this is required" + (
            f"; begin with {key} = {FORMAT_VERSION}" if "version" in key else ""
        )
    if problem["type"] == "model_type":
        return f"{key}: must be a table, begun by a line [{key if len(place) == 3 else place[0]}]"
    text = must(problem["msg"])
    return (
        f"{key}: {text}"
        if isinstance(problem["input"], dict | list)
        else f"{key}: {text}, not {reprlib.repr(problem['input'])}"
    )


def _cure(place: tuple[int | str, ...]) -> str:
    tables = {name: _table(field.annotation) for name, field in TopologyFile.model_fields.items()}
    keys = {f"under [{name}]": list(table.model_fields) for name, table in tables.items() if table}
    keys["at the top of the file"] = list(tables)
    if place[0] == "hardware" and len(place) == 4:
        return suggestion(str(place[-1]), (LinkTable if place[1] == "links" else NodeTable).model_fields)
    here = f"under [{place[0]}]" if len(place) > 1 else "at the top of the file"
    homes = [home for home, valid in keys.items() if place[-1] in valid]
    return f"it belongs {' or '.join(homes)}" if homes else suggestion(str(place[-1]), keys[here])


def _table(annotation: Any) -> type[BaseModel] | None:
    inner = (*typing.get_args(annotation), annotation)[0]
    return inner if isinstance(inner, type) and issubclass(inner, BaseModel) else None
