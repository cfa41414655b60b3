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
from nodes.algorithms.catalogue import BUILT_IN, PRECODERS, SLOTS

F = TypeVar("F", bound=Callable[..., Any])

_FIRST_SECTION = "Start here; most runs need no other flag"


class Number(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    """The type of a flag that takes an int or a float, also with an exponent or a typographic minus."""

    name = "number"

    def __init__(self, kind: type) -> None:
        self._kind = click.types.convert_type(kind)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return self._kind.convert(number_text(value) if isinstance(value, str) else value, param, ctx)


INT = Number(int)
FLOAT = Number(float)


class SectionedOption(click.Option):
    """A flag that knows the section of `--help` in which it is listed."""

    def __init__(self, *arguments: Any, section: str, **more: Any) -> None:
        super().__init__(*arguments, **more)
        self.section = section


class SectionedCommand(click.Command):
    """A command whose `--help` lists its flags in sections, with the parameters of its receivers.

    The flags of the settings in `first` are taken out of their sections, and lead the list in that order.
    """

    def __init__(self, *arguments: Any, first: Sequence[str] = (), **more: Any) -> None:
        super().__init__(*arguments, **more)
        self._first = first

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Note the algorithms on the command line for `--help`, and then parse it as usual."""
        words = [part for word in args for part in word.split("=", 1)]
        ctx.meta["algos"] = [
            (word[2:], algo)
            for word, value in pairwise(words)
            if word.startswith("--") and word[2:] in SLOTS
            for algo in value.split(",")
        ]
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write the flags section by section. The command's own sections come just before the results'."""
        extra_sections = [
            section for section in map(self._section, self.params) if section not in (*SECTIONS, "Help")
        ]
        section_order = [_FIRST_SECTION, *SECTIONS[:-1], *extra_sections, RESULTS, "Help"]

        def rank(option: click.Parameter) -> tuple[int, int]:
            place_in_section = self._first.index(option.name) if option.name in self._first else 0
            return section_order.index(self._section(option)), place_in_section

        for section, options in groupby(sorted(self.get_params(ctx), key=rank), self._section):
            records = [option.get_help_record(ctx) for option in options]
            with formatter.section(section):
                formatter.write_dl([record for record in records if record])
            if section == RECEIVER:
                with formatter.section("Parameters, and those of your own class if a flag names it"):
                    formatter.write_dl(_parameter_help(ctx.meta.get("algos", ())))

    def _section(self, option: click.Parameter) -> str:
        """Return the heading under which a flag is listed."""
        return _FIRST_SECTION if option.name in self._first else getattr(option, "section", "Help")


def option(section: str, *names: str, **more: Any) -> Callable[[F], F]:
    """Return the decorator for a flag that `--help` lists in that section."""
    return click.option(*names, cls=SectionedOption, section=section, **more)


def list_option(section: str, *names: str, type: Any = click.STRING, **more: Any) -> Callable[[F], F]:
    """Return the decorator for a flag that takes values with commas between them, and may be repeated.

    The command gets the list of all values, or None if the flag is not given.
    """

    def parse(ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> list[Any] | None:
        words = [word.strip() for text in texts for word in text.strip("[] ").split(",")]
        return [type(word, param, ctx) for word in words] or None

    return option(section, *names, multiple=True, callback=parse, **more)


def setting_options(*names: str, listed: bool = False, but: Collection[str] = ()) -> Callable[[F], F]:
    """Return a decorator that adds the flags of these settings, except those in `but`.

    With `listed`, each numeric one takes a list.
    """

    def decorate(function: F) -> F:
        for name in reversed(names):
            if name not in but:
                function = _setting_option(name, listed)(function)
        return function

    return decorate


def algos_option(usual: Sequence[str]) -> Callable[[F], F]:
    """Return the decorator for an --algo that takes a list, and has the default `usual`."""
    text = f"Names or FILE.py:Class, as for launch, or all.  [default: {', '.join(usual)}]"
    return list_option(RECEIVER, "--algo", "algos", metavar="A,B,…", help=text)


def precoders_option(function: F) -> F:
    """Add a --precoder that takes a list to a command."""
    text = f"Add a downlink with each of these: {', '.join(PRECODERS)}, FILE.py:Class, or all."
    return list_option(DOWNLINK, "--precoder", "precoders", metavar="A,B,…", help=text)(function)


def results_options(function: F) -> F:
    """Add --out, --overwrite and --json to a command."""
    as_json = option(
        RESULTS, "--json", "as_json", is_flag=True, help="Print one JSON document in place of the summary."
    )
    return setting_options("out", "overwrite")(as_json(function))


def worker_options(function: F) -> F:
    """Add the flags for a sweep's workers to a command, and those for its results."""
    for name, kind, metavar, text in (
        ("--timeout-s", FLOAT, "S", "Longest wait for any drop.  [default: 600]"),
        ("--scheduler", str, "ADDRESS", "Run on this Dask cluster instead."),
        ("--workers", INT, "N", "Local processes.  [default: all cores]"),
    ):
        function = option("Workers", name, type=kind, metavar=metavar, help=text)(function)
    return results_options(function)


def given_flags(flags: dict[str, Any]) -> dict[str, Any]:
    """Return those of a command's flags that were given."""
    return {name: value for name, value in flags.items() if value is not None and value != ()}


def settings_from(flags: dict[str, Any]) -> Settings:
    """Return the settings that a command's flags give, with defaults for the others."""
    return Settings(**given_flags(flags))


def _setting_option(name: str, listed: bool) -> Callable[[F], F]:
    """Return the decorator for one setting's flag. With `listed`, a numeric one takes a list."""
    declaration = DECLARED[name]
    types = set(parts_of(FIELDS[name].type))
    default = FIELDS[name].default if declaration.usual is None else declaration.usual
    if bool in types and declaration.metavar is None:  # some versions of NumPy count bool as ArrayLike
        return _switch_option(name, default)
    number_type = _number_type(types)
    metavar = declaration.metavar or "|".join(choices(name))
    text = declaration.help
    if default not in (None, ()):
        text += f"  [default: {str(default).removesuffix('.0')}]"
    if listed and number_type:
        return list_option(
            declaration.section, flag(name), name, type=number_type, metavar=f"{metavar},…", help=text
        )
    without_value = {} if declaration.bare is None else {"is_flag": False, "flag_value": declaration.bare}
    return option(
        declaration.section,
        flag(name),
        name,
        type=number_type,
        multiple=declaration.repeated,
        metavar=metavar,
        help=text,
        **without_value,
    )


def _switch_option(name: str, default: Any) -> Callable[[F], F]:
    """Return the decorator for a flag without a value, which is --no-NAME for a setting that is on anyway."""
    declaration = DECLARED[name]
    spelling = flag(name).replace("--", "--no-") if default else flag(name)

    def value(ctx: click.Context, param: click.Parameter, is_given: bool) -> bool | None:
        return not default if is_given else None

    return option(declaration.section, spelling, name, is_flag=True, callback=value, help=declaration.help)


def _number_type(types: Collection[Any]) -> Number | None:
    """Return click's type for a setting that may have these types, or None if it is read as text."""
    if str in types:
        return None
    if int in types:
        return INT
    return FLOAT if float in types else None


def _parameter_help(algos: Sequence[tuple[str, str]]) -> list[tuple[str, str]]:
    """Return the help's rows for the parameters of the built-in receivers, and of the user's own classes.

    `algos` has the setting and the value of each --algo, --precoder and --estimator on the command line.
    """
    classes = dict(BUILT_IN)
    for setting, algo in algos:
        with suppress(InputError):  # a run says what is wrong with it
            algorithm = find_algorithm(algo, setting)
            if algorithm.user_class:
                classes[algorithm.kind.__name__] = algorithm.kind
    return [
        (f"{algo}.{name}", f"[default: {parameter.default}]")
        for algo, algorithm_class in classes.items()
        for name, parameter in declared_parameters(algorithm_class).items()
    ]
