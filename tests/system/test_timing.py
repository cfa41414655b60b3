"""The virtual clock. Faults and the host's pace need real processes, and the rest runs in process."""

import json
import os
import signal
from dataclasses import replace

import pytest

from emulator import InputError, Settings, Stripe, compare, latency, launch
from emulator.report.files.reading import read_view
from emulator.report.page import metrics
from emulator.timing import clock
from tests.cases import slow
from tests.command import command
from tests.timing_model import by_hand, simulate, straight_cables

SMALL = {"aps": 5, "antennas": 2, "ues": 4, "tau_c": 104, "chunk": 30, "blocks": 12, "probe": False}
HALL = """format_version = 1
[[stripe]]
path_m = [[0, 0], [40, 0]]
aps = 5
[[ues]]
area_m = [[0, 20], [40, 30]]
count = 4
"""


def run(**settings):
    return launch(Settings(**SMALL | settings))


def run_in_process(**settings):
    return run(**settings, in_process=True)


def hall(folder, text):
    (folder / "hall.toml").write_text(HALL + text)
    return folder / "hall.toml"


def agrees(report, model):
    timing = report.timing
    assert [timing.first_us, timing.tail_us, timing.worst_tail_us] == pytest.approx(
        [model.first_us, model.tails_us[0], max(model.tails_us)], rel=0.01
    )
    loads = {f"{k.src}-{k.dst}": k.load for k in timing.links} | {n.name: n.load for n in timing.nodes}
    assert {name: loads[name] for name in model.loads} == pytest.approx(model.loads, rel=0.01)
    assert timing.keeps_up == (max(model.loads.values()) <= 1)
    assert model.loads[timing.bottleneck] == pytest.approx(max(model.loads.values()), rel=0.01)


@pytest.mark.parametrize(
    ("algo", "topology", "hardware", "keeps_up"),
    [
        ("oslp", "paper", {"link_gbit": 100, "ap_gmacs": 10}, True),
        ("oslp", "paper", {"link_gbit": 25}, False),
        ("oslp", "paper", {"link_gbit": 100, "ap_gmacs": 1}, False),
        ("oslp-alt", "tree", {"link_gbit": 100, "ap_gmacs": 4, "cpu_gmacs": 4}, True),
        ("oslp-alt", "tree", {"link_gbit": 1000, "ap_gmacs": 0.7}, False),
        ("oslp-alt", "two-stripes", {"link_gbit": 30, "cpu_gmacs": 1}, False),
        ("cg", "tree", {"link_gbit": 200, "ap_gmacs": 10}, True),
        ("cg", "paper", {"link_gbit": 80, "ap_gmacs": 3}, False),
    ],
)
def test_an_independent_model_agrees(algo, topology, hardware, keeps_up):
    more = {"params": {"iterations": 2}} if algo == "cg" else {}
    report = run_in_process(
        algo=algo, topology=topology, aps=8, power_mw=1, deadline_us=12, **hardware, **more
    )
    agrees(report, model := simulate(report, straight_cables(report)))
    assert report.timing.keeps_up is keeps_up
    in_time, blocks = sum(tail <= 12 for tail in model.tails_us), report.timing.deadline_blocks
    assert (blocks.met + blocks.overloaded, blocks.late) == (in_time, 12 - in_time)
    assert report.timing.deadline_share == (in_time / 12 if keeps_up else 0)
    assert (report.timing.worst_tail_us > 1.05 * report.timing.tail_us) or keeps_up
    for timed, counted in zip(report.timing.links, report.links, strict=True):
        assert timed.gbit_per_s * 1040 * 12 == pytest.approx(8 * counted.bytes)
    assert sum(vars(report.timing.tail_split).values()) == pytest.approx(report.timing.tail_us)


def test_the_model_agrees_over_real_processes_too():
    report = run(algo="cg", params={"iterations": 2}, topology="tree", aps=8, link_gbit=200, ap_gmacs=10)
    agrees(report, simulate(report, straight_cables(report)))


def test_single_links_and_faults_have_their_own_times(tmp_path):
    text = """[hardware]
link_gbit = 10
[hardware.links]
ap1-ap2 = { cable_m = 300 }
AP5-cpu = { link_gbit = 70 }
"""
    faults = ["delay:ap2-ap3,ms=0.004", "rate:ap3-ap4,mbit=40000"]
    report = run(topology=hall(tmp_path, text), link_gbit=100, faults=faults)
    cables = straight_cables(report) | {frozenset(("ap1", "ap2")): 300}
    agrees(report, simulate(report, cables, {"ap2-ap3": (100, 4), "ap3-ap4": (40, 0), "ap5-cpu": (70, 0)}))
    assert report.timing.bottleneck == "ap3-ap4"
    assert [link.cable_m for link in report.timing.links] == [300, 10, 10, 10, 5]


