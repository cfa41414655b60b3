"""The flags that several commands share. Each sets the field of `Settings` with its name."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from emulator.settings import Settings

F = TypeVar("F", bound=Callable[..., Any])


def together(*options: Callable[[Any], Any]) -> Callable[[F], F]:
    def decorate(function: F) -> F:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


def _off(flag: str, name: str, text: str) -> Callable[[F], F]:
    """A flag that turns a setting off, and otherwise leaves it unset."""
    return click.option(
        flag, name, is_flag=True, callback=lambda _, __, given: False if given else None, help=text
    )


scenario_options = together(
    click.option(
        "--topology", metavar="NAME|FILE", help="A shipped topology or a TOML file.  [default: paper]"
    ),
    click.option("--aps", type=int, metavar="L", help="Access points.  [paper: 24]"),
    click.option("--antennas", type=int, metavar="N", help="Antennas on each AP.  [paper: 4]"),
    click.option("--ues", type=int, metavar="K", help="User equipments.  [paper: 10]"),
    click.option("--tau-c", type=int, metavar="N", help="Channel uses in a coherence block.  [paper: 2000]"),
    click.option("--tau-p", type=int, metavar="N", help="Pilots.  [default: min(K, 20)]"),
    click.option("--power-mw", type=float, metavar="MW", help="Transmit power of every UE.  [paper: 50]"),
    click.option("--noise-dbm", type=float, metavar="DBM", help="Noise power.  [paper: -92]"),
    click.option(
        "--seed", type=int, metavar="N", help="Fixes the UEs, channels, symbols and noise.  [default: 0]"
    ),
    click.option(
        "--order", metavar="ORDER", help="Rewire the same APs: reverse, shuffle or a list like 3,1,2."
    ),
    click.option(
        "--sgd-step", type=float, metavar="MU", help="Step size of the sgd receiver.  [default: 0.02]"
    ),
)

signal_options = together(
    click.option("--channels", metavar="FILE", help="Your own channels: a MATLAB workspace, .npz or .npy."),
    click.option(
        "--layout", metavar="stripes|book", help="The workspace's layout, where its names and sizes fit both."
    ),
    click.option("--axes", metavar="A,B,…", help="H's axes, from block, ap, antenna, ue and first."),
    click.option(
        "--gains", metavar="normalized|physical", help="Divided by the noise already (the default), or not."
    ),
    click.option(
        "--modulation", metavar="NAME", help="gaussian, qpsk, 16qam, 64qam or 256qam.  [default: gaussian]"
    ),
    click.option(
        "--side-wire", metavar="FORMAT", help="Number format of the side information.  [default: f64]"
    ),
)

stream_options = together(
    click.option(
        "--blocks", type=int, metavar="N", help="Coherence blocks; 0 runs until Ctrl-C.  [default: 100]"
    ),
    click.option(
        "--chunk", type=int, metavar="N", help="Data symbols in a message.  [default: the whole block]"
    ),
    click.option("--window", type=int, metavar="N", help="Most blocks in flight.  [default: 8]"),
    click.option("--pace", type=float, metavar="PER_S", help="Most blocks a second.  [default: no limit]"),
    _off("--no-check", "check", "Do not compare each block with its reference."),
    _off("--no-probe", "probe", "Do not measure the latency."),
    click.option(
        "--slot-ms", type=float, metavar="T", help="Spend T on each probe symbol, and time the probe."
    ),
    click.option(
        "--store-and-forward", is_flag=True, help="Each AP holds a whole block: the probe's control."
    ),
)

fault_options = together(
    click.option(
        "--fault",
        "faults",
        multiple=True,
        metavar="SPEC",
        help="KIND:TARGET[@FROM[-TO]][,key=value], as in kill:ap7@20 or drop:ap3-ap4,p=0.1. Repeatable.",
    ),
    click.option(
        "--chaos", type=int, metavar="SEED", help="Add random faults, and print the flags that replay them."
    ),
    _off("--no-bypass", "bypass", "A dead AP has no relay, and cuts off those before it."),
    click.option(
        "--detect-s", type=float, metavar="S", help="Silence that means a dead node or link.  [default: 1.2]"
    ),
    click.option(
        "--timeout-s", type=float, metavar="S", help="Longest wait for any progress.  [default: 60]"
    ),
)


def results_options(default_folder: str | None = None) -> Callable[[F], F]:
    return together(
        click.option(
            "--out",
            metavar="DIR",
            default=default_folder,
            show_default=True,
            help="Write the results to this folder; {time} in it is the time.",
        ),
        click.option("--overwrite", is_flag=True, help="Replace the results that DIR already holds."),
        click.option(
            "--json", "as_json", is_flag=True, help="Print one JSON document in place of the summary."
        ),
    )


class Listed(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    """Values with commas between them."""

    name = "list"

    def __init__(self, kind: type) -> None:
        self._each = click.types.convert_type(kind)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> list[Any]:
        if isinstance(value, list):
            return value
        return [self._each.convert(word.strip(), param, ctx) for word in value.split(",")]


def settings_from(flags: dict[str, Any]) -> Settings:
    return Settings(**{name: value for name, value in flags.items() if value is not None and value != ()})
