"""Kinds of flags, and how `--help` lays them out."""

from collections.abc import Callable
from itertools import groupby
from typing import Any, TypeVar

import click

from emulator.errors import InputError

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


class Between(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    """A number of the limits' own type, refused in the words that `Settings` uses."""

    name = "number"

    def __init__(self, least: float, most: float) -> None:
        self._least, self._most = least, most

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = click.types.convert_type(type(self._least)).convert(value, param, ctx)
        if not self._least <= number <= self._most:
            limit = f"at most {self._most:.0f}" if number > self._most else f"at least {self._least:g}"
            raise InputError(f"{param.opts[0] if param else 'it'} must be {limit}, not {number}")
        return number


class Listed(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    """Values with commas between them."""

    name = "list"

    def __init__(self, kind: type | Between) -> None:
        self._each = click.types.convert_type(kind)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> list[Any]:
        if isinstance(value, list):
            return value
        return [self._each.convert(word.strip(), param, ctx) for word in value.split(",")]
