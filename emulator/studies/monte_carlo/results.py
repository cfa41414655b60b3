"""A finished sweep as rows, files and charts. sweep.json has format version 1."""

import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from emulator.report.charts.chart import Axis, Chart, Series, style
from emulator.report.files.output_folder import Content
from emulator.report.files.tables import write_csv
from emulator.report.versions import versions
from emulator.studies.monte_carlo import statistics
from emulator.studies.monte_carlo.points import SweepPoint
from emulator.text import columns, figure, plural, printable
from nodes.arrays import Array

FORMAT_VERSION = 1

_MOST_CURVES = 8
_MOST_PLOTS = 50
CDF_NAMES = ("cdf", *(f"cdf-{number}" for number in range(1, _MOST_PLOTS + 1)))
_SYMBOLS = {"aps": "L", "antennas": "N", "ues": "K", "tau_c": "τc", "tau_p": "τp", "sgd_step": "μ"}

Row = dict[str, Any]


def result_rows(points: Sequence[SweepPoint], values: Sequence[Array]) -> list[Row]:
    rows = []
    for point, found in zip(points, values, strict=True):
        for at, algo in enumerate(point.algos):
            se, row = (
                found[:, at, 0],
                {"algo": algo, **point.settings, "drops": point.drops, "realizations": point.realisations},
            )
            estimates = {
                f"se_{name}": statistics.percentile(se, share)
                for name, share in (("p10", 0.1), ("median", 0.5), ("p90", 0.9))
            }
            for name, estimate in (estimates | {"se_mean": statistics.mean(se)}).items():
                row |= {name: estimate.value, f"{name}_low": estimate.low, f"{name}_high": estimate.high}
            rows.append(row | {"nmse_db": float(10 * np.log10(found[:, at, 1].mean()))})
    return rows


def sweep_json(rows: Sequence[Row], understood: Sequence[str], warnings: Sequence[str]) -> str:
    remarks = {"understood": understood, "warnings": warnings}
    return json.dumps(
        {"format_version": FORMAT_VERSION, "versions": versions(), **remarks, "results": rows}, indent=2
    )


def tables(points: Sequence[SweepPoint], values: Sequence[Array], rows: Sequence[Row]) -> dict[str, Content]:
    def samples() -> Iterator[list[object]]:
        for point, found in zip(points, values, strict=True):
            settings = list(point.settings.values())
            for at, algo in enumerate(point.algos):
                for drop, (se, nmse) in enumerate(found[:, at].tolist()):
                    picked = [point.file.source.chosen(drop).tolist()] if point.file else []
                    for k, figures in enumerate(zip(se, nmse, *picked, strict=True)):
                        yield [algo, *settings, drop, k + 1, *figures]

    headings = ["algo", *points[0].settings, "drop", "ue", "se", "nmse", *["file_ue"] * bool(points[0].file)]
    return {
        "sweep.csv": lambda path: write_csv(path, list(rows[0]), (list(row.values()) for row in rows)),
        "samples.csv": lambda path: write_csv(path, headings, samples()),
    }


def _varied(points: Sequence[SweepPoint]) -> list[str]:
    return [key for key in points[0].settings if len({point.settings[key] for point in points}) > 1]


def _label(settings: Mapping[str, Any], keys: Sequence[str]) -> str:
    units = {"power_mw": "{} mW", "noise_dbm": "{} dBm", "snr_db": "SNR {} dB", "gain_db": "gain {} dB"}
    return ", ".join(
        units.get(key, _SYMBOLS.get(key, key) + "={}").format(_exact(settings[key]))
        for key in keys
        if settings.get(key) is not None
    )


def _exact(value: float | str | None) -> str:
    if isinstance(value, str):
        return value
    return figure(value, "d" if isinstance(value, int) else ".15g")


def heading(points: Sequence[SweepPoint]) -> str:
    settings = points[0].settings
    noise = ["noise_dbm"] * ("channels" not in settings or settings.get("gains") == "physical")
    shown = ("aps", "antennas", "ues", "tau_c", "power_mw", *noise, "snr_db", "gain_db", "csi")
    source = Path(settings["channels"]).name if "channels" in settings else settings["topology"]
    return f"{source}: {_label(settings, [key for key in shown if key not in _varied(points)])}"


def sweep_table(points: Sequence[SweepPoint], rows: Sequence[Row]) -> str:
    varied = _varied(points)
    cells = [
        [
            "receiver",
            *(_SYMBOLS.get(key, key) for key in varied),
            "10%",
            "median",
            "its 95% interval",
            "90%",
            "MSE/p (dB)",
        ]
    ]
    for row in rows:
        interval = f"{figure(row['se_median_low'], '.2f')} to {figure(row['se_median_high'], '.2f')}"
        p10, median, p90 = (f"{row[key]:.2f}" for key in ("se_p10", "se_median", "se_p90"))
        cells.append(
            [
                row["algo"],
                *(_exact(row[key]) for key in varied),
                p10,
                median,
                interval,
                p90,
                f"{row['nmse_db']:.1f}",
            ]
        )
    counts = sorted({point.drops for point in points})
    drops = f"{counts[0]:,} to " * (len(counts) > 1) + plural(counts[-1], "drop")
    realisations = plural(points[0].realisations, "realisation")
    size = f"SE in bit/s/Hz, over {drops} of {realisations}"
    return printable("\n".join([heading(points), size, "", *columns(cells)]))


def cdf_chart(title: str, curves: Mapping[str, Array], styles: Sequence[int] = ()) -> Chart:
    """Curves that coincide stay visible, since each has its markers at other places."""
    series = []
    for at, (name, se) in zip(styles or range(len(curves)), curves.items(), strict=True):
        colour, dash, marker = style(at)
        x, share, width = statistics.cdf(se)
        low, high = (np.clip(share + sign * width, 0, 1).tolist() for sign in (-1, 1))
        series.append(Series("band", "", x.tolist(), high, colour, low=low))
        marked = range(8 + 11 * at % 40, len(x) - 3, 40)
        series.append(
            Series("line", name, x.tolist(), share.tolist(), colour, 2, marker, dash, marked=marked)
        )
    right = max(float(np.quantile(se, 0.998)) for se in curves.values()) or 1
    return Chart(
        title, Axis("spectral efficiency (bit/s/Hz)", range=(0, right)), Axis("CDF", range=(0, 1)), series
    )


def cdf_charts(points: Sequence[SweepPoint], values: Sequence[Array]) -> dict[str, Chart]:
    """One chart if its curves are few, and otherwise one for each combination of settings."""
    varied, pairs = _varied(points), list(zip(points, values, strict=True))

    def chart(group: list[tuple[SweepPoint, Array]], keys: Sequence[str]) -> Chart:
        curves = {
            ", ".join(filter(None, [algo, _label(point.settings, keys)])): found[:, at, 0]
            for point, found in group
            for at, algo in enumerate(point.algos)
        }
        return cdf_chart(heading([point for point, _ in group]), curves)

    if len(points) == 1 or len(points) * len(points[0].algos) <= _MOST_CURVES:
        return {"cdf": chart(pairs, varied)}
    unnamed = [key for key in varied if key in ("tau_p", "seed", "sgd_step")]
    return {f"cdf-{number}": chart([pair], unnamed) for number, pair in enumerate(pairs[:_MOST_PLOTS], 1)}
