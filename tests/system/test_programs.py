"""Programs, over real processes wherever more than a number is at stake."""

import numpy as np
import pytest

from emulator import Program, RunError, Settings, audit, launch, sweep
from emulator.measure.reference import lmmse, relative_error
from emulator.report.files.reading import read_view
from emulator.report.page.content import page_state
from emulator.report.page.metrics import exposition
from nodes.algorithms.builtin.cg import Cg
from tests.cases import ROOT, slow
from tests.command import report_in_process

EXAMPLE = f"{ROOT / 'examples' / 'my_program.py'}:Refining"
SMALL = {"aps": 3, "ues": 3, "tau_c": 23, "blocks": 4}


def saved(folder, **settings):
    return launch(Settings(**settings, out=folder, save_signals=True)), np.load(folder / "signals.npz")


@pytest.mark.parametrize(
    "settings",
    [
        {"aps": 5, "chunk": 8},
        slow({"topology": "tree", "aps": 8}),
        slow({"aps": 5, "faults": ["kill:ap3@3"], "window": 2}),
    ],
    ids=["chain", "tree", "kill"],
)
def test_cg_is_centralised_lmmse_at_the_stated_cost(tmp_path, settings):
    report, signals = saved(
        tmp_path, **settings, algo="cg", params={"iterations": 12}, ues=4, tau_c=24, blocks=8
    )
    for H_hat, y, s_hat, aps in zip(
        *(signals[key] for key in ("H_hat", "y", "s_hat", "contributors")), strict=True
    ):
        if aps.any():
            assert (
                relative_error(s_hat, lmmse(H_hat[aps], signals["Sigma"][aps], signals["p"], y[aps])) < 1e-7
            )
    assert report.blocks.degraded >= 3 if "faults" in settings else report.blocks.complete == 8
    assert audit(tmp_path) == []
    inward, outward = report.links[: len(report.links) // 2], report.links[len(report.links) // 2 :]
    assert [(link.dst, link.src) for link in inward] == [(link.src, link.dst) for link in outward]
    assert {link.a_block for link in inward} == {(13 * 160, 0)}
    assert {link.a_block for link in outward} == {(12 * 160, 0)}
    if "faults" not in settings:
        assert {(link.blocks, link.data_symbols) for link in outward} == {(8, 8 * 12 * 160)}
    assert (report.fronthaul.symbols, report.fronthaul.outward_symbols) == (25 * 160, 12 * 160)
    depth = report.latency.depth
    assert report.latency.counted_slots == report.latency.model_slots == 19 + depth + 12 * (19 + 2 * depth)
    assert (report.se_method, report.ues[0].sinr_db) == ("measured", None)
    assert "SE, measured" in str(report)


@pytest.mark.parametrize(
    ("more", "slots"), [({"slot_ms": 1}, 22 + 2 * 25), ({"store_and_forward": True}, 5 * 60)]
)
def test_the_slot_clock_counts_every_pass_symbol_by_symbol_or_stored(more, slots):
    report = launch(Settings(**SMALL, **more, algo="cg", params={"iterations": 2}))
    assert (report.latency.counted_slots, report.latency.passes) == (slots, 5)


@pytest.mark.slow
def test_ep_has_a_thirtieth_of_the_errors_at_the_same_cost():
    flags = {"aps": 12, "antennas": 1, "ues": 12, "tau_c": 212, "modulation": "16qam", "noise_dbm": -102}
    ep, linear = (report_in_process(**flags, blocks=40, algo=a, check=False) for a in ("ep", "oslp-alt"))
    assert 30 * ep.overall.ber <= linear.overall.ber
    assert (
        [link.a_block for link in ep.links] == [link.a_block for link in linear.links] == [(4800, 144)] * 12
    )
    assert ep.latency.counted_slots == linear.latency.counted_slots == 211
    assert max(ue.se for ue in ep.ues) <= 4 * 200 / 212


def test_the_example_is_charged_its_own_bits_and_a_sweep_repeats_it(tmp_path):
    settings = SMALL | {"tau_c": 403, "algo": EXAMPLE, "modulation": "16qam", "params": {"bits": 5}}
    report, _ = saved(tmp_path, **settings)
    assert audit(tmp_path, EXAMPLE) == []
    inward, outward = report.links[0], report.links[-1]
    assert (inward.a_block, outward.a_block) == ((2 * 2400, 2 * 3 + 9), (1200, 0))
    assert 0 < inward.bytes / 4 - (2 * 2400 * 5 / 8 + 15 * 8) < 2 * 100  # the headers
    assert 0 < outward.bytes / 4 - 1200 * 4 / 8 < 100
    assert (report.latency.counted_slots, report.latency.pipelined) == (3 * 400 * 3, False)
    [row] = sweep(Settings(**settings), drops=1, realizations=4, workers=1).results
    assert (row.se_mean, row.se_method) == (pytest.approx(report.overall.se, rel=1e-12), "measured")
    view = read_view(tmp_path)
    state = page_state(view)
    assert "cpu-ap3" in state["choices"]["link"]
    assert any(trace["name"].endswith("outward") for trace in state["charts"]["floor-plan"]["data"])
    assert 'stripe_link_data_symbols_total{dst="ap3",src="cpu"} 4800' in exposition(view).decode()


def test_faults_on_outward_links_are_felt_measured_and_survived(tmp_path):
    faults = [
        "drop:cpu-ap4@2-12,p=0.3",
        "duplicate:ap3-ap2@0-8",
        "cut:ap2-ap1@14-30",
        "delay:ap4-ap3@32,ms=20",
    ]
    settings = SMALL | {"aps": 4, "blocks": 36, "algo": "cg", "params": {"iterations": 2}, "detect_s": 0.4}
    report, signals = saved(tmp_path, **settings, faults=faults, chunk=10, window=4)
    assert audit(tmp_path) == []
    by_name = {fault.spec.partition(":")[0]: fault for fault in report.faults}
    assert by_name["drop"].during.lost > 0 and by_name["drop"].measured.irregular.lost > 0
    assert by_name["duplicate"].measured.irregular.duplicated > 0
    assert by_name["delay"].measured.delay_ms > 19
    assert signals["contributors"][[29, 35]].tolist() == [[False, True, True, True], [True] * 4]
    assert {link.a_block for link in report.links} == {(360, 0), (240, 0)}


class Unsteady(Program):
    """A block takes as many rounds as its first sample says, so later blocks may end first."""

    def inward(self, message):
        return {"y": message.get("y", 0) + self.y[:3] * (1 + self.round)}

    def outward(self, message):
        return message

    def cpu(self, message):
        self.rounds = self.rounds if self.round else int(1000 * abs(message["y"][0, 0])) % 4
        return message["y"] if self.round == self.rounds else {"go": 1.0}


def test_the_cpu_decides_for_each_block_when_to_stop(tmp_path):
    report, signals = saved(tmp_path, **SMALL | {"blocks": 24}, algo=Unsteady)
    sums = signals["y"][:, :, :3].sum(axis=1)
    rounds = (1000 * abs(sums[:, 0, 0])).astype(int) % 4
    assert set(rounds) == {0, 1, 2, 3}
    np.testing.assert_allclose(signals["s_hat"], sums * (1 + rounds)[:, None, None])
    assert report.links[-1].data_symbols == rounds.sum()
    assert report.links[0].block_data_symbols == pytest.approx(120 * (1 + rounds.mean()))


class Endless(Unsteady):
    most_rounds = 20

    def cpu(self, message):
        return {}


class Hanging(Endless):
    def outward(self, message):
        while self.ap == 1 and self.round == 2:
            pass
        return message


class Flooding(Endless):
    def inward(self, message):
        return {"x": np.zeros(9_000_000 if self.round == 3 and self.ap == 2 else 1)}


class Boasting(Program):
    symbolwise = True

    def inward(self, message):
        return {"y": self.y[:3] / abs(self.y).max()}

    def cpu(self, message):
        return message["y"]


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        (Endless, "cpu failed: Endless.cpu after pass 41: it has not stopped after 20 rounds"),
        slow(Hanging, "ap2 has been inside Hanging.outward in pass 4 for 3 s"),
        (Flooding, "ap3 failed: Flooding.inward in pass 7: the message has 72,000,000 bytes"),
        (Boasting, "Boasting says that it is symbolwise, but"),
    ],
)
def test_a_program_that_misbehaves_ends_the_run(kind, words):
    with pytest.raises(RunError, match=words):
        launch(Settings(**SMALL, algo=kind, timeout_s=3 if kind is Hanging else 60))


def test_an_estimate_of_the_wrong_size_is_warned_of():
    class Halved(Program):
        def inward(self, message):
            return {"s": np.linalg.pinv(self.H_hat) @ self.y}

        def cpu(self, message):
            return message["s"] / 2

    report = report_in_process(
        aps=1, ues=1, tau_c=30, noise_dbm=-125, blocks=3, algo=Halved, modulation="16qam"
    )
    assert "about 0.5 times as large" in report.warnings[0]


def test_a_wrong_sign_and_a_misspelt_name_are_warned_of():
    class Careless(Cg):
        side = ("Sum",)

        def cpu(self, message):
            result = super().cpu(message)
            return result if isinstance(result, dict) else -result

    report = report_in_process(
        algo=Careless, aps=4, ues=2, tau_c=52, modulation="qpsk", blocks=2, probe=False
    )
    assert "lists 'Sum'" in report.warnings[0] and "turned by about 1" in report.warnings[1]
    assert report.overall.gmi == 0
