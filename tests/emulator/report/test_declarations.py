"""One line adds a column, and one file adds a figure. The headings say by which method each SE was found."""

import csv
import sys
from dataclasses import replace

import pytest

from emulator import Settings, compare, launch, load, sweep
from emulator.report.columns import Column, sends_bits
from emulator.report.comparison import RECEIVER_TABLE
from emulator.report.figures import launch as launch_figures
from emulator.report.figures import sweep as sweep_figures
from emulator.report.files.exports import export
from emulator.report.files.reading import read_view
from emulator.report.page.content import page_state
from emulator.report.sections.ues import UE_TABLE
from emulator.report.sweep import SWEEP_TABLE

SMALL = Settings(aps=3, ues=2, antennas=2, tau_c=40)
RUN = replace(SMALL, blocks=3, in_process=True)

FIGURE = """
from emulator.report.charts.chart import BLUE, Axis, Chart, Series
from emulator.report.figures.registry import declare_figure


@declare_figure("novel", when=lambda subject: {condition})
def novel(subject):
    return Chart("A novel figure", Axis("x"), Axis("y"), [Series("points", "one", [1], [1], BLUE)])
"""


@pytest.fixture
def add_figure(tmp_path, monkeypatch):
    """Put a figure's file into a folder of figures, for one test."""
    modules = []

    def add(package, condition):
        (tmp_path / "novel.py").write_text(FIGURE.format(condition=condition))
        monkeypatch.setattr(package, "__path__", [*package.__path__, str(tmp_path)])
        modules.append(f"{package.__name__}.novel")

    yield add
    for name in modules:
        del sys.modules[name]


@pytest.fixture
def add_column():
    """Put a column into a table's list, for one test."""
    tables = []

    def add(table, column):
        table.columns.append(column)
        tables.append(table)

    yield add
    for table in tables:
        table.columns.pop()


def csv_column(path, name):
    with path.open(encoding="utf-8") as file:
        return [float(row[name]) for row in csv.DictReader(file)]


@pytest.mark.slow
def test_a_launch_s_new_figure_is_on_the_page_and_exported_and_cleaned_up(add_figure, tmp_path):
    add_figure(launch_figures, "subject.report.config.seed == 1")
    folder = tmp_path / "run"
    report = launch(replace(RUN, seed=1, out=folder))
    assert page_state(read_view(folder))["charts"]["novel"]["title"] == "A novel figure"
    assert "A novel figure" in (folder / "report.html").read_text(encoding="utf-8")
    export(report, folder, ue=None)
    assert (folder / "figures" / "novel.pdf").read_bytes().startswith(b"%PDF")

    (folder / "figures" / "mine.png").touch()
    launch(replace(RUN, out=folder, overwrite=True))
    assert [path.name for path in (folder / "figures").iterdir()] == ["mine.png"]
    assert "novel" not in page_state(read_view(folder))["charts"]


@pytest.mark.slow
def test_a_sweep_s_new_figure_is_written_and_exported_and_cleaned_up(add_figure, tmp_path):
    add_figure(sweep_figures, "subject.results[0].seed == 1")
    folder = tmp_path / "sweep"
    settings = replace(SMALL, algo="oslp", out=folder, overwrite=True)
    export(sweep(replace(settings, seed=1), None, 2, 2, workers=1), folder, ue=None)
    assert len(list(folder.rglob("novel.p*"))) == 4
    sweep(settings, None, 2, 2, workers=1)
    assert list(folder.rglob("novel.*")) == []


def test_a_launch_s_new_column_is_in_the_summary_the_page_the_csv_file_and_the_plot(add_column, tmp_path):
    add_column(
        UE_TABLE,
        Column("wrong_bits", "wrong bits", ",.0f", value=lambda ue: ue.ber * ue.bits, when=sends_bits),
    )
    report = launch(replace(RUN, modulation="256qam", out=tmp_path))
    expected = [ue.ber * ue.bits for ue in report.ues]
    assert "wrong bits" in str(report) and "<th>wrong bits</th>" in report._repr_html_()
    [table] = page_state(read_view(tmp_path))["tables"]
    assert [row[-1] for row in table["cells"]] == ["wrong bits", *(f"{count:,.0f}" for count in expected)]
    assert csv_column(tmp_path / "ues.csv", "wrong_bits") == expected == list(report.to_pandas().wrong_bits)
    assert report.plot(y="wrong_bits").axes[0].lines[0].get_ydata().tolist() == expected
    assert "wrong bits" not in str(launch(RUN))


