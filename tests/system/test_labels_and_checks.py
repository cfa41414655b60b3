"""A check is as tight as it can be, and a table or a chart says what its numbers are of."""

import json
import shutil
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from emulator import InputError, Settings, audit, launch
from emulator.measure.check import Failure
from emulator.measure.estimators import DropEstimators
from emulator.measure.in_process import InProcessStripe
from emulator.measure.oracle import UplinkBlock
from emulator.measure.reference import TOLERANCE, relative_error
from emulator.measure.tolerance import tipping_tolerance
from emulator.measure.uplink import UplinkLedger
from emulator.plan.briefing import briefing
from emulator.plan.plan import make_plan
from emulator.report.charts.chart import BLUE, Axis, Chart, Series
from emulator.report.charts.printing import drawn, rendered
from emulator.report.comparison import Comparison
from emulator.report.figures.registry import all_charts
from emulator.report.files.reading import read_view
from emulator.report.sections.stages import stage_table
from emulator.report.view import TrafficSample, View
from tests.cases import WholeRadio

TINY = {"aps": 3, "ues": 3, "tau_c": 40, "probe": False}


def stored(folder, **settings):
    launch(Settings(**TINY | {"blocks": 12} | settings, out=folder, save_signals=True))
    return folder


@pytest.fixture(scope="module")
def coarse(tmp_path_factory):
    return stored(tmp_path_factory.mktemp("coarse"), side_wire="bfp4")


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    return read_view(stored(tmp_path_factory.mktemp("killed"), faults=["kill:ap2@3-9"], window=1))


def in_process(**settings):
    plan = make_plan(Settings(**TINY, **settings))
    network = plan.scenario.network
    told = [briefing(plan, node) for node in network.inputs]
    return (
        InProcessStripe(told, plan.receiver, plan.chunk),
        network,
        WholeRadio(plan.scenario, plan.drops, "qpsk"),
    )


@pytest.mark.parametrize("algo", ["oslp", "smr", "centralized"])
@pytest.mark.parametrize(
    ("wire", "side_wire", "most"),
    [("f64", "bfp4", TOLERANCE), ("bfp4", "bfp4", TOLERANCE), ("f32", "bfp4", 3e-7)],
)
def test_a_coarse_format_alone_does_not_widen_the_tolerance(algo, wire, side_wire, most):
    stripe, network, radio = in_process(algo=algo, wire=wire, side_wire=side_wire)
    for number in range(5):
        assert tipping_tolerance(stripe, network, radio.block(number).heard_by, TOLERANCE) <= most


@pytest.mark.parametrize(("wire", "side_wire"), [("bfp4", "f64"), ("f16", "f32"), ("f64", "bfp12")])
def test_a_value_that_the_last_digit_tips_is_allowed_for(wire, side_wire):
    stripe, network, radio = in_process(wire=wire, side_wire=side_wire)
    sent = radio.block(0)

    def heard(gain):
        return replace(sent, samples=gain * sent.samples).heard_by

    def rounded(gain):
        return stripe.on_links(network, heard(gain))[wire == "f64"]

    low, high = 1.0, 1.5
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if rounded(middle) == rounded(low) else (low, middle)
    error = relative_error(stripe.output(network, heard(low)), stripe.output(network, heard(high)))
    for gain in (low, high):
        assert max(error, 100 * TOLERANCE) <= tipping_tolerance(stripe, network, heard(gain), TOLERANCE)


@pytest.mark.parametrize("wire", ["f64", "bfp4"])
def test_the_check_holds_a_coarse_run_across_hosts_to_its_receiver(wire):
    formats = {"wire": wire, "side_wire": "bfp4"}
    stripe, network, radio = in_process(**formats)
    plan, sent = make_plan(Settings(**TINY, **formats, listen="127.0.0.1:5750")), radio.block(0)
    check = UplinkLedger(plan, partial(DropEstimators, plan)).check
    s_hat = 1.001 * stripe.output(network, sent.heard_by)
    check.add(0, UplinkBlock(s_hat, network, DropEstimators(plan, 0), sent, lambda: sent), nodes=0)
    assert check.failure == Failure(0, pytest.approx(1e-3), TOLERANCE)


def test_an_audit_holds_a_coarse_run_across_hosts_to_its_receiver(coarse, tmp_path):
    shutil.copytree(coarse, tmp_path, dirs_exist_ok=True)
    document = json.loads((tmp_path / "report.json").read_text())
    document["config"]["listen"] = "127.0.0.1:5750"
    (tmp_path / "report.json").write_text(json.dumps(document))
    assert audit(tmp_path) == []
    with np.load(tmp_path / "signals.npz") as saved:
        arrays = dict(saved)
    arrays["s_hat"][4] *= 1.001
    np.savez(tmp_path / "signals.npz", **arrays)
    assert audit(tmp_path) == ["block 4 is off by 1.0e-03 for the 3 APs that it names"]


def test_the_summary_shows_a_widened_tolerance(coarse):
    report = read_view(coarse).report
    assert "tolerance" not in str(report)
    assert "tolerance widened to 2.5e-01" in str(replace(report, check=replace(report.check, tolerance=0.25)))


