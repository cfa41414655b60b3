"""`plot(x=, y=, ax=)`, the figures of a sweep, and the algorithms' styles."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from matplotlib.figure import Figure

from emulator import InputError, load
from emulator.report.charts.curves import algorithm_style, distinct_styles
from emulator.report.comparison import Comparison
from emulator.report.figures.registry import all_charts
from nodes.algorithms.catalogue import BUILT_IN, PRECODERS
from tests.cases import ROOT

RELEASE = ROOT / "tests" / "stored" / "735a25e"


def curves(figure):
    """Return the named lines of a figure by their names."""
    return {line.get_label().strip(): line for line in figure.axes[0].lines if line.get_label()[0] != "_"}


def legend(axes):
    return [text.get_text().strip() for text in axes.get_legend().get_texts()]


def swept(**lists):
    """Return a stored sweep's first row and values, repeated with these settings side by side."""
    stored = load(RELEASE / "sweep-plain")
    changes = [dict(zip(lists, values, strict=True)) for values in zip(*lists.values(), strict=True)]
    rows = tuple(replace(stored.results[0], **change) for change in changes)
    return replace(stored, results=rows, _values=tuple(stored._values[0] for _ in rows))


def test_a_sweep_over_one_number_plots_against_it_with_its_intervals():
    result = load(RELEASE / "sweep-plain")
    figure = result.plot()
    for algo, line in curves(figure).items():
        rows = [row for row in result.results if row.algo == algo]
        assert line.get_xydata().tolist() == [[row.power_mw, row.se_mean] for row in rows]
    axes = figure.axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("power (mW)", "mean SE, predicted (bit/s/Hz)")
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert {result.results[0].se_mean_low, result.results[0].se_mean_high} <= set(band)
    assert list(curves(figure)) == ["oslp", "smr"]


def test_a_sweep_over_the_block_length_draws_no_lone_cdfs():
    lengths = range(20, 220, 20)
    result = swept(tau_c=lengths, tau_d=[length // 2 for length in lengths])
    charts = all_charts("sweep", result)
    assert list(charts) == ["rate"]
    assert [(series.name, list(series.x)) for series in charts["rate"].series if series.name] == [
        ("oslp", list(lengths))
    ]


def test_an_algorithm_that_lacks_the_swept_parameter_is_a_level_line():
    result = swept(algo=["oslp", "cg", "cg"], params=[{}, {"iterations": 1}, {"iterations": 4}])
    lines = curves(result.plot())
    assert [line.get_xdata().tolist() for line in lines.values()] == [[1, 4], [1, 4]]


@pytest.mark.parametrize(
    ("name", "x", "y", "x_title", "y_title"),
    [
        ("sweep-plain", None, "se_p5", "power (mW)", "5% SE, predicted (bit/s/Hz)"),
        ("sweep-plain", "algo", None, "algorithm", "mean SE, predicted (bit/s/Hz)"),
        ("sweep-wires", "gbit_per_s", None, "busiest link (Gbit/s)", "GMI (bit/s/Hz)"),
        ("sweep-wires", None, "se_mean", "wire", "mean SE, ideal link (bit/s/Hz)"),
        ("sweep-moving", None, "se_mean", "speed (km/h)", "mean SE, still channel (bit/s/Hz)"),
        ("sweep-moving", "speed_kmh", None, "speed (km/h)", "SE, measured (bit/s/Hz)"),
        ("compare", None, "symbols", "algorithm", "busiest link (symbols/block)"),
        ("launch-program", "ue", None, "UE", "SE, measured (bit/s/Hz)"),
        ("launch-program", "iterations", "evm", "iterations", "EVM"),
        ("launch-drops", "power_mw", "se", "power (mW)", "SE, predicted (bit/s/Hz)"),
        ("launch-drops", None, "power_mw", "UE", "power (mW)"),
        ("launch-downlink", None, "downlink_se_measured", "UE", "downlink SE, UatF, measured (bit/s/Hz)"),
        ("latency-slots", "tau_u", None, "τu, the uplink's data symbols", "latency (slots)"),
        ("latency-timed", "link_gbit", None, "link rate (Gbit/s)", "worst tail (µs)"),
        ("latency-timed", None, "load", "data symbols in a message", "load"),
        ("reproduce", None, "nmse_db", "L, the number of APs", "MSE/p, predicted (dB)"),
    ],
)
def test_either_name_is_enough_and_the_axes_name_the_method(name, x, y, x_title, y_title):
    axes = load(RELEASE / name).plot(x=x, y=y).axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.has_data()) == (x_title, y_title, True)


def test_a_parameter_that_shares_a_column_s_name_is_still_the_x_of_that_name():
    result = swept(params=[{"bits": 4}, {"bits": 8}], bits=[100, 100])
    assert curves(result.plot(x="bits"))["oslp"].get_xdata().tolist() == [4, 8]
    assert str(result).splitlines()[3].split()[:2] == ["receiver", "bits"]


def test_a_launch_plots_each_ue_or_at_a_setting_their_mean():
    report = load(RELEASE / "launch-program")
    assert curves(report.plot(y="evm"))["cg"].get_ydata().tolist() == [ue.evm for ue in report.ues]
    assert curves(report.plot(x="aps"))["cg"].get_xydata().tolist() == [[3, report.overall.se]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": "power"}, "no setting 'power'.*did you mean 'power_mw'"),
        ({"y": "se_mediann"}, "no column 'se_mediann'.*did you mean 'se_median'"),
        ({"y": "aps"}, "aps is a setting, so give it as x"),
        ({"y": "ber"}, "no value of ber; choose from .*se_p10"),
        ({"x": "speed_kmh"}, "no value of speed_kmh; try x='power_mw'"),
        ({"y": ["se_p5"]}, "y must be the name"),
        ({"ax": Figure()}, "ax must be one Matplotlib Axes"),
    ],
)
def test_a_wrong_argument_gets_a_cure(arguments, message):
    with pytest.raises(InputError, match=message):
        load(RELEASE / "sweep-plain").plot(**arguments)


