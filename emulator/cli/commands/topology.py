"""The commands under `stripe-emu topology`, which list, copy, validate and draw topologies."""

import shlex
from collections.abc import Sequence
from pathlib import Path

import click

from emulator.cli.console import wrote
from emulator.cli.options import INT
from emulator.cli.output import show
from emulator.inputs.settings import Settings
from emulator.inputs.spelling import canonical
from emulator.inputs.validation import validated
from emulator.plan.fault_schedule import scheduled_faults
from emulator.plan.nr import usual_length
from emulator.report.files.output_folder import write_new
from emulator.scenario.network import node_name
from emulator.scenario.nr import refuse_flat_settings
from emulator.scenario.scenario import Scenario, build_scenario
from emulator.scenario.topology import shipped
from emulator.wording.errors import InputError, suggestion
from emulator.wording.text import columns, plural, printable

_overwrite_option = click.option("--overwrite", is_flag=True, help="Replace FILE if it exists.")


@click.group("topology", invoke_without_command=True)
@click.pass_context
def command(context: click.Context) -> None:
    """List the shipped topologies, copy one to edit, validate a file or draw its floor plan.

    \b
    Examples:
      stripe-emu topology copy tree hall.toml
      stripe-emu topology validate hall.toml
      stripe-emu topology draw hall.toml hall.png
    """
    if context.invoked_subcommand is None:
        context.invoke(list_shipped)


@command.command("list")
def list_shipped() -> None:
    """List the shipped topologies.

    \b
    Example:
      stripe-emu topology list
    """
    rows = [["name", "APs", "UEs", "depth", "description"]]
    for name in shipped():
        scenario = build_scenario(Settings(topology=name))
        sizes = (scenario.aps, scenario.ues, scenario.network.depth)
        rows.append([name, *map(str, sizes), scenario.topology.content.description])
    show("\n".join(columns(rows, left=5)))


@command.command()
@click.argument("name")
@click.argument("file", required=False)
@_overwrite_option
def copy(name: str, file: str | None, overwrite: bool) -> None:
    """Copy the shipped topology NAME to FILE, by default NAME.toml.

    \b
    Example:
      stripe-emu topology copy tree hall.toml
    """
    name = canonical(name, shipped())
    if name not in shipped():
        raise InputError(f"there is no shipped topology {name!r}; {suggestion(name, shipped())}")
    path = write_new(file, f"{name}.toml", shipped()[name].read_bytes(), overwrite)
    wrote(f"{path}. Edit it, then: stripe-emu launch --topology {shlex.quote(str(path))}")


@command.command()
@click.argument("topology", metavar="NAME|FILE")
def validate(topology: str) -> None:
    """Check a topology file, and print what was understood.

    \b
    Example:
      stripe-emu topology validate hall.toml
    """
    settings = Settings(topology=topology)
    scenario = build_scenario(settings)
    refuse_flat_settings(settings, scenario.topology)
    length, block = usual_length(settings, scenario), f"τc={scenario.tau_c}, τp={scenario.tau_p}"
    if scenario.nr:
        length, block = scenario.nr.slots or length, f"NR with {scenario.nr.text}"
    faults = scheduled_faults(settings, scenario, length, two_way=True)
    sizes = (
        f"{plural(scenario.aps, 'AP')} of {plural(scenario.antennas, 'antenna')}, "
        f"{plural(scenario.ues, 'UE')}, depth {scenario.network.depth}, "
        f"{block}, {scenario.noise_dbm:g} dBm noise"
    )
    table = columns(_layout_rows(scenario), left=6)
    lines = [f"{topology} is valid: {sizes}", *table, *(f"fault {fault}" for fault in faults)]
    lines += [f"Warning: {warning}" for warning in scenario.layout.warnings()]
    show(printable("\n".join(lines)))


@command.command()
@click.argument("topology", metavar="NAME|FILE")
@click.argument("file", required=False)
@click.option("--aps", type=INT, metavar="L", help="Access points, as for launch.")
@click.option("--ues", type=INT, metavar="K", help="User equipments, as for launch.")
@click.option("--seed", type=INT, metavar="N", help="Draw the UEs where a launch with this seed drops them.")
@_overwrite_option
def draw(
    topology: str, file: str | None, aps: int | None, ues: int | None, seed: int | None, overwrite: bool
) -> None:
    """Draw the floor plan to FILE: .png (the default), .pdf or .svg.

    \b
    Example:
      stripe-emu topology draw stadium stadium.pdf --seed 3
    """
    from emulator.report.charts.floor_plan import floor_plan
    from emulator.report.charts.printing import picture_format, rendered

    file_format = picture_format(file)
    scenario = build_scenario(validated(Settings(topology=topology, aps=aps, ues=ues, seed=seed)))
    picture = rendered(floor_plan(scenario), file_format)
    wrote(write_new(file, f"{Path(topology).stem}.png", picture, overwrite))


def _layout_rows(scenario: Scenario) -> list[list[str]]:
    """Return a table with headings, a row for each stripe and a row for each group of UEs or interferers."""
    layout = scenario.layout
    rows = [["", "members", "x (m)", "y (m)", "height (m)", ""]]
    for name, aps in layout.stripes.items():
        members = node_name(aps[0])
        if len(aps) > 1:
            members += f"–{node_name(aps[-1])}"
        spans = map(_span, layout.aps[aps].T.tolist())
        wiring = f"to {node_name(scenario.network.next_hop[aps[-1]])}"
        for ap in set(scenario.network.spares).intersection(aps):
            wiring += f", spare {node_name(ap)}-cpu"
        rows.append([name, members, *spans, wiring])
    groups = [("UEs", group) for group in layout.ue_groups]
    groups += [("interferers", group) for group in layout.interferer_groups]
    for kind, group in groups:
        spans = map(_span, zip(*group.low.tolist(), *group.high.tolist(), strict=True))
        placement = "dropped" if group.area_m else "listed"
        rows.append([kind, f"{len(group.low)} {placement}", *spans, f"{_span(group.power_mw.tolist())} mW"])
    return rows


def _span(values: Sequence[float]) -> str:
    """Return the range of some values as text, such as "0 to 12.5", or their one value."""
    low, high = (f"{round(value, 3):g}" for value in (min(values), max(values)))
    return low if low == high else f"{low} to {high}"
