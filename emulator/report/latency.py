"""The result of a latency study, in slots or on the virtual clock. latency.json has format version 1."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from emulator.measure.table import model_slots
from emulator.report.charts.chart import Chart
from emulator.report.columns import Column, Scope, Table, some_row_has
from emulator.report.comparison_row import TIMING_KEYS
from emulator.report.figures.registry import FolderFiles, charts_under_out, main_chart
from emulator.report.files.output_folder import Content
from emulator.report.files.pictures import pictures
from emulator.report.files.tables import csv_bytes
from emulator.report.plots import PlotData, PlotRow
from emulator.report.quantities import microseconds
from emulator.report.records import RunRecord
from emulator.report.result import Result
from emulator.report.sections.timing_text import TIMING_TABLE, assumption_line
from emulator.wording.text import plural

FORMAT_VERSION = 1
LATENCY_FILES = FolderFiles("latency", ["latency.csv", "latency.json"])

TIMED_SETTINGS = ("chunk", "aps", "link_gbit")
"""The settings that a study on the virtual clock varies, one at a time."""

_SETTINGS = ("aps", "depth", "tau_u", "store_and_forward", "forwarding", "chunk", "link_gbit")


@dataclass(frozen=True)
class LatencyRow:
    """One stripe's latency. The fields from `chunk` on are those of the virtual clock."""

    aps: int
    depth: int
    tau_u: int
    store_and_forward: bool
    model_slots: int
    """For one pass it is τu + depth − 1, or τu·depth for store-and-forward."""
    counted_slots: int | None
    wall_slots: float | None
    passes: int = 1
    chunk: int | None = None
    link_gbit: float | None = None
    model_tail_us: float | None = None
    """The tail that the model's slots would give at one sample each, on a single carrier."""
    first_us: float | None = None
    tail_us: float | None = None
    worst_tail_us: float | None = None
    keeps_up: bool | None = None
    bottleneck: str | None = None
    load: float | None = None
    deadline_share: float | None = None


def latency_row(report: RunRecord) -> LatencyRow:
    """Return the row that stands for one run."""
    config, latency = report.config, report.latency
    stored = config.store_and_forward or not latency.pipelined
    row = LatencyRow(
        aps=config.aps,
        depth=latency.depth,
        tau_u=config.tau_u,
        store_and_forward=stored,
        model_slots=model_slots(config.tau_u, latency.depth, latency.passes, not stored),
        counted_slots=latency.counted_slots,
        wall_slots=latency.wall_slots,
        passes=latency.passes,
    )
    if report.timing is None:
        return row
    return replace(
        row,
        chunk=config.chunk,
        link_gbit=config.link_gbit,
        model_tail_us=None if config.nr else (row.model_slots - config.tau_u + 1) / config.bandwidth_mhz,
        **{key: getattr(report.timing, key) for key in (*TIMING_KEYS, "tail_us")},
    )


def best_row(rows: Iterable[LatencyRow]) -> LatencyRow:
    """Return the row with the shortest worst tail among those that keep up, or else with the lowest load."""

    def rank(row: LatencyRow) -> tuple[float, float]:
        overload = (row.load or 0) if row.keeps_up is False else 0
        return overload, row.worst_tail_us or 0

    return min(rows, key=rank)


def _forwarding(row: LatencyRow) -> str:
    """Return how a row's APs pass a block on."""
    return "store and forward" if row.store_and_forward else "pipelined"


SLOT_TABLE = Table(
    [
        Column("store_and_forward", "slots", cell=_forwarding),
        Column("aps", "L"),
        Column("tau_u", "τu"),
        Column("model_slots", "model"),
        Column("counted_slots", "counted"),
        Column("wall_slots", "by the clock"),
    ]
)

TIMED_TABLE = TIMING_TABLE.after(
    [
        Column("chunk", "chunk"),
        Column("aps", "L"),
        Column("link_gbit", "Gbit/s"),
        Column("model_tail_us", "model's tail (µs)", when=some_row_has("model_tail_us")),
    ]
)


@dataclass(frozen=True)
class Latencies(Result):
    """The latency in slots of several stripes. `plot()` draws it over the model's lines."""

    status: str
    results: tuple[LatencyRow, ...]
    warnings: tuple[str, ...]
    algo: str | None = None
    """The receiver. Release 735a25e did not store it."""

    def _document(self) -> Mapping[str, Any]:
        return {"format_version": FORMAT_VERSION, **asdict(self)}

    def _tables(self) -> Mapping[str, Iterable[Any]]:
        return {"results": self._csv_rows(self.results)}

    def _csv_rows(self, rows: Sequence[LatencyRow]) -> list[dict[str, Any]]:
        """Return these rows as latency.csv has them."""
        return SLOT_TABLE.extended(map(asdict, rows), Scope(rows))

    def _lines(self) -> list[str]:
        return SLOT_TABLE.lines(Scope(self.results))

    def _main_chart(self) -> Chart:
        return main_chart("latency", self)

    def _plot_data(self, x: str | None, y: str | None) -> PlotData:
        varied = [key for key in ("aps", "tau_u") if len({getattr(row, key) for row in self.results}) > 1]
        return PlotData(
            title="Latency in slots",
            rows=self._plot_rows(self.results),
            settings=_SETTINGS,
            varied=[*varied, "forwarding"],
            default_x=varied[0] if varied else "aps",
            default_y="counted_slots",
            headings=SLOT_TABLE.own_headings(Scope(self.results)),
        )

    def _plot_rows(self, rows: Sequence[LatencyRow]) -> list[PlotRow]:
        """Return these rows for `plot`."""
        name = self.algo or "the receiver"
        return [
            PlotRow(algorithm=name, name=name, values=values | {"forwarding": _forwarding(row)}, methods={})
            for row, values in zip(rows, self._csv_rows(rows), strict=True)
        ]


