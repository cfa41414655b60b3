"""A sweep's pictures."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

from emulator.report.charts.cdf_chart import cdf_chart
from emulator.report.charts.chart import BLACK, Axis, Chart, Series, style
from emulator.report.sweep_rows import (
    SETTINGS,
    Pair,
    SweepRow,
    SweptValues,
    choice,
    grouped,
    heading,
    label,
    setting_of,
    varied_keys,
)
from emulator.report.sweep_verdict import contests

_MOST_CURVES = 8
_MOST_PLOTS = 50
_NUMBERED = {kind: [f"{kind}-{number}" for number in range(1, _MOST_PLOTS + 1)] for kind in ("cdf", "gmi")}
_LEVELS = {
    "power_mw": Axis("power of each UE (mW)", log=True),
    "snr_db": Axis("mean SNR at an antenna (dB)"),
    "noise_dbm": Axis("noise (dBm)"),
    "gain_db": Axis("gain (dB)"),
    "ap_power_mw": Axis("limit on an AP's power (mW)", log=True),
}
_BER = Axis("bit error rate, where a bit was wrong", log=True)
_NO_ERROR = "No bit was wrong."

CHART_NAMES = ("cdf", "ber", "gmi", "motion", *_NUMBERED["cdf"], *_NUMBERED["gmi"])


def cdf_charts(pairs: Sequence[Pair]) -> dict[str, Chart]:
    """One chart if its curves are few, and otherwise one for each combination of settings."""
    pairs = _distinct(pairs)
    varied = [key for key in varied_keys([row for row, _ in pairs]) if key in SETTINGS]
    if len(groups := grouped(pairs, varied)) == 1 or len(pairs) <= _MOST_CURVES:
        return {"cdf": cdf(pairs)}
    return {name: cdf(group, varied) for name, group in zip(_NUMBERED["cdf"], groups.values(), strict=False)}


def cdf(pairs: Sequence[Pair], more: Sequence[str] = ()) -> Chart:
    rows = [row for row, _ in pairs]
    varied = varied_keys(rows)
    curves = {
        choice(row, varied) + _label(row, own): own.se if own.se_measured is None else own.se_measured
        for row, own in pairs
    }
    return cdf_chart(heading(rows, more), curves)


def _label(row: SweepRow, own: SweptValues) -> str:
    if own.se_measured is not None or row.se_method == "measured":
        return ", measured"
    return ", still channel" * (row.se_method == "still-channel")


def bit_charts(pairs: Sequence[Pair]) -> dict[str, Chart]:
    """The first is the main one. The BER is against the power if that is swept, or else the Gbit/s."""
    if not (groups := [[row for row, _ in group] for group in contests(pairs).values()]):
        return {}
    rows = [row for group in groups for row in group]
    varied = varied_keys(rows)
    shared = [key for key in varied if key in SETTINGS]
    names = ["gmi", *_NUMBERED["gmi"][1:]]
    rates = {name: _against_gbit(group, "gmi", shared) for name, group in zip(names, groups, strict=False)}
    if level := next((key for key in _LEVELS if key in varied), None):
        return {"ber": _against_level(rows, level, varied), **rates}
    return rates | {"ber": _against_gbit(rows, "ber", ())}


def _distinct(pairs: Sequence[Pair]) -> list[Pair]:
    """A predicted SE is that of ideal links, and so the same at every format."""
    kept: dict[str, Pair] = {}
    for row, values in pairs:
        if row.se_method != "measured" and row.se_measured is None:
            row = replace(row, modulation=None, wire=None, side_wire=None, rounding=None)
        kept.setdefault(repr([choice(row, SETTINGS), row.params]), (row, values))
    return list(kept.values())


def _against_level(rows: Sequence[SweepRow], level: str, varied: Sequence[str]) -> Chart:
    curves: dict[str, list[SweepRow]] = {}
    for row in sorted(rows, key=lambda row: setting_of(row, level) or 0):
        curves.setdefault(choice(row, [key for key in varied if key != level]), []).append(row)
    series = []
    for number, (name, own) in enumerate(curves.items()):
        (colour, dash, marker), own = style(number), [row for row in own if row.ber]
        x, ber = [setting_of(row, level) for row in own], [row.ber for row in own]
        if own and len(curves) <= _MOST_CURVES:
            low = [max(row.ber_low or 0, (row.ber or 0) / 100) for row in own]
            series.append(Series("band", "", x, [row.ber_high for row in own], colour, low=low))
        series += [Series("line", name, x, ber, colour, 2, marker, dash, marked=range(len(own)))] * bool(own)
    return Chart(heading(rows), _LEVELS[level], _BER if series else Axis(_BER.title), series, empty=_NO_ERROR)


def _against_gbit(rows: Sequence[SweepRow], figure: str, more: Sequence[str]) -> Chart:
    """A curve runs over the widths of block floating point, or over a parameter that changes the Gbit/s."""
    varied = varied_keys(rows)
    curves: dict[str, list[SweepRow]] = {}
    along = [key for key in varied if key == "wire" or key not in SETTINGS]
    rows = sorted(rows, key=lambda row: row.gbit_per_s or 0)
    for row in sorted(rows, key=lambda row: row.algo):
        name = choice(
            row if row.rounding != "nearest" else replace(row, rounding=None),
            [k for k in varied if k not in along],
        )
        curves.setdefault(name, []).append(row)
    series = []
    for number, (name, own) in enumerate(curves.items()):
        (colour, dash, marker), own = (
            style(number),
            [row for row in own if getattr(row, figure) or figure == "gmi"],
        )
        own = [*reversed({(row.gbit_per_s, row.gmi): row for row in reversed(own)}.values())]
        x, y = [row.gbit_per_s for row in own], [getattr(row, figure) for row in own]
        keys = [key for key in along if len({setting_of(row, key) for row in own}) > 1] or along
        labels = [label(row, keys).removeprefix("bfp") for row in own]
        # Where a curve has levelled off, its labels would only pile up.
        rising = [not at or abs(value - y[at - 1]) > 0.01 * value for at, value in enumerate(y)]
        labels = [text * (len(own) < 8 or shown) for text, shown in zip(labels, rising, strict=True)]
        series += [Series("line", "", x, y, colour, 1, dash=dash)] * (len(keys) == 1 < len(own))
        series += [Series("points", name, x, y, colour, 7, marker, labels=labels)] * bool(own)
    x_axis = Axis("busiest link (Gbit/s)" + "; a bare number is N in bfpN" * ("wire" in varied), log=True)
    if figure == "ber":
        return Chart(heading(rows), x_axis, _BER if series else Axis(_BER.title), series, empty=_NO_ERROR)
    cheaper = accumulate((row.gmi or 0 for row in rows), max, initial=-1.0)
    best = [row for row, before in zip(rows, cheaper, strict=False) if (row.gmi or 0) > before + 1e-6]
    front = Series(
        "line", "the best choices", [r.gbit_per_s for r in best], [r.gmi for r in best], BLACK, 2.5
    )
    return Chart(heading(rows, more), x_axis, Axis("GMI, mean over UEs (bit/s/Hz)"), [front, *series])
