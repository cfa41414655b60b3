"""`tail_split` against values worked out by hand."""

import pytest

from emulator import Settings, launch

APS, HOP_US, GBIT = 4, 2.0, 25


def timed(tmp_path, **changes):
    """Return one block's report on a stripe whose cables take no time beyond their hops."""
    topology = tmp_path / "stripe.toml"
    topology.write_text(
        "format_version = 1\n[[stripe]]\npath_m = [[0, 0], [100, 0]]\naps = 4\n"
        "[[ues]]\narea_m = [[0, 5], [100, 50]]\ncount = 2\n"
        "[hardware]\ncable_ns_per_m = 0\n"
    )
    usual = {"topology": topology, "aps": APS, "ues": 2, "tau_c": 42, "blocks": 1, "hop_ns": 1000 * HOP_US}
    report = launch(Settings(**usual | {"in_process": True, "probe": False, "chunk": 10} | changes))
    assert sum(vars(report.timing.tail_split).values()) == pytest.approx(report.timing.tail_us)
    return report


@pytest.mark.parametrize("store_and_forward", [False, True])
@pytest.mark.parametrize(
    ("changes", "passes"),
    [
        ({"algo": "oslp"}, 1),
        ({"algo": "oslp", "chunk": 40}, 1),
        ({"algo": "centralized", "chunk": 7}, 1),
        ({"algo": "ep", "modulation": "qpsk"}, 1),
        ({"algo": "cg", "params": {"iterations": 2}}, 5),
        ({"algo": "oslp", "precoder": "mmse"}, 1),
    ],
    ids=str,
)
def test_the_cable_has_every_hop_of_every_pass(tmp_path, changes, passes, store_and_forward):
    split = timed(tmp_path, store_and_forward=store_and_forward, **changes).timing.tail_split
    assert split.cable_us == pytest.approx(passes * APS * HOP_US)


def test_on_a_tree_the_cable_is_that_of_the_deepest_branch(tmp_path):
    report = timed(tmp_path, topology="tree", aps=None, hop_ns=1e6, store_and_forward=True)
    assert report.timing.tail_split.cable_us == pytest.approx(1000 * report.latency.depth, rel=0.002)


def test_a_stored_block_is_sent_whole_on_each_later_link(tmp_path):
    report = timed(tmp_path, store_and_forward=True, ap_gmacs=1e12, cpu_gmacs=1e12, link_gbit=GBIT)
    split, block_us = report.timing.tail_split, 8 * report.links[-1].bytes / GBIT / 1000
    # The first AP has sent three of its four chunks before the last sample, but for a short queue.
    assert split.sending_us == pytest.approx((APS - 1 + 1 / 4) * block_us, rel=0.02)
    assert split.arithmetic_us == pytest.approx(0, abs=1e-6)
    assert split.waiting_us < block_us / 4


def test_a_stored_block_is_computed_whole_in_the_cpu(tmp_path):
    report = timed(tmp_path, algo="centralized", store_and_forward=True, link_gbit=1e12, cpu_gmacs=1)
    split = report.timing.tail_split
    assert split.arithmetic_us == pytest.approx(report.timing.nodes[-1].macs / 1000)
    assert split.waiting_us == pytest.approx(0, abs=1e-6)
