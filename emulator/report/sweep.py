"""The result of a sweep. sweep.json has format version 1."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from emulator.inputs.settings import DECLARED
from emulator.measure.drop_figures import UNKNOWN, Figure
from emulator.report.charts.chart import Chart
from emulator.report.charts.sweep_charts import CHART_NAMES, bit_charts, cdf, cdf_charts
from emulator.report.files.output_folder import Content
from emulator.report.files.pictures import pictures
from emulator.report.files.tables import csv_bytes, write_csv
from emulator.report.radio_summary import STILL
from emulator.report.result import Result, flattened
from emulator.report.summary import measured_note
from emulator.report.sweep_motion import best_blocks, motion_chart
from emulator.report.sweep_rows import (
    SYMBOLS,
    Pair,
    SweepRow,
    SweptValues,
    exact,
    heading,
    row_name,
    setting_of,
    varied_keys,
)
from emulator.report.sweep_verdict import contests, verdict
from emulator.report.versions import versions
from emulator.wording.text import bounded, columns, figure, plural

FORMAT_VERSION = 1
SWEEP_FILES = (*(f"{name}.p[nd][gf]" for name in CHART_NAMES), "samples.csv", "sweep.csv", "sweep.json")
FIRST_COLUMNS = (
    "topology",
    "aps",
    "antennas",
    "ues",
    "tau_c",
    "tau_p",
    "power_mw",
    "noise_dbm",
    "seed",
    "order",
    "sgd_step",
)
"""The settings that come before the figures in the CSV files. Any other follows them, if it is used."""

_KEYS = [known.name for known in fields(SweepRow)]
_BIT_KEYS = _KEYS[_KEYS.index("ber") :]
_SAMPLED = {"ber": Figure.BER, "gmi": Figure.GMI, "se_measured": Figure.SE_MEASURED}


@dataclass(frozen=True)
class Sweep(Result):
    """`results` has a row for each receiver and combination of settings.

    `to_pandas()` gives those, or with "samples" a row for each drop and UE too. `plot()` draws the CDFs of
    the SE or, if bits were sent, the BER against a swept power or else the GMI against the Gbit/s. On a
    channel that moves, it draws the measured SE against a swept τc, speed or drift.
    """

    results: tuple[SweepRow, ...]
    understood: tuple[str, ...]
    warnings: tuple[str, ...]
    _values: tuple[SweptValues, ...] = field(repr=False, compare=False)
    _verdicts: tuple[str, ...] = field(default=(), repr=False)

    def _document(self) -> Mapping[str, Any]:
        remarks = {"understood": self.understood, "warnings": self.warnings}
        return {
            "format_version": FORMAT_VERSION,
            "versions": versions(),
            **remarks,
            "results": [*map(asdict, self.results)],
        }

    def _tables(self) -> Mapping[str, Iterable[Any]]:
        return {"results": _flat_rows(self), "samples": _samples(self)}

    @property
    def _pairs(self) -> list[Pair]:
        return list(zip(self.results, self._values, strict=True))

    def _lines(self) -> list[str]:
        rows = self.results
        varied, sends = varied_keys(rows), any(row.gmi is not None for row in rows)
        stopped = sends and len({(row.drops, row.realizations) for row in rows}) > 1
        moving = any(row.se_measured is not None for row in rows)
        figures = _bit_cells if sends else _moving_cells if moving else _se_cells
        kind = "algorithm" if any(row.precoder for row in rows) else "receiver"
        cells = {
            (kind, *(SYMBOLS.get(key, key) for key in varied), *figures(rows[0]), *["drops"] * stopped): None
        }
        for row in rows:
            settings = (exact(setting_of(row, key)) for key in varied)
            cells[row_name(row), *settings, *figures(row).values(), *[f"{row.drops:,}"] * stopped] = None
        drops, blocks = (
            _span([r.drops for r in rows], "drop"),
            _span([r.realizations for r in rows], "realisation"),
        )
        size = f"over {drops} of {blocks}"
        size = f"Means {size}; ± is a 95% interval" if sends else f"SE in bit/s/Hz, {size}"
        measured = {row.algo: row.modulation or "gaussian" for row in rows if row.se_method == "measured"}
        notes = [measured_note(list(measured), max(measured.values()))] if measured and not sends else []
        notes += [STILL] * (moving and not sends) + [*self._verdicts, *best_blocks(rows)]
        return [heading(rows), size, "", *columns(list(cells)), *[""] * bool(notes), *notes]

    def _chart(self) -> Chart:
        charts = motion_chart(self.results) | bit_charts(self._pairs)
        return next(iter(charts.values()), None) or cdf(self._pairs)


def judged(sweep: Sweep, max_loss: float) -> Sweep:
    """With the cheapest choice of each scenario, within so many per cent of its best GMI."""
    verdicts = {
        name: verdict(group, max_loss / 100)
        for name, group in contests(sweep._pairs).items()
        if len(group) > 1
    }
    if not verdicts:
        return sweep
    chosen = {id(each.cheapest) for each in verdicts.values()}
    lines = [f"  {f'{name}: ' * bool(name)}{each.text}" for name, each in verdicts.items()]
    return replace(
        sweep,
        results=tuple(replace(row, cheapest=id(row) in chosen) for row in sweep.results),
        _verdicts=(f"The cheapest choice within {max_loss:g}% of the best GMI:", *lines),
    )


def sweep_charts(sweep: Sweep) -> dict[str, Chart]:
    return cdf_charts(sweep._pairs) | bit_charts(sweep._pairs) | motion_chart(sweep.results)


def _se_cells(row: SweepRow) -> dict[str, str]:
    return {
        "10%": f"{row.se_p10:.2f}",
        "median": f"{row.se_median:.2f}",
        "its 95% interval": f"{figure(row.se_median_low, '.2f')} to {figure(row.se_median_high, '.2f')}",
        "90%": f"{row.se_p90:.2f}",
        "MSE/p (dB)": f"{row.nmse_db:.1f}",
    }


def _moving_cells(row: SweepRow) -> dict[str, str]:
    still = figure(None if row.se_method == "measured" else row.se_mean, ".2f")
    return {"mean, still channel": still, "mean, measured": bounded(row, "se_measured", ".2f")}


def _bit_cells(row: SweepRow) -> dict[str, str]:
    ber, low = ("0" if x == 0 else figure(x, ".1e") for x in (row.ber, row.ber_low))
    return {
        "Gbit/s": figure(row.gbit_per_s, ",.1f"),
        "GMI (bit/s/Hz)": bounded(row, "gmi", ".3f"),
        **({} if row.se_measured is None else {"SE, measured": figure(row.se_measured, ".2f")}),
        "SINR (dB)": figure(row.sinr_measured_db, ".1f"),
        "BER": ber,
        "its 95% interval": f"{low} to {figure(row.ber_high, '.1e')}",
    }


def _span(counts: Sequence[int], noun: str) -> str:
    return f"{min(counts):,} to " * (min(counts) < max(counts)) + plural(max(counts), noun)


def sweep_tables(sweep: Sweep) -> dict[str, Content]:
    headings = list(next(_samples(sweep)))
    return {
        "sweep.csv": csv_bytes(_flat_rows(sweep)),
        "samples.csv": lambda path: write_csv(path, headings, (row.values() for row in _samples(sweep))),
    }


def _flat_rows(sweep: Sweep) -> list[dict[str, Any]]:
    """All with the same columns."""
    rows = list(map(flattened, sweep.results))
    unused = [key for key in rows[0] if all(row.get(key) is None for row in rows)]
    unused += ["se_method"] * all(row.se_method == "propositions" for row in sweep.results)
    names = [known.name for known in fields(SweepRow) if known.name not in DECLARED]
    figures = names[: names.index("nmse_db") + 1]
    keys = dict.fromkeys(
        ["algo", *FIRST_COLUMNS, *figures, *(key for row in rows for key in row if key not in unused)]
    )
    return [{key: row.get(key) for key in keys} for row in rows]


def _samples(sweep: Sweep) -> Iterator[dict[str, Any]]:
    for row, values in zip(_flat_rows(sweep), sweep._values, strict=True):
        first = {key: row[key] for key in ("algo", *FIRST_COLUMNS)}
        later = {key: row[key] for key in list(row)[list(row).index("nmse_db") + 1 :] if key not in _BIT_KEYS}
        own = {key: at for key, at in _SAMPLED.items() if key in row} | (
            {"ue_power_mw": Figure.POWER_MW} if "power_control" in row else {}
        )
        for drop, figures in enumerate(values.figures):
            for k, ue in enumerate(figures.T.tolist()):
                picked = {} if values.file_ues is None else {"file_ue": int(values.file_ues[drop, k])}
                more = {
                    key: ue[at] if at < len(ue) and ue[at] != UNKNOWN else None for key, at in own.items()
                }
                yield {
                    **first,
                    "drop": drop,
                    "ue": k + 1,
                    "se": ue[Figure.SE],
                    "nmse": ue[Figure.NMSE],
                    **picked,
                    **later,
                    **more,
                }


def sweep_files(result: Sweep) -> dict[str, Content]:
    return {"sweep.json": result.to_json().encode(), **sweep_tables(result), **pictures(sweep_charts(result))}