def test_a_bypass_is_one_hop_over_both_cables(tmp_path):
    text = "[hardware]\nlink_gbit = 100\nnodes.ap4.gmacs = 5\nlinks.ap2-ap3.link_gbit = 60"
    report = run(topology=hall(tmp_path, text), faults=["kill:ap3@4"], blocks=20, window=2, deadline_us=1e3)
    timing, bypass = report.timing, report.timing.links[-1]
    assert (bypass.src, bypass.dst, bypass.cable_m, bypass.link_gbit) == ("ap2", "ap4", 20, 60)
    assert bypass.blocks == report.blocks.degraded and timing.nodes[2].blocks == 4
    assert bypass.load == pytest.approx(timing.links[1].load, rel=0.01)
    assert timing.nodes[3].load == pytest.approx(20 * timing.nodes[1].load)
    assert timing.deadline_blocks.lost_in_flight == report.blocks.lost == 20 - timing.blocks


@pytest.mark.parametrize(
    "settings",
    [
        slow({"algo": "cg", "params": {"iterations": 2}, "precoder": "mmse", "topology": "tree", "aps": 8}),
        {"faults": ["drop:ap2-ap3,p=0.1", "delay:ap3-ap4@2-9,ms=0.002,jitter=0.002"]},
    ],
)
def test_the_window_and_the_host_do_not_show(settings):
    """A paced run with one block in flight is the same stripe on a much slower host."""
    slow, quick = (
        run(link_gbit=20, **settings, **host).timing for host in ({"window": 1, "pace": 40}, {"window": 32})
    )
    assert slow == quick and slow.keeps_up is False and slow.blocks


@pytest.mark.parametrize("stored", [False, True])
def test_it_gives_the_paper_s_model_with_links_of_one_sample(tmp_path, stored):
    free = hall(tmp_path, "[hardware]\ncable_ns_per_m = 0\nhop_ns = 0\nap_gmacs = 1e15\ncpu_gmacs = 1e15")
    settings = {
        "topology": free,
        "ues": 40,
        "tau_c": 40,
        "chunk": 1,
        "blocks": 1,
        "store_and_forward": stored,
    }
    sizes = run_in_process(**settings).links[-1]
    message = (sizes.bytes - 8 * sizes.side_symbols) / sizes.messages
    report = run_in_process(**settings | {"probe": True}, link_gbit=8 * message / 10)
    side = 5 * 8 * sizes.side_symbols / message
    # From the first data sample, which is τu − 1 before the last.
    assert report.timing.tail_us * 100 + 19 == pytest.approx(report.latency.counted_slots + side, rel=0.002)
    assert report.latency.counted_slots == (100 if stored else 24)


def test_which_default_stripes_keep_up():
    settings = Settings(link_gbit=25, chunk=240, blocks=1, probe=False, check=False, in_process=True)
    coarse, exact = compared = compare(["oslp"], settings, ["bfp11", "f64"])
    central = launch(replace(settings, algo="centralized", wire="bfp9"))
    assert [r.timing.keeps_up for r in (coarse, exact, central)] == [True, False, False]
    assert "does not keep up: its bottleneck is the link ap24-cpu, at a load of 7" in str(central)
    assert [row.keeps_up for row in compared.results] == [True, False] and "keeps up" in str(compared)


def test_oslp_waits_for_p_and_its_alternative_does_not():
    settings = Settings(aps=12, ues=64, tau_c=140, chunk=12, blocks=3, link_gbit=1e4, ap_gmacs=1, power_mw=1)
    oslp, alternative = compare(["oslp", "oslp-alt"], replace(settings, probe=False, in_process=True))
    assert oslp.timing.first_us > 3 * alternative.timing.first_us
    for report in (oslp, alternative):
        for inputs in (0, 1):
            own, linked, *each = by_hand(report.config.algo, 4, 64, inputs)
            assert report.timing.nodes[inputs].macs == pytest.approx(
                64 * 4 * 24 + own + linked + 120 * sum(each)
            )
    assert alternative.timing.nodes[-1].macs == 64**2 + 64**3 + 120 * 64**2


