"""Finding and reading topology files."""

import re
import tomllib
import typing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from emulator.errors import InputError, suggestion
from emulator.scenario.schema import FORMAT_VERSION, TopologyFile
from emulator.scenario.textfile import read_text
from emulator.settings import must
from nodes.receivers.catalogue import BUILT_IN

_MOST_PROBLEMS_SHOWN = 6


@dataclass(frozen=True)
class Topology:
    """`name` is what the user called it: a shipped topology's name, or the path as typed."""

    name: str
    path: Path
    content: TopologyFile

    def error(self, key: str, problem: str) -> InputError:
        return InputError(f"{self.name}: {key}: {problem}")


def shipped() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    # A wheel has them inside the package; a checkout has them beside it.
    folder = package / "topologies" if (package / "topologies").is_dir() else package.parent / "topologies"
    return dict(sorted((path.stem, path) for path in folder.glob("*.toml")))


def load_topology(name: str | Path) -> Topology:
    """A shipped topology by its name, or else the file at that path."""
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
        found = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise InputError("\n".join(f"{name}: {_explain(p)}" for p in found[:_MOST_PROBLEMS_SHOWN])) from None
    topology = Topology(str(name), path, content)
    if (algo := content.run.algo) not in BUILT_IN:
        cure = (
            "a topology file cannot load code, so use --algo" if ":" in algo else suggestion(algo, BUILT_IN)
        )
        raise topology.error("run.algo", f"{algo!r} is no built-in receiver; {cure}")
    return topology


def _parse(name: str | Path, text: str) -> dict[str, Any]:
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
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
    if problem["type"] == "extra_forbidden":
        return f"{key}: unknown key; {_cure(place)}"
    if problem["type"] == "missing":
        return f"{key}: this is required" + (
            f"; begin with {key} = {FORMAT_VERSION}" if "version" in key else ""
        )
    if problem["type"] == "model_type":
        return f"{key}: must be a table, begun by a line [{place[0]}]"
    text = must(problem["msg"])
    return (
        f"{key}: {text}"
        if isinstance(problem["input"], dict | list)
        else f"{key}: {text}, not {problem['input']!r}"
    )


def _cure(place: tuple[int | str, ...]) -> str:
    tables = {name: _table(field.annotation) for name, field in TopologyFile.model_fields.items()}
    keys = {f"under [{name}]": list(table.model_fields) for name, table in tables.items() if table}
    keys["at the top of the file"] = list(tables)
    here = f"under [{place[0]}]" if len(place) > 1 else "at the top of the file"
    homes = [home for home, valid in keys.items() if place[-1] in valid]
    return f"it belongs {' or '.join(homes)}" if homes else suggestion(str(place[-1]), keys[here])


def _table(annotation: Any) -> type[BaseModel] | None:
    inner = (*typing.get_args(annotation), annotation)[0]
    return inner if isinstance(inner, type) and issubclass(inner, BaseModel) else None