@dataclass(frozen=True, kw_only=True)
class TimedLatencies(Latencies):
    """The latency on the virtual clock over the chunk size, L and the link rate.

    `plot()` draws it against the chunk. Release 735a25e stored none of the fields after `best_chunk`.
    """

    best_chunk: int | None
    """None if the stripe keeps up at no chunk size."""
    receiver: str | None = None
    """The receiver with its parameters and number formats, in words."""
    blocks: int | None = None
    """Those of each run."""
    deadline_us: float | None = None
    bandwidth_mhz: float | None = None
    nr: str | None = None
    """The keys of an NR uplink, whose `blocks` are slots."""

    def _csv_rows(self, rows: Sequence[LatencyRow]) -> list[dict[str, Any]]:
        """Return these rows as latency.csv has them."""
        return TIMED_TABLE.extended(map(asdict, rows), Scope(rows))

    def _lines(self) -> list[str]:
        centre = centre_row(self)
        rows = rows_along(self, "chunk")
        for name in ("aps", "link_gbit"):
            if len(rows_along(self, name)) > 1:
                rows += rows_along(self, name)
        heading = f"{self.receiver or 'A stripe'} with τu = {centre.tau_u:,}"
        if self.blocks is not None:
            heading += f", over {plural(self.blocks, 'slot' if self.nr else 'block')} each"
        if self.best_chunk is None:
            verdict = f"the stripe keeps up at no chunk size; its load is lowest at {centre.chunk:,}"
        else:
            verdict = (
                f"the best chunk is {centre.chunk:,}, with a tail of {microseconds(centre.worst_tail_us)} µs"
            )
        where = f"At L = {centre.aps} and {centre.link_gbit:g} Gbit/s"
        lines = [heading, "", *TIMED_TABLE.lines(Scope(rows)), "", f"{where}, {verdict}."]
        if self.bandwidth_mhz is not None:
            lines.append(assumption_line(bool(self.nr), self.bandwidth_mhz))
        return lines

    def _plot_data(self, x: str | None, y: str | None) -> PlotData:
        along = "aps" if x == "depth" else x or "chunk"
        one_at_a_time = along in TIMED_SETTINGS
        return PlotData(
            title=timed_title(self, along) if one_at_a_time else "Latency on the virtual clock",
            rows=self._plot_rows(rows_along(self, along) if one_at_a_time else self.results),
            settings=_SETTINGS,
            varied=() if one_at_a_time else TIMED_SETTINGS,
            default_x="chunk",
            default_y="worst_tail_us",
            headings=TIMED_TABLE.own_headings(Scope(self.results)),
        )


def centre_row(study: TimedLatencies) -> LatencyRow:
    """Return the best of the chunks, which were all tried at the first row's L and rate."""
    first = study.results[0]
    return best_row(row for row in study.results if (row.aps, row.link_gbit) == (first.aps, first.link_gbit))


def rows_along(study: TimedLatencies, name: str) -> list[LatencyRow]:
    """Return the rows that differ from the centre in no setting but `name`, in the order of that."""
    centre = centre_row(study)
    held = [key for key in TIMED_SETTINGS if key != name]
    rows = [row for row in study.results if all(getattr(row, key) == getattr(centre, key) for key in held)]
    return sorted(rows, key=lambda row: getattr(row, name))


def timed_title(study: TimedLatencies, name: str) -> str:
    """Return the title of a chart along the setting `name`: the receiver, and the settings that are held."""
    centre = centre_row(study)
    held = {
        "chunk": f"chunk {centre.chunk:,}",
        "aps": f"L = {centre.aps}",
        "link_gbit": f"{centre.link_gbit:g} Gbit/s",
    }
    return ", ".join(filter(None, [study.receiver, *(text for key, text in held.items() if key != name)]))


def latency_files(result: Latencies) -> dict[str, Content]:
    """Return the files that a latency study writes under `--out`."""
    return {
        "latency.json": result.to_json().encode(),
        "latency.csv": csv_bytes(result._csv_rows(result.results)),
        **pictures(charts_under_out("latency", result)),
    }
