"""What the page and the metrics show while a stripe runs, taken from runs in one process."""

import threading
from types import SimpleNamespace

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from emulator import Settings
from emulator.harness.blocking import run_to_end
from emulator.harness.observer import Observer
from emulator.harness.se_history import SeHistory
from emulator.plan.plan import make_plan
from emulator.report.figures.registry import all_charts
from emulator.report.page.content import page_state
from emulator.report.page.metrics import exposition
from tests.command import report_in_process

SMALL = {"aps": 4, "ues": 3, "antennas": 2, "tau_c": 103, "probe": False}
AIR_S = 103 / 100e6


class Watcher(Observer):
    """Keeps every block, and the live view after each burst."""

    def __init__(self, **settings):
        self.blocks, self.views = [], {}
        plan = make_plan(Settings(**SMALL | settings, in_process=True))
        self.report = run_to_end(plan, self, threading.Event())
        self.last = self.views[len(self.blocks)]

    def block(self, block):
        self.blocks.append(block)

    def tick(self, view):
        self.views[len(self.blocks)] = view()


def metric(view, name):
    """A metric's values by its labels, which are joined as in "ap1-ap2" or "kill-ap2"."""
    samples = [
        sample
        for family in text_string_to_metric_families(exposition(view).decode())
        for sample in family.samples
        if sample.name == f"stripe_{name}"
    ]
    order = ("src", "dst", "kind", "target", "node", "ue")
    values = {"-".join(s.labels[key] for key in order if key in s.labels): s.value for s in samples}
    assert len(values) == len(samples), "Prometheus refuses a series that comes twice"
    return values


def tile(view, name):
    return next(tile for tile in page_state(view)["tiles"] if tile["id"] == name)


def series(view, chart):
    return {line.name: line for line in all_charts("launch", view)[chart].series}


def test_the_default_stripe_needs_what_its_report_says():
    run = Watcher(aps=24, ues=10, antennas=4, tau_c=2000, blocks=2)
    needs = metric(run.last, "link_required_bits_per_second")
    assert list(needs.values()) == pytest.approx([39_900 * 64 / 20e-6] * 24, rel=1e-3)
    assert max(needs.values()) == pytest.approx(1e9 * run.report.fronthaul.gbit_per_s)
    assert tile(run.last, "need")["value"] == "127.7 Gbit/s"
    assert "128 Gbit/s" in series(run.last, "floor-plan")
    assert metric(run.last, "link_capacity_bits_per_second") == {}


@pytest.mark.parametrize(
    "settings",
    [
        {"algo": "cg", "precoder": "tmmse"},
        {"wire": "bfp9", "chunk": 7},
        {"algo": "lp-mmse", "clusters": "strongest:1"},
    ],
)
def test_a_need_is_what_the_virtual_clock_finds_in_each_direction(settings):
    run = Watcher(**settings, link_gbit=100, blocks=3)
    timed = {f"{link.src}-{link.dst}": 1e9 * link.gbit_per_s for link in run.report.timing.links}
    assert metric(run.last, "link_required_bits_per_second") == pytest.approx(timed, rel=1e-9)


def test_a_need_follows_the_routes_and_is_held_against_the_capacity():
    run = Watcher(algo="centralized", link_gbit=90, blocks=12, faults=["kill:ap2@0-6"])
    during, one_ap = run.views[6], 2 * 2 * 103 * 64 / AIR_S
    carried = {"ap1-ap2": 0, "ap2-ap3": 0, "ap1-ap3": 1, "ap3-ap4": 2, "ap4-cpu": 3}
    expected = {link: aps * one_ap for link, aps in carried.items()}
    assert metric(during, "link_required_bits_per_second") == pytest.approx(expected, rel=0.02)
    assert metric(during, "link_up") == {link: aps > 0 for link, aps in carried.items()}
    assert metric(during, "link_capacity_bits_per_second")["ap1-ap3"] == 90e9
    assert series(during, "links")["data"].y == [412, 0, 824, 1236]
    assert (tile(during, "need")["alarm"], tile(run.last, "need")["alarm"]) == (False, True)
    assert metric(run.last, "link_required_bits_per_second")["ap1-ap3"] == 0
    assert tile(run.last, "tail")["label"] == "worst tail since block 6, falling behind"
    chart = series(run.last, "link-needs")
    assert (chart["most loaded link"].x, chart["its capacity"].y) == ([0, 6, 6, 12], [90] * 4)
    assert chart["most loaded link"].y == pytest.approx(np.array([3, 3, 4, 4]) * one_ap / 1e9, rel=0.02)
    assert [metric(view, "fault_active") for view in (during, run.last)] == [{"kill-ap2": 1}, {"kill-ap2": 0}]