def test_stages_over_different_blocks_say_so(killed, coarse):
    delivered = 12 - killed.report.blocks.lost
    lines = stage_table(killed.report).splitlines()
    assert [line.split()[-1] for line in lines[1:5]] == ["blocks", str(delivered), "6", str(delivered)]
    assert "different blocks" in lines[5]
    chart = all_charts("launch", killed)["mse"]
    drawn_aps = {series.name: [x for x in series.x if x] for series in chart.series}
    assert (drawn_aps["no fault"], drawn_aps["last fault"]) == ([1, 2, 3], [1, 3])
    assert not any(series.labels for series in chart.series)
    whole = read_view(coarse)
    assert "block" not in stage_table(whole.report) + all_charts("launch", whole)["mse"].title


def runs(folder, warnings):
    report = read_view(folder).report
    return Comparison(
        replace(report, config=replace(report.config, algo=algo, wire=wire), warnings=own)
        for (algo, wire), own in warnings.items()
    )


def test_a_comparison_shows_the_side_wire(coarse, killed):
    comparison = runs(coarse, {("oslp", "f16"): (), ("oslp", "bfp8"): ()})
    assert str(comparison).splitlines()[0].endswith("12 blocks, side wire bfp4")
    assert "as bfp4" in comparison.plot().axes[0].get_title()
    assert "side wire" not in str(Comparison([killed.report]))


def test_a_warning_of_only_some_runs_names_them(coarse):
    warnings = {
        ("oslp", "f16"): ("all", "clipped"),
        ("oslp", "bfp8"): ("all",),
        ("sgd", "f16"): ("all", "clipped", "diverged"),
        ("sgd", "bfp8"): ("all", "diverged"),
    }
    assert runs(coarse, warnings).warnings == ("all", "oslp at f16, sgd at f16: clipped", "sgd: diverged")


@pytest.mark.parametrize(
    ("log", "ends"),
    [
        (True, (3.6, 7.4)),
        (True, (1.01, 1.04)),
        (True, (1200, 1201)),
        (True, (2, 300)),
        (False, (41.001, 41.002)),
    ],
)
def test_a_tick_s_label_is_its_value(log, ends):
    figure = drawn(Chart("", Axis("", log), Axis("", log), [Series("line", "", ends, ends, BLUE)]))
    rendered(figure, "png")
    for axis in (figure.axes[0].xaxis, figure.axes[0].yaxis):
        labels = [float(label.get_text().replace(",", "")) for label in axis.get_ticklabels()]
        assert len(labels) > 1 and labels == pytest.approx(axis.get_ticklocs(), rel=1e-10)


def traffic(view, totals, link, **fault):
    """The chart of a fault from 1 s to 2 s, with so many MB on every link by each time."""
    times = {"struck_s": 1.0, "injected_s": 1.0, "detected_s": 1.1, "lifted_s": 1.9, "rejoined_s": 2.0}
    report = replace(view.report, faults=(replace(view.report.faults[0], **times | fault),))
    names = [f"{each.src}-{each.dst}" for each in report.links]
    samples = [TrafficSample(at, 0, 0, dict.fromkeys(names, int(1e6 * mb))) for at, mb in totals.items()]
    return all_charts("launch", View(report, replace(view.traces, samples=samples), link=link))["traffic"]


@pytest.mark.parametrize(
    ("link", "fault"),
    [
        ("ap1-ap2", {}),
        ("ap2-ap3", {"spec": "freeze:ap2"}),
        ("ap1-ap2", {"spec": "cut:ap1-ap2", "target": "ap1-ap2"}),
        ("ap1-ap2", {"spec": None, "injected_s": None, "detected_s": 1.0}),
    ],
)
def test_the_traffic_of_a_short_run_shows_a_silenced_link(killed, link, fault):
    chart = traffic(killed, {0.0: 0, 3.0: 6}, link, **fault)
    into_cpu, chosen = chart.series
    assert (chosen.x, chosen.y) == ([0, 1, 1, 2, 2, 3], [3, 3, 0, 0, 3, 3])
    assert into_cpu.y == [2] * 6 and "brief" in chart.title


def test_a_rate_is_not_averaged_across_the_edge_of_a_fault(killed):
    totals = {0.0: 0, 1.0: 4, 1.5: 4.5, 2.0: 5, 3.0: 9}
    chart = traffic(killed, totals, "ap1-ap2", spec="rate:ap1-ap2,mbit=8", target="ap1-ap2")
    assert chart.series[1].y == [4, 4, 1, 1, 1, 4, 4] and "brief" not in chart.title


def test_an_audit_refuses_the_signals_of_another_run(coarse, tmp_path):
    other = stored(tmp_path / "seed", side_wire="bfp4", seed=1)
    assert audit(other) == []
    shutil.copy(coarse / "signals.npz", other)
    [breach] = audit(other)
    assert "different runs" in breach
    shutil.copy(coarse / "signals.npz", stored(tmp_path / "size", ues=2))
    with pytest.raises(InputError, match="different runs"):
        audit(tmp_path / "size")


def test_a_rate_limit_that_the_host_does_not_reach_is_warned_of():
    report = launch(Settings(**TINY, faults=["rate:ap1-ap2,mbit=1e9"]))
    assert ["was no bottleneck" in warning for warning in report.warnings] == [True]
