"""A sweep on a channel that moves: its measured rate against the block's length, and the best length."""

from collections.abc import Sequence

from emulator.report.charts.chart import Axis, Chart, Series, style
from emulator.report.sweep_rows import SweepRow, choice, heading, varied_keys
from emulator.scenario.scenario import usual_tau_d

_AXES = {"tau_c": "τc, the symbols in a block", "speed_kmh": "speed (km/h)", "phase_drift_deg": "drift (°)"}
_MOST_BANDS = 8


def _curves(rows: Sequence[SweepRow], along: str) -> dict[str, list[SweepRow]]:
    curves: dict[str, list[SweepRow]] = {}
    keys = [key for key in varied_keys(rows) if key != along]
    if along == "tau_c" and all(
        row.tau_d in (None, usual_tau_d((row.tau_c or 0) - (row.tau_p or 0))) for row in rows
    ):
        keys = [key for key in keys if key != "tau_d"]
    for row in rows:
        if row.se_measured is not None:
            curves.setdefault(choice(row, keys), []).append(row)
    return {name: sorted(own, key=lambda row: getattr(row, along)) for name, own in curves.items()}


def _rate(row: SweepRow, end: str = "") -> float:
    """The GMI if bits were sent, and otherwise the measured SE."""
    key = "se_measured" if row.gmi is None else "gmi"
    bound: float | None = getattr(row, key + end)
    return float(getattr(row, key)) if bound is None else bound


def best_blocks(rows: Sequence[SweepRow]) -> list[str]:
    lines = []
    for name, own in _curves(rows, "tau_c").items():
        if len(own) > 1:
            best = max(own, key=_rate)
            edge = ", the shortest that was measured" * (
                best is own[0]
            ) + ", the longest that was measured" * (best is own[-1])
            lines.append(f"  {name}: τc = {best.tau_c:,}{edge}, with {_rate(best):.2f} bit/s/Hz")
    return [
        f"The block length with the highest {'measured SE' if rows[0].gmi is None else 'GMI'}:",
        *lines,
    ] * bool(lines)


def motion_chart(rows: Sequence[SweepRow]) -> dict[str, Chart]:
    varied = varied_keys(rows)
    along = next((key for key in _AXES if key in varied), None)
    if along is None or not (curves := _curves(rows, along)):
        return {}
    series = []
    for number, (name, own) in enumerate(curves.items()):
        (colour, dash, marker), x = style(number), [getattr(row, along) for row in own]
        high, low, y = ([_rate(row, end) for row in own] for end in ("_high", "_low", ""))
        series += [Series("band", "", x, high, colour, low=low)] * (len(curves) <= _MOST_BANDS)
        series.append(Series("line", name, x, y, colour, 2, marker, dash, marked=range(len(own))))
    rate = Axis(f"{'measured SE' if rows[0].gmi is None else 'GMI'}, mean over UEs (bit/s/Hz)")
    return {"motion": Chart(heading(rows), Axis(_AXES[along], log=along == "tau_c"), rate, series)}
