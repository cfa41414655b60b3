"""The flags that several commands share. Each sets the field of `Settings` with its name."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import click

from emulator.errors import InputError
from emulator.plan import make_receiver, scenario_and_channels
from emulator.settings import Settings, flag, validated
from nodes.receivers.catalogue import BUILT_IN

F = TypeVar("F", bound=Callable[..., Any])


def together(*options: Callable[[Any], Any]) -> Callable[[F], F]:
    def decorate(function: F) -> F:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


def _off(spelling: str, name: str, text: str) -> Callable[[F], F]:
    """A flag that turns a setting off, and otherwise leaves it unset."""
    return click.option(
        spelling, name, is_flag=True, callback=lambda _, __, given: False if given else None, help=text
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


NUMERIC = {
    "aps": (int, "L", "Access points.  [paper: 24]"),
    "antennas": (int, "N", "Antennas on each AP.  [paper: 4]"),
    "ues": (int, "K", "User equipments.  [paper: 10]"),
    "tau_c": (int, "N", "Channel uses in a coherence block.  [paper: 2000]"),
    "tau_p": (int, "N", "Pilots.  [default: min(K, 20)]"),
    "power_mw": (float, "MW", "Transmit power of every UE.  [paper: 50]"),
    "noise_dbm": (float, "DBM", "Noise power.  [paper: -92]"),
    "seed": (int, "N", "Fixes the UEs, channels, symbols and noise.  [default: 0]"),
    "sgd_step": (float, "MU", "Step size of the sgd receiver.  [default: 0.02]"),
}


def scenario_flags(listed: bool = False) -> Callable[[F], F]:
    """With `listed`, each numeric flag takes a list."""
    return together(
        click.option(
            "--topology", metavar="NAME|FILE", help="A shipped topology or a TOML file.  [default: paper]"
        ),
        *(
            click.option(
                flag(name), type=Listed(kind) if listed else kind, metavar=symbol + ",…" * listed, help=text
            )
            for name, (kind, symbol, text) in NUMERIC.items()
        ),
        click.option(
            "--order", metavar="ORDER", help="Rewire the same APs: reverse, shuffle or a list like 3,1,2."
        ),
    )


def algo_list_option(usual: Sequence[str]) -> Callable[[F], F]:
    text = f"Receivers as for launch, or all.  [default: {', '.join(usual)}]"
    return click.option("--algo", "algos", multiple=True, metavar="A,B,…", help=text)


def chosen_algos(
    given: Sequence[str], usual: Sequence[str], settings: Settings, say: Callable[[str], None]
) -> list[str]:
    """The receivers that were named. Of those that were not, the ones that cannot run here are left out."""
    named = list(dict.fromkeys(algo.strip() for entry in given for algo in entry.split(",")))
    if given and "all" not in named:
        return named
    scenario, _ = scenario_and_channels(validated(settings))
    possible = []
    for algo in BUILT_IN if given else usual:
        try:
            make_receiver(algo, scenario, settings.sgd_step)
        except InputError as error:
            say(f"Leaving out {algo}: {str(error).partition(';')[0]}")
        else:
            possible.append(algo)
    return [algo for algo in dict.fromkeys(possible + named) if algo != "all"]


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
    click.option("--window", type=int, metavar="N", help="Most blocks in flight.  [default: 8 or 16]"),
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


def settings_from(flags: dict[str, Any]) -> Settings:
    return Settings(**{name: value for name, value in flags.items() if value is not None and value != ()})