def test_a_known_quantity_needs_only_its_key_in_a_comparison(add_column, tmp_path):
    add_column(RECEIVER_TABLE, Column("evm"))
    reports = compare(["oslp", "smr"], replace(RUN, out=tmp_path))
    expected = [(report.ues[0].evm + report.ues[1].evm) / 2 for report in reports]
    assert [line.split()[-1] for line in str(reports).splitlines()[3:6]] == [
        "EVM",
        *(f"{evm:.1%}" for evm in expected),
    ]
    assert csv_column(tmp_path / "compare.csv", "evm") == expected == list(load(tmp_path).to_pandas().evm)
    assert reports.plot(y="evm").axes[0].get_ylabel() == "EVM"


def test_a_sweep_s_new_column_follows_the_old_ones_and_stays_out_of_the_samples(add_column, tmp_path):
    add_column(SWEEP_TABLE, Column("se_spread", "spread", ".2f", value=lambda row: row.se_p90 - row.se_p10))
    result = sweep(replace(SMALL, algo="oslp", out=tmp_path), None, 2, 2, workers=1)
    [row] = result.results
    table = str(result).split("\n\n")[1]
    assert table.endswith(f"{row.symbols:,.0f}    {row.gbit_per_s:.1f}    {row.se_p90 - row.se_p10:.2f}")
    header = (tmp_path / "sweep.csv").read_text().splitlines()[0]
    assert header.endswith(",nmse_db,gbit_per_s,symbols,se_p5,se_p5_low,se_p5_high,se_spread")
    assert (tmp_path / "samples.csv").read_text().splitlines()[0].endswith(",drop,ue,se,nmse")


@pytest.mark.parametrize(
    ("settings", "uplink", "downlink"),
    [
        ({}, ["SE, predicted (bit/s/Hz)"], ["SE, predicted", "UatF, measured"]),
        ({"se": "measured"}, ["SE, measured"], ["SE, measured", "UatF, measured"]),
        ({"se": "uatf"}, ["SE, UatF"], ["SE, UatF"]),
        ({"se": "uatf", "modulation": "qpsk"}, ["SE, UatF"], ["SE, UatF", "UatF, measured"]),
        ({"algo": "cg"}, ["SE, measured"], ["SE, predicted", "UatF, measured"]),
        ({"wire": "bfp8"}, ["SE, measured"], ["SE, measured", "UatF, measured"]),
        ({"wire": "bfp8", "se": "predicted"}, ["SE, ideal link"], ["SE, ideal link", "UatF, measured"]),
        ({"speed_kmh": 9}, ["SE, measured"], ["SE, measured", "UatF, measured"]),
        ({"speed_kmh": 0}, ["SE, predicted", "SE, measured"], ["SE, predicted", "UatF, measured"]),
        (
            {"speed_kmh": 9, "se": "predicted"},
            ["SE, still channel", "SE, measured"],
            ["SE, still channel", "UatF, measured"],
        ),
    ],
)
def test_each_se_of_a_launch_is_shown_once_under_its_method(settings, uplink, downlink, tmp_path):
    launch(replace(RUN, precoder="mr", out=tmp_path, **settings))
    state = page_state(read_view(tmp_path))
    headings = [
        [text for text in table["cells"][0] if text.startswith(("SE", "UatF"))] for table in state["tables"]
    ]
    assert headings == [uplink, downlink]
    chart = state["charts"]["se"]
    if len(uplink) == 1:
        assert chart["title"] == f"Uplink {uplink[0].removesuffix(' (bit/s/Hz)')}"
    else:
        names = [trace["name"] for trace in chart["data"] if trace.get("name")]
        assert (chart["title"], names) == ("Uplink SE", [text.replace("SE", "run's mean") for text in uplink])
    # Only a program lacks the propositions' MSE, whatever the method of the SE.
    assert bool(state["charts"]["mse"]["data"]) == ("algo" not in settings)


def test_a_run_in_process_says_so(tmp_path):
    report = launch(replace(RUN, out=tmp_path))
    state = page_state(read_view(tmp_path))
    assert str(report).splitlines()[0].endswith(", in process") and state["heading"].endswith(", in process")
    assert ", in process, 3 blocks" in str(compare(["oslp"], RUN)).splitlines()[0]
    assert "no sockets" in state["notes"][0]
    assert "MB/s" not in str(state["charts"]["floor-plan"])
