"""Flags, made from the declarations of the settings, and their layout in `--help`."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from itertools import groupby, pairwise
from typing import Any, TypeVar

import click

from emulator.inputs.settings import DECLARED, DOWNLINK, FIELDS, RECEIVER, RESULTS, SECTIONS, Settings, flag
from emulator.inputs.spelling import number_text
from emulator.inputs.validation import choices, parts_of
from emulator.plan.algorithms import find_algorithm
from emulator.plan.parameters import declared_parameters
from emulator.wording.errors import InputError
from nodes.algorithms.catalogue import BUILT_IN, PRECODERS

F = TypeVar("F", bound=Callable[..., Any])

_FIRST = "Start here; most runs need no other flag"


class Number(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    """An int or a float, also with an exponent or a typographic minus."""

    name = "number"

    def __init__(self, kind: type) -> None:
        self._kind = click.types.convert_type(kind)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return self._kind.convert(number_text(value) if isinstance(value, str) else value, param, ctx)


INT, FLOAT = Number(int), Number(float)


class SectionedOption(click.Option):
    def __init__(self, *arguments: Any, section: str, **more: Any) -> None:
        super().__init__(*arguments, **more)
        self.section = section


class SectionedCommand(click.Command):
    """Lists its flags under their headings, and then the parameters of the receivers that it may run.

    The flags of the settings in `first` are taken out of their sections, and lead the list in that order.
    """

    def __init__(self, *arguments: Any, first: Sequence[str] = (), **more: Any) -> None:
        super().__init__(*arguments, **more)
        self._first = first

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        words = [part for word in args for part in word.split("=", 1)]
        ctx.meta["algos"] = [
            (word[2:], algo)
            for word, value in pairwise(words)
            if word in ("--algo", "--precoder")
            for algo in value.split(",")
        ]
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        def heading(option: click.Parameter) -> str:
            return _FIRST if option.name in self._first else getattr(option, "section", "Help")

        def place(option: click.Parameter) -> tuple[int, int]:
            return order.index(heading(option)), self._first.index(
                option.name
            ) if option.name in self._first else 0

        own = [heading(o) for o in self.params if heading(o) not in (*SECTIONS, "Help")]
        order = [_FIRST, *SECTIONS[:-1], *own, RESULTS, "Help"]
        for title, options in groupby(sorted(self.get_params(ctx), key=place), heading):
            with formatter.section(title):
                formatter.write_dl([entry for option in options if (entry := option.get_help_record(ctx))])
            if title == RECEIVER:
                with formatter.section("Parameters, and those of your own class if a flag names it"):
                    formatter.write_dl(_parameters(ctx.meta.get("algos", ())))


def option(section: str, *names: str, **more: Any) -> Callable[[F], F]:
    return click.option(*names, cls=SectionedOption, section=section, **more)


def list_option(section: str, *names: str, type: Any = click.STRING, **shown: Any) -> Callable[[F], F]:
    """A flag that takes values with commas between them, and may be repeated. Without any it is None."""

    def joined(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> list[Any] | None:
        return [
            type(word.strip(), param, ctx) for text in given for word in text.strip("[] ").split(",")
        ] or None

    return option(section, *names, multiple=True, callback=joined, **shown)


def setting_options(*names: str, listed: bool = False, but: Collection[str] = ()) -> Callable[[F], F]:
    """The flags of these settings. With `listed`, each numeric one takes a list."""

    def decorate(function: F) -> F:
        for name in reversed(names):
            function = function if name in but else _setting_option(name, listed)(function)
        return function

    return decorate


def algos_option(usual: Sequence[str]) -> Callable[[F], F]:
    text = f"Names or FILE.py:Class, as for launch, or all.  [default: {', '.join(usual)}]"
    return list_option(RECEIVER, "--algo", "algos", metavar="A,B,…", help=text)


def precoders_option(function: F) -> F:
    text = f"Add a downlink with each of these: {', '.join(PRECODERS)}, FILE.py:Class, or all."
    return list_option(DOWNLINK, "--precoder", "precoders", metavar="A,B,…", help=text)(function)


def results_options(function: F) -> F:
    as_json = option(
        RESULTS, "--json", "as_json", is_flag=True, help="Print one JSON document in place of the summary."
    )
    return setting_options("out", "overwrite")(as_json(function))


def worker_options(function: F) -> F:
    for name, kind, metavar, text in (
        ("--timeout-s", FLOAT, "S", "Longest wait for any drop.  [default: 600]"),
        ("--scheduler", str, "ADDRESS", "Run on this Dask cluster instead."),
        ("--workers", INT, "N", "Local processes.  [default: all cores]"),
    ):
        function = option("Workers", name, type=kind, metavar=metavar, help=text)(function)
    return results_options(function)


def used(flags: dict[str, Any]) -> dict[str, Any]:
    """Those that were given."""
    return {name: value for name, value in flags.items() if value is not None and value != ()}


def settings_from(flags: dict[str, Any]) -> Settings:
    return Settings(**used(flags))


def _setting_option(name: str, listed: bool) -> Callable[[F], F]:
    declared, kinds = DECLARED[name], set(parts_of(FIELDS[name].type))
    usual = FIELDS[name].default if declared.usual is None else declared.usual
    if bool in kinds and declared.metavar is None:  # some versions of NumPy count bool as ArrayLike
        spelling = flag(name).replace("--", "--no-") if usual else flag(name)
        return option(
            declared.section,
            spelling,
            name,
            is_flag=True,
            callback=lambda _, __, on: not usual if on else None,
            help=declared.help,
        )
    number = None if str in kinds else INT if int in kinds else FLOAT if float in kinds else None
    metavar = declared.metavar or "|".join(choices(name))
    text = declared.help + (
        f"  [default: {str(usual).removesuffix('.0')}]" if usual not in (None, ()) else ""
    )
    if listed and number:
        return list_option(declared.section, flag(name), name, type=number, metavar=f"{metavar},…", help=text)
    return option(
        declared.section,
        flag(name),
        name,
        type=number,
        multiple=declared.repeated,
        metavar=metavar,
        help=text,
    )


def _parameters(algos: Sequence[tuple[str, str]]) -> list[tuple[str, str]]:
    kinds = dict(BUILT_IN)
    for setting, algo in algos:
        with suppress(InputError):  # a run says what is wrong with it
            if (found := find_algorithm(algo, setting)).own:
                kinds[found.kind.__name__] = found.kind
    return [
        (f"{algo}.{name}", f"[default: {known.default}]")
        for algo, kind in kinds.items()
        for name, known in declared_parameters(kind).items()
    ]
