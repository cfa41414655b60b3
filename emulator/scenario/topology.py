"""Finding and reading topology files."""

import os
import re
import reprlib
import tomllib
import typing
from collections.abc import Collection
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
from nodes.algorithms.catalogue import BUILT_IN, ESTIMATORS, PRECODERS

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
    """A topology file that has been read and checked."""

    name: str
    """What the user called it: a shipped topology's name, or the path as typed."""
    path: Path
    content: TopologyFile

    def choose(self, settings: Settings, name: str) -> Any:
        """Return a setting as it was given, or else as this file has it, or else its usual value."""
        value = getattr(settings, name)
        if value is not None:
            return value
        table = getattr(self.content, DECLARED[name].table or "")
        return getattr(table, name)

    def keys_in(self, table: str) -> set[str]:
        """Return the keys of a table that the file states, and does not leave to their defaults."""
        return set(getattr(self.content, table).model_fields_set)

    def error(self, key: str, problem: str) -> InputError:
        """Return the error to raise for a problem with one of the file's keys."""
        return InputError(f"{self.name}: {key}: {problem}")


def shipped() -> dict[str, Path]:
    """Return the files of the topologies that come with the package, by name."""
    package = Path(__file__).parents[1]
    # A wheel has them inside the package; a checkout has them beside it.
    folder = package / "topologies" if (package / "topologies").is_dir() else package.parent / "topologies"
    return dict(sorted((path.stem, path) for path in folder.glob("*.toml")))


def load_topology(name: str | Path) -> Topology:
    """Read and check the shipped topology of that name, or else the file at that path."""
    if isinstance(name, str) and not os.path.isfile(name):
        name = canonical(name, shipped())
    path = _locate(name)
    document = _parse(name, read_text(path))
    try:
        content = TopologyFile.model_validate(document)
    except ValidationError as error:
        # A misspelt key comes first, since it also explains the key that is then missing.
        problems = sorted(
            error.errors(include_url=False), key=lambda problem: problem["type"] != "extra_forbidden"
        )
        lines = [f"{name}: {_explain(problem)}" for problem in problems[:_MOST_PROBLEMS_SHOWN]]
        raise InputError("\n".join(lines)) from None
    topology = Topology(str(name), path, content)
    _require_built_in(topology, "algo", "receiver", BUILT_IN)
    _require_built_in(topology, "precoder", "precoder", PRECODERS)
    _require_built_in(topology, "estimator", "estimator", ESTIMATORS)
    return topology


def _locate(name: str | Path) -> Path:
    """Return the path of a topology. Refuse a plain word that is neither a shipped one nor a file."""
    shipped_paths = shipped()
    if isinstance(name, str) and name in shipped_paths:
        return shipped_paths[name]
    path = Path(name)
    if re.fullmatch(r"[\w-]{0,100}", str(name)) and not path.is_file():
        raise InputError(
            f"there is no topology or file {str(name)!r}; {suggestion(str(name), shipped_paths)}"
        )
    return path


def _require_built_in(topology: Topology, key: str, kind: str, built_in: Collection[str]) -> None:
    """Raise an InputError if `key` in the [run] table names an algorithm that is not built in."""
    algo = topology.choose(Settings(), key)
    if algo is None or algo in built_in:
        return
    cure = f"a topology file cannot load code, so use --{key}" if ":" in algo else suggestion(algo, built_in)
    raise topology.error(f"run.{key}", f"{algo!r} is no built-in {kind}; {cure}")


def _refuse_deep_keys(name: str | Path, text: str) -> None:
    """Raise an InputError for a key of very many dotted parts.

    The time and memory that tomllib needs grow with the square of their number.
    """
    bare_text = _STRING_OR_COMMENT.sub(lambda match: "\n" * match[0].count("\n"), text)
    deep_key = _DEEP_KEY.search(bare_text)
    if deep_key:
        line = bare_text.count("\n", 0, deep_key.end()) + 1
        raise InputError(
            f"{name}, line {line}: a key has more than {_MOST_KEY_PARTS} dotted parts; "
            "a topology's have four at most"
        )


def _with_plain_minus_signs(text: str) -> str:
    """Return TOML text with a plain minus in its numbers. Strings and comments stay as they are."""
    return _TYPOGRAPHIC_MINUS.sub(lambda match: match[1] or "-", text)


def _parse(name: str | Path, text: str) -> dict[str, Any]:
    """Return the TOML document of a topology. Refuse bad syntax, and another format version."""
    _refuse_deep_keys(name, text)
    text = _with_plain_minus_signs(text)
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{name} is nested too deeply to be a topology") from None
    except ValueError as error:
        raise InputError(f"{name} is not valid TOML: {error}{_syntax_hint(text, str(error))}") from None
    version = document.get("format_version")
    if type(version) is int and version != FORMAT_VERSION:
        problem = f"{name}: format_version: this release reads version {FORMAT_VERSION}, not {version}"
        if version > FORMAT_VERSION:
            problem += "; upgrade stripe-emu"
        raise InputError(problem)
    return document


def _syntax_hint(text: str, error: str) -> str:
    """Return a clause that quotes the line of a TOML error, or "" if the error names none.

    It adds a cure where a word processor or a locale may have changed the line.
    """
    line_number = re.search(r"line (\d+)", error)
    if line_number is None:
        return ""
    line = text.split("\n")[int(line_number[1]) - 1].strip(" \t")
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
    """Return one of pydantic's complaints as "key: what is wrong", in the terms of the file."""
    place = problem["loc"]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part[:60]}" for part in place).lstrip(".")
    if problem["type"] == "extra_forbidden":
        return f"{key}: unknown key; {_cure_for_unknown_key(place)}"
    if problem["type"] == "missing":
        cure = f"; begin with {key} = {FORMAT_VERSION}" if "version" in key else ""
        return f"{key}: this is required{cure}"
    if problem["type"] == "model_type":
        heading = key if len(place) == 3 else place[0]
        return f"{key}: must be a table, begun by a line [{heading}]"
    rule = must(problem["msg"])
    if isinstance(problem["input"], dict | list):
        return f"{key}: {rule}"
    return f"{key}: {rule}, not {reprlib.repr(problem['input'])}"


def _cure_for_unknown_key(place: tuple[int | str, ...]) -> str:
    """Return the table in which a misplaced key belongs, or else the valid keys of its own table.

    `place` is the path of tables and indices that ends in the key.
    """
    key = place[-1]
    if place[0] == "hardware" and len(place) == 4:
        return suggestion(str(key), (LinkTable if place[1] == "links" else NodeTable).model_fields)
    models = {name: _table_model(field.annotation) for name, field in TopologyFile.model_fields.items()}
    valid_keys = {f"under [{name}]": list(model.model_fields) for name, model in models.items() if model}
    valid_keys["at the top of the file"] = list(models)
    right_sections = [section for section, keys in valid_keys.items() if key in keys]
    if right_sections:
        return f"it belongs {' or '.join(right_sections)}"
    section = f"under [{place[0]}]" if len(place) > 1 else "at the top of the file"
    return suggestion(str(key), valid_keys[section])


def _table_model(annotation: Any) -> type[BaseModel] | None:
    """Return the model of a field that is a table or a list of tables, and None for any other field."""
    arguments = typing.get_args(annotation)
    kind = arguments[0] if arguments else annotation
    return kind if isinstance(kind, type) and issubclass(kind, BaseModel) else None
