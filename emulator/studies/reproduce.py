"""The paper's figures, and each of its claims beside the measured value."""

from pathlib import Path
from typing import Annotated

from pydantic import Field

from emulator.harness.blocking import stop_on_interrupt
from emulator.inputs.validation import checked
from emulator.report.charts.chart import Chart
from emulator.report.files.output_folder import Content
from emulator.report.files.pictures import pictures
from emulator.report.files.tables import chart_csv
from emulator.report.reproduction import ClaimRow, Reproduction
from emulator.report.sweep import sweep_tables
from emulator.studies.monte_carlo.execution import execution
from emulator.studies.paper.claims import AGREEMENT, LAUNCHES, RealStripes, claims
from emulator.studies.paper.sweeps import CDFS, PARAMETER_SETS, PaperSweeps, paper_points
from emulator.studies.progress import progress
from emulator.studies.series import deliver
from emulator.studies.sweep import swept_result
from emulator.wording.errors import RunError

_FIGURES = [f"{name}/{figure}" for name in PARAMETER_SETS for figure in (*CDFS, "mse", "fronthaul")]
_FILES = (
    *(f"{figure}.{form}" for figure in _FIGURES for form in ("png", "pdf", "csv")),
    "samples.csv",
    "sweep.csv",
    "claims.json",
)


def reproduce(
    drops: int = 500,
    realizations: int = 20,
    *,
    seed: int = 0,
    out: str | Path | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    timeout_s: float = 600,
) -> Reproduction:
    """Run the paper's experiments under both its sets of parameters, as sweeps and on real stripes.

    The authors used 1000 `realizations`. With `out` the figures are stored, and the same call resumes. The
    rest is as for `sweep`.
    """
    run = execution(workers=workers, scheduler=scheduler, timeout_s=timeout_s, out=out, overwrite=overwrite)
    drops = checked("drops", drops, Annotated[int, Field(ge=2, le=10**5)])
    keyed = paper_points(
        seed, drops, checked("realizations", realizations, Annotated[int, Field(ge=1, le=10**5)])
    )
    points, found = list(keyed.values()), {}
    with (
        progress() as shown,
        stop_on_interrupt() as stopping,
        run.swept(points, _FILES, shown, stopping) as (output, values),
    ):
        shown.begin("real stripes", LAUNCHES * len(PARAMETER_SETS))
        charts: dict[str, Chart] = {}
        for name in PARAMETER_SETS:
            sweeps = PaperSweeps(name, keyed, dict(zip(keyed, values, strict=True)))
            real = RealStripes(sweeps, stopping, shown.advance)
            found[name] = claims(sweeps, real)
            charts |= {f"{name}/{key}": chart for key, chart in sweeps.charts(real.savings).items()}
        swept, rows, table = swept_result(points, values), [], [["claim", "the paper", *found]]
        for same in zip(*found.values(), strict=True):
            measured = {name: one.measured for name, one in zip(found, same, strict=True)}
            rows.append(ClaimRow(same[0].claim.removesuffix(" *"), same[0].paper, measured))
            table.append([same[0].claim, same[0].paper, *(format(one.measured, one.form) for one in same)])
        notes = [f"{name}: {parameters}" for name, parameters in PARAMETER_SETS.items()]
        notes.append("Differences are of median SE, in bit/s/Hz. * is over real processes.")
        result = Reproduction(tuple(rows), swept.results, table, notes, charts[_FIGURES[0]])

        def files() -> dict[str, Content]:
            data = {f"{name}.csv": chart_csv(chart) for name, chart in charts.items()}
            return {
                "claims.json": result.to_json().encode(),
                **sweep_tables(swept),
                **data,
                **pictures(charts),
            }

        deliver(result, output, files, shown)
    if (worst := max(rows[-1].measured.values())) > AGREEMENT:
        raise RunError(
            f"the emulator and the sweep differ by {worst:.1e} bit/s/Hz on the same drop", result=result
        )
    return result