def test_cut_off_aps_are_up_and_do_not_contribute():
    view = Watcher(blocks=3, faults=["cut:ap2-ap3"]).last
    assert set(metric(view, "node_up").values()) == {1}
    assert metric(view, "node_contributing") == {"ap1": 0, "ap2": 0, "ap3": 1, "ap4": 1, "cpu": 1}
    assert metric(view, "link_up") == {"ap1-ap2": 0, "ap2-ap3": 0, "ap3-ap4": 1, "ap4-cpu": 1}
    assert (series(view, "links")["silent"].x, page_state(view)["health"]) == ([1, 2], "degraded")


def test_the_recent_se_counts_a_lost_block_as_nothing():
    run = Watcher(blocks=45, precoder="mr", faults=["cut:ap4-cpu@0-30"])
    outage = run.views[30]
    assert set(metric(outage, "node_contributing").values()) == {0}
    assert (tile(outage, "mean-se")["value"], tile(outage, "need")["value"]) == ("0.00", "0 Gbit/s")
    assert (page_state(outage)["health"], series(outage, "mse")) == ("outage", {})
    delivered = np.array([block.se for block in run.blocks[30:]])
    recent = delivered.sum(axis=0) / 20
    assert list(metric(run.last, "ue_recent_spectral_efficiency").values()) == pytest.approx(recent)
    assert series(run.last, "se")["last 20 blocks"].y == pytest.approx(recent)
    assert tile(run.last, "mean-se")["value"] == f"{recent.mean():.2f}"
    downlink = metric(run.last, "ue_recent_downlink_spectral_efficiency")
    assert list(downlink.values()) == pytest.approx([ue.se * 15 / 20 for ue in run.report.downlink.ues])
    line = series(run.last, "se-over-time")["uplink mean"]
    assert line.y[::2] == pytest.approx([0] * 30 + list(delivered.mean(axis=1)))


def test_a_long_history_stays_small_and_keeps_a_brief_outage():
    history, outage = SeHistory(1, has_downlink=False), range(1234, 1237)
    for number in range(20_000):
        se = None if number in outage else np.array([2.0])
        history.add(SimpleNamespace(se=se, epoch=1, sent_s=number / 5, settled_s=number / 5), None)
    sums = {point.blocks: point.uplink_sum for point in history.points()}
    assert 120 < len(sums) <= 480
    assert (sums[0], sums[1234], sums[1237], sums[20_000]) == (0, 2468, 2468, 2 * 19_997)


def test_the_mse_is_that_of_one_set_of_routes():
    run = Watcher(blocks=12, faults=["cut:ap1-ap2@0-6"])
    without = report_in_process(**SMALL, blocks=6, faults=["cut:ap1-ap2"])
    whole = [report_in_process(**SMALL, blocks=blocks).stages for blocks in (6, 12)]
    watts = without.ues[0].power_mw / 1000

    def mean_db(mse):
        return np.mean(10 * np.log10(np.array(mse) / watts), axis=1)

    now = series(run.views[6], "mse")["now"]
    assert (now.x, now.y) == ([2, 3, 4], pytest.approx(mean_db([stage.mse for stage in without.stages[1:]])))
    later_half = [2 * np.array(of_12.mse) - of_6.mse for of_6, of_12 in zip(*whole, strict=True)]
    assert series(run.last, "mse")["mean"].y == pytest.approx(mean_db(later_half))


@pytest.mark.parametrize("algo", ["oslp", "cg"])
def test_a_ring_shows_which_links_have_turned_round(algo):
    run = Watcher(topology="ring", algo=algo, blocks=12, faults=["cut:ap2-ap3@0-6"])
    inward = {
        6: {"ap2-ap1", "ap1-cpu", "ap3-ap4", "ap4-cpu"},
        12: {"ap1-ap2", "ap2-ap3", "ap3-ap4", "ap4-cpu"},
    }
    for blocks, links in inward.items():
        view = run.views[blocks]
        outward = {"-".join(link.split("-")[::-1]) for link in links if algo == "cg"}
        needs = metric(view, "link_required_bits_per_second")
        assert {link for link, up in metric(view, "link_up").items() if up} == links | outward
        assert {link for link, need in needs.items() if need} == links | outward
        assert view.outward_links >= outward and view.outward_links.isdisjoint(links)
        assert set(metric(view, "node_contributing").values()) == {1}
        assert metric(view, "link_bytes_total")["ap1-cpu"] > 0
    turned, whole = (series(run.views[blocks], "floor-plan") for blocks in inward)
    assert turned["turned round"].x.count(None) == 2 and "cut" in turned
    assert not {"spare", "bypass"} & turned.keys()
    assert "spare" in whole and not {"turned round", "cut", "bypass"} & whole.keys()
    assert "ap1-cpu" in page_state(run.last)["choices"]["link"]
