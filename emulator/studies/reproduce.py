"""The paper's figures, and each of its claims beside the measured value."""

from pathlib import Path
from typing import Annotated

from pydantic import Field

from emulator.harness.blocking import stop_on_interrupt
from emulator.inputs.validation import checked
from emulator.report.reproduction import (
    CLAIMS,
    PARAMETER_SETS,
    REPRODUCTION_FILES,
    ClaimRow,
    Reproduction,
    reproduction_files,
)
from emulator.studies.monte_carlo.execution import execution
from emulator.studies.monte_carlo.rows import swept_result
from emulator.studies.paper.claims import AGREEMENT, LAUNCHES, RealStripes, measured_claims
from emulator.studies.paper.sweeps import paper_points
from emulator.studies.progress import progress
from emulator.studies.series import deliver
from emulator.wording.errors import RunError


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
    realizations = checked("realizations", realizations, Annotated[int, Field(ge=1, le=10**5)])
    points_by_set = {name: paper_points(name, seed, drops, realizations) for name in PARAMETER_SETS}
    points = [point for of_set in points_by_set.values() for point in of_set.values()]
    with (
        progress() as shown,
        stop_on_interrupt() as stopping,
        run.swept(points, REPRODUCTION_FILES, shown, stopping) as (output, values),
    ):
        sweep = swept_result(points, values)
        shown.begin("real stripes", LAUNCHES * len(PARAMETER_SETS))
        stripes = {
            name: RealStripes(name, points_by_set[name], stopping, shown.advance) for name in PARAMETER_SETS
        }
        measured = {name: measured_claims(sweep, stripes[name]) for name in PARAMETER_SETS}
        result = Reproduction(
            claims=tuple(
                ClaimRow(claim.text, claim.paper, {name: measured[name][key] for name in PARAMETER_SETS})
                for key, claim in CLAIMS.items()
            ),
            results=sweep.results,
            fronthaul_savings={name: stripes[name].savings for name in PARAMETER_SETS},
            _values=sweep._values,
        )
        deliver(result, output, lambda: reproduction_files(result), shown)
    worst = max(of_set["disagreement"] for of_set in measured.values())
    if worst > AGREEMENT:
        raise RunError(
            f"the emulator and the sweep differ by {worst:.1e} bit/s/Hz on the same drop", result=result
        )
    return result
