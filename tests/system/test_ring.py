"""A ring turns round after a failure, and back once that has healed."""

import csv
import math
from dataclasses import replace

import pytest

from benchmarks.soak import judge
from emulator import InputError, Settings, audit, launch
from tests.system.test_missing_parts import figures

RING = Settings(topology="ring", aps=4, ues=3, antennas=2, tau_c=40, blocks=6, detect_s=0.4)
QUICK = replace(RING, in_process=True)

TWO_STRIPES = """format_version = 1
[[stripe]]
name = "loop"
path_m = [[0, 0], [60, 0]]
aps = {aps}
wiring = "ring"
{more}
[[stripe]]
name = "other"
path_m = [[0, 20], [60, 20]]
aps = 2
[[ues]]
area_m = [[0, 0], [60, 20]]
count = 2
"""


def used_links(report):
    return {(link.src, link.dst, link.direction): link for link in report.links if link.blocks}


def test_a_whole_ring_gives_the_figures_of_the_chain():
    ring, chain = (launch(replace(QUICK, topology=name, link_gbit=100)) for name in ("ring", "paper"))
    assert (ring.ues, ring.links, ring.timing) == (chain.ues, chain.links, chain.timing)
    assert [node.spare for node in ring.nodes] == ["cpu", None, None, None, None]


@pytest.mark.parametrize("cable", ["ap1-ap2", "ap3-ap2", "ap4-cpu", "ap1-cpu"])
def test_no_single_cut_costs_oslp_anything(cable):
    whole, cut = launch(QUICK), launch(replace(QUICK, faults=[f"cut:{cable}"]))
    assert cut.blocks.complete == 6 and cut.check.passed
    assert [ue.se for ue in cut.ues] == pytest.approx([ue.se for ue in whole.ues], rel=1e-10)


@pytest.mark.parametrize(
    "more",
    [
        {"algo": "centralized", "faults": ["cut:ap3-ap4"]},
        {"algo": "cg", "precoder": "mmse", "faults": ["cut:ap3-ap4@0-3"]},
        {"precoder": "tmmse", "wire": "bfp6", "faults": ["cut:ap3-ap4@0-3"]},
    ],
    ids=["raw samples", "two-way", "finite bits"],
)
def test_turned_links_carry_what_their_formulas_say(tmp_path, blank_pictures, more):
    report = launch(replace(QUICK, **more, out=tmp_path, save_signals=True))
    links = used_links(report)
    assert {("ap3", "ap2", "inward"), ("ap2", "ap1", "inward"), ("ap1", "cpu", "inward")} <= links.keys()
    assert (("ap2", "ap1", "outward") in links) == ("precoder" in more)
    for link in links.values():
        assert link.a_block == (link.table_data_symbols, link.table_side_symbols), link
    assert report.check.passed and audit(tmp_path) == []


def test_the_spare_cable_has_its_length_and_its_own_hardware(tmp_path):
    def timing(topology):
        return launch(replace(QUICK, topology=topology, aps=3, link_gbit=100, faults=["cut:ap3-cpu"])).timing

    text = TWO_STRIPES.split('[[stripe]]\nname = "other"')[0].format(aps=3, more="")
    text += "[cpu]\nposition_m = [60, -5]\n[[ues]]\narea_m = [[0, 0], [60, 20]]\ncount = 3\n"
    (tmp_path / "straight.toml").write_text(text)
    (tmp_path / "long.toml").write_text(f'{text}[hardware.links."ap1-cpu"]\ncable_m = 1000\n')
    straight, long = timing(tmp_path / "straight.toml"), timing(tmp_path / "long.toml")
    cables_m = {(link.src, link.dst): link.cable_m for link in straight.links}
    assert cables_m["ap1", "cpu"] == pytest.approx(math.hypot(60, 5))
    assert long.tail_us - straight.tail_us == pytest.approx(5e-3 * (1000 - math.hypot(60, 5)))


@pytest.mark.slow
def test_real_processes_turn_round_and_back_and_the_spare_cable_takes_faults(tmp_path, blank_pictures):
    faults = ["cut:ap2-ap3@4-30", "duplicate:ap1-cpu@10-20", "duplicate:ap4-cpu@0-40,p=0"]
    settings = replace(RING, algo="cg", precoder="mr", wire="bfp9", blocks=40, window=2, faults=faults)
    report = launch(replace(settings, out=tmp_path, save_signals=True))
    with (tmp_path / "blocks.csv").open() as file:
        lost = [int(row["block"]) for row in csv.DictReader(file) if row["status"] != "complete"]
    assert lost in ([4], [4, 5]) and report.blocks.degraded == 0
    assert [node.turned_blocks for node in report.nodes] == [26 - len(lost)] * 2 + [0] * 3
    assert used_links(report)["ap1", "cpu", "inward"].irregular.duplicated == 10 * 11
    assert report.check.passed and report.downlink.check.passed and audit(tmp_path) == []


@pytest.mark.slow
def test_the_last_live_ap_takes_whichever_way_is_open():
    settings = replace(RING, aps=2, link_gbit=100, faults=["kill:ap2", "cut:ap2-cpu@0-3"])
    real = launch(settings)
    assert (real.blocks.degraded, real.nodes[0].turned_blocks) == (6, 3)
    assert figures(launch(replace(settings, in_process=True))) == figures(real)


@pytest.mark.stripe(topology="ring", aps=3, ues=2, tau_c=40, detect_s=0.4, pace=50)
def test_a_cut_cable_heals_under_the_name_of_its_turned_link(stripe):
    stripe.inject("cut:ap2-ap3")
    stripe.block("lost")
    assert stripe.block("complete").turned == ("ap1", "ap2")
    stripe.heal("ap3-ap2")
    assert stripe.event("lifted").detail == "cut:ap2-ap3"
    assert any(not stripe.block("complete").turned for _ in range(1000))


@pytest.mark.slow
def test_a_random_schedule_on_a_ring_keeps_the_promise():
    verdict = judge(14, "oslp", "ring")
    assert verdict.breaches == [] and any(node.turned_blocks for node in verdict.report.nodes)


def test_an_algorithm_that_cannot_merge_is_refused():
    with pytest.raises(
        InputError, match=r"nlmmse cannot merge branches, .* once a part of its ring has turned"
    ):
        launch(replace(QUICK, algo="nlmmse"))


def test_the_spare_cable_follows_the_order_of_the_aps():
    report = launch(replace(QUICK, order="reverse", faults=["cut:ap1-cpu"]))
    assert ("ap4", "cpu", "inward") in used_links(report) and report.blocks.complete == 6


@pytest.mark.parametrize(
    ("aps", "more", "message"),
    [(1, "", "a ring needs at least 2 APs"), (3, 'to = "other"', "both ends of a ring are at the cpu")],
)
def test_a_stripe_that_cannot_be_a_ring_is_refused(tmp_path, aps, more, message):
    (tmp_path / "site.toml").write_text(TWO_STRIPES.format(aps=aps, more=more))
    with pytest.raises(InputError, match=message):
        launch(Settings(topology=tmp_path / "site.toml", in_process=True))
