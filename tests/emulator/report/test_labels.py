"""Every label of a table or a picture is true of all that it stands for."""

import bdb
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

from emulator import InputError, load
from emulator.report.columns import Column
from emulator.report.comparison import Comparison
from emulator.report.figures.launch.mse import mse_along_the_stripe
from emulator.report.files.reading import read_view
from emulator.report.sections.ues import UE_TABLE
from emulator.report.sweep_rows import SweptValues
from nodes.algorithms.guard import describe
from tests.emulator.report.test_plots import RELEASE, curves, legend


def run(method, algo="oslp"):
    report = load(RELEASE / "launch-drops")
    return replace(report, se_method=method, config=replace(report.config, algo=algo))


def test_shared_axes_name_each_method_in_the_legend():
    axes = Figure().subplots()
    for method in ("propositions", "measured", "uatf"):
        run(method).plot(x="aps", ax=axes)
    assert legend(axes) == ["oslp, predicted", "oslp, measured", "oslp, UatF"]
    assert axes.get_ylabel() == "SE (bit/s/Hz)"
    assert len({line.get_fillstyle() for line in curves(axes.figure).values()}) == 3
    axes.clear()
    run("uatf").plot(x="aps", ax=axes)
    assert (legend(axes), axes.get_ylabel()) == (["oslp"], "SE, UatF (bit/s/Hz)")


def test_shared_axes_name_each_quantity_with_its_unit():
    axes = Figure().subplots()
    for y in ("se", "sinr_db"):
        run("uatf").plot(y=y, ax=axes)
    assert legend(axes) == ["oslp, SE, UatF (bit/s/Hz)", "oslp, predicted SINR (dB)"]
    assert axes.get_ylabel() == ""
    with pytest.raises(InputError, match="both names and numbers"):
        run("uatf").plot(x="algo", ax=axes)


def test_the_bars_of_two_comparisons_stand_side_by_side_at_their_names():
    axes = Figure().subplots()
    Comparison([run("propositions"), run("propositions", "smr")]).plot(ax=axes)
    Comparison([run("uatf", "smr"), run("uatf", "rls")]).plot(ax=axes)
    assert [label.get_text() for label in axes.get_xticklabels()] == ["oslp", "smr", "rls"]
    bars = [bar for bar in axes.patches if bar.get_height() > 0]
    assert [bar.get_center()[0] for bar in bars] == pytest.approx([-0.2, 0.8, 1.2, 2.2])
    assert [bar.get_width() for bar in bars] == pytest.approx([0.4] * 4)
    assert sorted(legend(axes)) == ["95% interval", "UatF", "predicted"]
    assert axes.get_ylabel() == "mean SE (bit/s/Hz)"


def test_the_lower_bound_of_a_sweep_s_se_stops_at_zero():
    figures = np.ones((2, 4, 3)) * np.array([0.1, 3])[:, None, None]
    statistics = SweptValues(figures, None).se_statistics()
    assert (statistics["se_mean_low"], statistics["se_measured_low"]) == (0, 0)


def test_a_sweep_with_bits_explains_its_columns():
    text = str(load(RELEASE / "sweep-wires"))
    assert "± is the wider side" in text
    assert "mean, ideal link" in text
    assert "measured SINR (dB)" in text


@pytest.mark.parametrize(
    ("name", "wrong", "right"),
    [
        ("compare", "se", "se_mean"),
        ("sweep-plain", "se", "se_mean"),
        ("launch-moving", "se_mean", "se"),
        ("launch-moving", "se_mesured", "se_measured"),
    ],
)
def test_a_suggested_key_shares_a_whole_word(name, wrong, right):
    with pytest.raises(InputError, match=f"did you mean '{right}'"):
        load(RELEASE / name).plot(y=wrong)


def test_an_axis_takes_a_column_s_own_heading(monkeypatch):
    column = Column("rate", "rate (Mbit/s)", value=lambda ue: 20 * ue.se)
    monkeypatch.setattr("emulator.report.report.UE_TABLE", UE_TABLE.after([column]))
    assert run("uatf").plot(y="rate").axes[0].get_ylabel() == "rate (Mbit/s)"


def test_the_pictures_of_a_moving_channel_say_what_they_show():
    report = load(RELEASE / "launch-moving")
    assert {"run's mean, still channel", "run's mean, measured"} <= {
        series.name for series in report._main_chart().series
    }
    rounded = replace(report, config=replace(report.config, wire="bfp8"))
    view = replace(read_view(RELEASE / "launch-moving"), report=rounded)
    assert "ignores motion and finite bits" in mse_along_the_stripe.draw(view).title


def test_a_debugger_without_a_terminal_names_the_flag_that_gives_it_one():
    assert "--in-process" in describe(bdb.BdbQuit())
