"""The flags that several commands share. Each sets the field of `Settings` with its name."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import click

from emulator.cli.parameters import FLOAT, INT, F, Number, list_option, off, section
from emulator.errors import InputError
from emulator.plan.receiver import make_receiver
from emulator.scenario.scenario import Scenario
from emulator.settings import Settings, flag
from emulator.spelling import canonical
from nodes.algorithms.builtin.sgd import PAPER_STEP
from nodes.algorithms.catalogue import BUILT_IN

NUMERIC = {
    "aps": (INT, "L", "Access points.  [paper: 24]"),
    "antennas": (INT, "N", "Antennas on each AP.  [paper: 4]"),
    "ues": (INT, "K", "User equipments.  [paper: 10]"),
    "tau_c": (INT, "N", "Channel uses in a coherence block.  [paper: 2000]"),
    "tau_p": (INT, "N", "Pilots.  [default: min(K, 20)]"),
    "power_mw": (FLOAT, "MW", "Transmit power of every UE.  [paper: 50]"),
    "noise_dbm": (FLOAT, "DBM", "Noise power.  [paper: -92]"),
    "seed": (INT, "N", "Fixes the UEs, channels, symbols and noise.  [default: 0]"),
    "sgd_step": (FLOAT, "MU", "Step size of the sgd receiver.  [default: 0.02]"),
}
SCALES = {
    "gain_db": (FLOAT, "DB", "Multiply every power gain by this."),
    "snr_db": (FLOAT, "DB", "Scale all gains by one factor, to this mean SNR at an antenna."),
}

ap_order_option = click.option(
    "--ap-order", metavar="ORDER", help="How the cable visits the APs: nearest, or a list like 3,1,2."
)
csi_option = click.option(
    "--csi",
    metavar="perfect|covariance|gains",
    help="What an AP knows: its channel, R, or its mean gains.  [default: a file's estimates, or else R]",
)


def numeric_flags(
    flags: Mapping[str, tuple[Number, str, str]], listed: bool = False
) -> list[Callable[[Any], Any]]:
    return [
        list_option(flag(name), each=kind, metavar=f"{symbol},…", help=text)
        if listed
        else click.option(flag(name), type=kind, metavar=symbol, help=text)
        for name, (kind, symbol, text) in flags.items()
    ]


def scenario_flags(listed: bool = False) -> Callable[[F], F]:
    """With `listed`, each numeric flag takes a list."""
    return section(
        "Scenario",
        click.option(
            "--topology", metavar="NAME|FILE", help="A shipped topology or a TOML file.  [default: paper]"
        ),
        *numeric_flags(NUMERIC, listed),
        ap_order_option,
        click.option(
            "--order", metavar="ORDER", help="Rewire the same APs: reverse, shuffle or a list like 3,1,2."
        ),
        csi_option,
    )


def algo_list_option(usual: Sequence[str]) -> Callable[[F], F]:
    text = f"Names or FILE.py:Class, as for launch, or all.  [default: {', '.join(usual)}]"
    return section("Receivers", list_option("--algo", "algos", each=click.STRING, metavar="A,B,…", help=text))


algo_option = section(
    "Receiver",
    click.option(
        "--algo", metavar="NAME", help=f"{', '.join(BUILT_IN)}, or your own FILE.py:Class.  [default: oslp]"
    ),
)


def chosen_algos(
    given: Sequence[str] | None, usual: Sequence[str], scenario: Scenario, say: Callable[[str], None]
) -> list[str]:
    """The receivers that were named. Of those that were not, the ones that cannot run here are left out."""
    named = list(dict.fromkeys(canonical(algo, [*BUILT_IN, "all"]) for algo in given or ()))
    if given and "all" not in named:
        return named
    possible = []
    for algo in BUILT_IN if given else usual:
        try:
            make_receiver(algo, scenario, PAPER_STEP)
        except InputError as error:
            say(f"Leaving out {algo}: {str(error).partition(';')[0]}")
        else:
            possible.append(algo)
    return [algo for algo in dict.fromkeys(possible + named) if algo != "all"]


def reading_flags(listed: bool = False) -> Callable[[F], F]:
    return section(
        "Your own channels",
        click.option(
            "--vars",
            metavar="ROLE=NAME,…",
            multiple=True,
            callback=lambda _, __, given: ",".join(given) or None,
            help="Which variable is H, H_hat, R, R_tilde, p, pilots, ap_positions, … "
            "NAME may be a.b, a{2}, /group/set or re+im.",
        ),
        click.option(
            "--layout",
            metavar="stripes|book",
            help="The workspace's layout, where its names and sizes fit both.",
        ),
        click.option(
            "--axes",
            metavar="A,B,…",
            help="H's axes, from block, ap, antenna, ue, drop, reim, ap*antenna, and a number for one entry.",
        ),
        click.option(
            "--gains",
            metavar="normalized|physical",
            help="Divided by the noise already (the default), or not.",
        ),
        *numeric_flags(SCALES, listed),
        click.option(
            "--gaps", metavar="skip|zero", help="Leave out the blocks with a NaN, or take it for no path."
        ),
    )


def channel_flags(listed: bool = False) -> Callable[[F], F]:
    text = "A .mat, .npz, .npy, HDF5 or NetCDF file; `stripe-emu channels FILE` shows it."
    return section(
        "Your own channels", click.option("--channels", metavar="FILE", help=text), reading_flags(listed)
    )


def signal_options(wire: Callable[[Any], Any]) -> Callable[[F], F]:
    return section(
        "Payloads and bits",
        channel_flags(),
        click.option(
            "--modulation",
            metavar="NAME",
            help="gaussian, qpsk, 16qam, 64qam or 256qam.  [default: gaussian]",
        ),
        wire,
        click.option(
            "--side-wire", metavar="FORMAT", help="Number format of the side information.  [default: f64]"
        ),
    )


stream_options = section(
    "Blocks and latency",
    click.option(
        "--blocks",
        type=INT,
        metavar="N",
        help="Coherence blocks; 0 lets a launch run until Ctrl-C.  [default: 100, or all in --channels]",
    ),
    click.option(
        "--chunk", type=INT, metavar="N", help="Data symbols in a message.  [default: the whole block]"
    ),
    click.option("--window", type=INT, metavar="N", help="Most blocks in flight.  [default: 8]"),
    click.option("--pace", type=FLOAT, metavar="PER_S", help="Most blocks a second.  [default: no limit]"),
    off("--no-check", "check", "Do not compare each block with its reference."),
    off("--no-probe", "probe", "Do not measure the latency."),
    click.option(
        "--slot-ms", type=FLOAT, metavar="T", help="Spend T on each probe symbol, and time the probe."
    ),
    click.option(
        "--store-and-forward", is_flag=True, help="Each AP holds a whole block: the probe's control."
    ),
)

fault_options = section(
    "Faults",
    click.option(
        "--fault",
        "faults",
        multiple=True,
        metavar="SPEC",
        help="KIND:TARGET[@FROM[-TO]][,key=value], as in kill:ap7@20 or drop:ap3-ap4,p=0.1. Repeatable.",
    ),
    click.option(
        "--chaos", type=INT, metavar="SEED", help="Add random faults, and print the flags that replay them."
    ),
    off("--no-bypass", "bypass", "A dead AP has no relay, and cuts off those before it."),
    click.option(
        "--detect-s", type=FLOAT, metavar="S", help="Silence that means a dead node or link.  [default: 1.2]"
    ),
    click.option(
        "--timeout-s", type=FLOAT, metavar="S", help="Longest wait for any progress.  [default: 60]"
    ),
)


def results_options(default_folder: str | None = None) -> Callable[[F], F]:
    return section(
        "Results",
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