def test_results_draw_into_the_caller_s_axes():
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert load(RELEASE / "sweep-plain").plot(ax=left) is figure
    load(RELEASE / "launch-program").plot(x="power_mw", ax=left)
    assert legend(left) == ["oslp, mean SE, predicted", "smr, mean SE, predicted", "cg, SE, measured"]
    assert left.get_ylabel() == "SE (bit/s/Hz)"
    assert (len(figure.axes), right.has_data(), figure.legends) == (2, False, [])


def test_a_receiver_looks_the_same_in_every_figure_and_company():
    def look(line):
        return line.get_color(), line.get_marker()

    report = load(RELEASE / "launch-moving")
    wires = Comparison(replace(report, config=replace(report.config, wire=wire)) for wire in ("bfp8", "f16"))
    lines = [
        curves(load(RELEASE / "sweep-plain").plot())["oslp"],
        curves(load(RELEASE / "sweep-wires").plot())["oslp"],
        curves(swept(algo=["mine.py:Mine", "smr", "oslp"]).plot())["oslp"],
        *curves(swept(algo=["oslp", "oslp"], csi=["perfect", "gains"]).plot()).values(),
        curves(wires.plot())["oslp"],
        curves(replace(load(RELEASE / "latency-timed"), algo="oslp").plot())["worst tail"],
        curves(load(RELEASE / "reproduce").plot())["OSLP"],
    ]
    assert len({look(line) for line in lines}) == 1


def test_built_in_algorithms_differ_from_each_other_and_from_users_classes():
    built_in = {(style.colour, style.marker) for style in map(algorithm_style, {*BUILT_IN, *PRECODERS})}
    assert len(built_in) == len({*BUILT_IN, *PRECODERS})
    assert algorithm_style("a/b.py:Mine") == algorithm_style("Mine")
    assert (algorithm_style("Mine").colour, algorithm_style("Mine").marker) not in built_in


def test_the_curves_of_one_figure_are_told_apart_even_if_their_names_collide():
    names = [f"Mine{number}" for number in range(40)]
    styles = distinct_styles([(name, variant) for name in names for variant in ("L=2", "L=4")])
    assert all(one != other for one, other in combinations(styles, 2))
    assert [(style.colour, style.marker) for style in styles[::2]] == [
        (style.colour, style.marker) for style in map(algorithm_style, names)
    ]


def test_a_ber_of_zero_stays_off_its_logarithmic_axis():
    axes = load(RELEASE / "sweep-wires").plot(y="ber").axes[0]
    drawn = np.concatenate([line.get_ydata() for line in axes.lines])
    assert (axes.get_yscale(), np.nanmin(drawn) > 0, "not 0" in axes.get_ylabel()) == ("log", True, True)
