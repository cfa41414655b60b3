"""stripe-emu reproduce"""

import json
from typing import Any

import click

from emulator.cli.console import display, stop_on_signals
from emulator.cli.parameters import INT, Between, Sectioned, section
from emulator.cli.sweeping import Execution, sweep_options
from emulator.errors import RunError
from emulator.report.charts.chart import Chart
from emulator.report.files.tables import chart_csv
from emulator.studies.claims import AGREEMENT, LAUNCHES, RealStripes, claims
from emulator.studies.monte_carlo.results import FORMAT_VERSION, result_rows, tables
from emulator.studies.paper import CDFS, PARAMETER_SETS, PaperSweeps, paper_points
from emulator.text import columns

_FIGURES = [f"{name}/{figure}" for name in PARAMETER_SETS for figure in (*CDFS, "mse", "fronthaul")]
_FILES = (
    *(f"{figure}.{form}" for figure in _FIGURES for form in ("png", "pdf", "csv")),
    "samples.csv",
    "sweep.csv",
    "claims.json",
)


@click.command("reproduce", cls=Sectioned)
@section(
    "Monte Carlo",
    click.option("--full", is_flag=True, help="The authors' 500 drops of 1000 realisations."),
    click.option(
        "--drops",
        type=Between(2, 10**5),
        default=500,
        metavar="N",
        help="Drops of the UEs.  [default: 500]",
    ),
    click.option(
        "--realizations",
        type=Between(1, 10**5),
        metavar="N",
        help="Realisations in each drop.  [default: 20]",
    ),
    click.option(
        "--seed", type=INT, default=0, metavar="N", help="Fixes the drops and the channels.  [default: 0]"
    ),
)
@sweep_options
def command(full: bool, drops: int, realizations: int | None, seed: int, as_json: bool, **flags: Any) -> None:
    """Make the paper's figures, and print each of its claims beside the measured value.

    Both parameter sets are run: that of the paper's figures, and that of its text. Results go to
    runs/reproduce-… unless --out says otherwise, and the same command resumes.

    \b
    Example:
      stripe-emu reproduce --out runs/paper
    """
    from emulator.report.charts.printing import pictures

    keyed = paper_points(seed, drops, realizations or (1000 if full else 20))
    points, stopping, found = list(keyed.values()), stop_on_signals(), {}
    with (
        display() as shown,
        Execution(**flags).swept("reproduce", points, _FILES, shown, stopping) as (claim, values),
    ):
        shown.begin("real stripes", LAUNCHES * len(PARAMETER_SETS))
        charts: dict[str, Chart] = {}
        for name in PARAMETER_SETS:
            outcome = PaperSweeps(name, keyed, dict(zip(keyed, values, strict=True)))
            real = RealStripes(outcome, stopping, shown.advance)
            found[name] = claims(outcome, real)
            charts |= {f"{name}/{key}": chart for key, chart in outcome.charts(real.savings).items()}
        rows = result_rows(points, values)
        listed = [
            {
                "claim": same[0].claim.removesuffix(" *"),
                "paper": same[0].paper,
                "measured": {name: one.measured for name, one in zip(found, same, strict=True)},
            }
            for same in zip(*found.values(), strict=True)
        ]
        document = json.dumps({"format_version": FORMAT_VERSION, "claims": listed, "results": rows}, indent=2)
        cells = [["claim", "the paper", *found]]
        cells += [
            [same[0].claim, same[0].paper, *(format(one.measured, one.form) for one in same)]
            for same in zip(*found.values(), strict=True)
        ]
        notes = [f"{name}: {parameters}" for name, parameters in PARAMETER_SETS.items()]
        notes.append("Differences are of median SE, in bit/s/Hz. * is over real processes.")
        shown.conclude_with(document if as_json else "\n".join([*columns(cells), "", *notes]), as_json)
        data = {f"{name}.csv": chart_csv(chart) for name, chart in charts.items()}
        claim.write(
            {"claims.json": document.encode(), **tables(points, values, rows), **data, **pictures(charts)}
        )
    if (worst := max(each[-1].measured for each in found.values())) > AGREEMENT:
        raise RunError(f"the emulator and the sweep differ by {worst:.1e} bit/s/Hz on the same drop")