@pytest.mark.parametrize(("precoder", "hops"), [("tmmse", 5), ("mmse", 10)])
def test_the_downlink_takes_its_hops(tmp_path, precoder, hops):
    free = hall(
        tmp_path, "[hardware]\ncable_ns_per_m = 0\nlink_gbit = 1e15\nap_gmacs = 1e15\ncpu_gmacs = 1e15"
    )
    timing = run_in_process(topology=free, precoder=precoder, tau_d=40).timing
    assert [timing.downlink_us, timing.worst_downlink_us] == pytest.approx([0.5 * hops] * 2)
    assert timing.downlink_late_us == pytest.approx(0.5 * hops - 0.6)
    assert timing.tail_us == pytest.approx(2.5)


def test_a_backlog_is_bounded_and_says_so(monkeypatch):
    monkeypatch.setattr(clock, "MOST_BACKLOG", 500)
    report = run(link_gbit=1, deadline_us=1e9)
    assert 0 < report.timing.blocks == 12 - report.timing.deadline_blocks.late < 12
    assert report.timing.links[0].blocks == 12 and "too far behind" in report.warnings[0]


async def test_a_kill_from_outside_leaves_no_block_unaccounted_for():
    async with Stripe(Settings(**SMALL | {"blocks": 0}, link_gbit=100)) as stripe:
        await stripe.block("complete")
        os.kill(stripe.pids["ap2"], signal.SIGKILL)
        await stripe.block("degraded")
    report = stripe.report
    left_out = report.blocks.complete + report.blocks.degraded - report.timing.blocks
    assert bool(left_out) == any(f"leaves out {left_out} delivered" in text for text in report.warnings)
    assert report.timing.worst_tail_us == pytest.approx(report.timing.tail_us, rel=0.01)


@pytest.mark.slow
async def test_a_stored_run_draws_its_virtual_time(tmp_path):
    report = run(algo="cg", params={"iterations": 1}, hop_ns=100, out=tmp_path)
    assert (await command("report", tmp_path)).status == 0
    assert read_view(tmp_path).report == report and report.config.link_gbit == 25
    assert {"virtual-time.png", "loads.png"} < set(os.listdir(tmp_path / "figures"))
    spans = [e for e in json.loads((tmp_path / "trace.json").read_text())["traceEvents"] if e["pid"] == 3]
    assert {e["name"] for e in spans if e["ph"] == "X"} == {"waiting", "arithmetic", "sending", "cable"}
    assert max(e["ts"] + e["dur"] for e in spans if e["ph"] == "X") == pytest.approx(
        1 + report.timing.tail_us
    )
    assert b'stripe_link_load_ratio{dst="ap5",src="cpu"}' in metrics.exposition(read_view(tmp_path))
    assert list(report.to_pandas("timing_nodes").name) == ["ap1", "ap2", "ap3", "ap4", "ap5", "cpu"]


@pytest.mark.slow
async def test_latency_names_the_best_chunk(tmp_path):
    flags = "--link-gbit 60,20 --aps 2,6 --chunk 1,20,500 --ues 4 --tau-u 100 --blocks 2 --out ."
    outcome = await command("latency", *flags.split(), cwd=tmp_path)
    document = json.loads((tmp_path / "latency.json").read_text())
    assert [(r["chunk"], r["aps"], r["link_gbit"], r["keeps_up"]) for r in document["results"]] == [
        (1, 6, 60, False),
        (20, 6, 60, True),
        (100, 6, 60, True),
        (20, 2, 60, True),
        (20, 6, 20, False),
    ]
    assert document["best_chunk"] == 20 and "the best chunk is 20" in outcome.out
    assert document["results"][0]["model_tail_us"] == pytest.approx(0.06)
    assert len(list(tmp_path.glob("latency*.png"))) == 3


def test_latency_says_when_no_chunk_keeps_up():
    result = latency(Settings(aps=2, ues=4, tau_c=54, blocks=1), chunks=[10, 50], link_gbit=[1, 2])
    assert result.best_chunk is None and "at no chunk size; its load is lowest at 50" in str(result)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "links.ap1-ap3.hop_ns = 1",
            "hardware.links.ap1-ap3: there is no link ap1-ap3; ap1's link is ap1-ap2",
        ),
        ("nodes.ap9.gmacs = 1", "there is no node 'ap9'"),
        ("nodes.ap1-ap2.gmacs = 1", r"belongs under \[hardware.links\]"),
        ("links.ap1-ap2.gbit = 1", "unknown key; .*link_gbit"),
        ("nodes.ap1 = 5", r"must be a table, begun by a line \[hardware.nodes.ap1\]"),
        ("link_gbit = 0", "hardware.link_gbit: must be at least"),
    ],
)
def test_bad_hardware_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        run(topology=hall(tmp_path, f"[hardware]\n{text}"))
