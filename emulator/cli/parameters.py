"""Kinds of flags, and how `--help` lays them out."""

from collections.abc import Callable
from itertools import groupby
from typing import Any, TypeVar

import click

from emulator.errors import InputError
from emulator.spelling import number_text

F = TypeVar("F", bound=Callable[..., Any])


class Sectioned(click.Command):
    """Lists its flags under the headings that `section` gave them."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, flags in groupby(self.get_params(ctx), lambda flag: getattr(flag, "section", "Help")):
            with formatter.section(title):
                formatter.write_dl([entry for flag in flags if (entry := flag.get_help_record(ctx))])


def section(title: str, *options: Callable[[Any], Any]) -> Callable[[F], F]:
    """These options under one heading. Neighbouring sections with the same title become one."""

    def decorate(function: Any) -> Any:
        earlier = len(getattr(function, "__click_params__", ()))
        for option in reversed(options):
            function = option(function)
        for flag in function.__click_params__[earlier:]:
            vars(flag).setdefault("section", title)
        return function

    return decorate


def off(spelling: str, name: str, text: str) -> Callable[[F], F]:
    """A flag that turns a setting off, and otherwise leaves it unset."""
    return click.option(
        spelling, name, is_flag=True, callback=lambda _, __, given: False if given else None, help=text
    )


class Number(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    """An int or a float, also with an exponent or a typographic minus."""

    name = "number"

    def __init__(self, kind: type) -> None:
        self._kind = click.types.convert_type(kind)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return self._kind.convert(number_text(value) if isinstance(value, str) else value, param, ctx)


INT, FLOAT = Number(int), Number(float)


class Between(Number):
    """A number of the limits' own type, refused in the words that `Settings` uses."""

    def __init__(self, least: float, most: float) -> None:
        super().__init__(type(least))
        self._least, self._most = least, most

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not self._least <= number <= self._most:
            limit = f"at most {self._most:.0f}" if number > self._most else f"at least {self._least:g}"
            raise InputError(f"{param.opts[0] if param else 'it'} must be {limit}, not {number}")
        return number


def list_option(
    *names: str,
    each: Callable[[str, click.Parameter, click.Context], Any],
    default: str | None = None,
    **shown: Any,
) -> Callable[[F], F]:
    """A flag that takes values with commas between them, and may be repeated. Without any it is None."""

    def joined(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> list[Any] | None:
        words = [
            word.strip() for text in given or filter(None, [default]) for word in text.strip("[] ").split(",")
        ]
        return [each(word, param, ctx) for word in words] or None

    if default is not None:
        shown["help"] += f"  [default: {default}]"
    return click.option(*names, multiple=True, callback=joined, **shown)
