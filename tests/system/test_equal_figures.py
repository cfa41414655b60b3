"""Equal estimates get equal figures, whatever the command and whatever the kind of algorithm."""

from dataclasses import replace

import numpy as np
import pytest

from emulator import Channels, InputError, Program, Receiver, Settings, compare, launch, sweep
from tests.cases import fading


class LmmseReceiver(Receiver):
    def start(self):
        return {"M": np.zeros((len(self.p),) * 2, complex)}

    def update(self, H_hat, Sigma, side):
        B = np.linalg.solve(Sigma, H_hat).conj().T
        return None, B, {"M": side["M"] + B @ H_hat}

    def finish(self, side):
        return np.linalg.inv(np.diag(1 / self.p) + side["M"])

    def gain(self, side):
        return np.diag(self.finish(side) @ side["M"])


class LmmseProgram(Program):
    side = ("M",)

    def inward(self, message):
        B = np.linalg.solve(self.Sigma, self.H_hat).conj().T
        return {"s": B @ self.y + message.get("s", 0), "M": B @ self.H_hat + message.get("M", 0)}

    def cpu(self, message):
        W = np.linalg.inv(np.diag(1 / self.p) + message["M"])
        return W @ message["s"], np.diag(W @ message["M"])


BOTH = [LmmseReceiver, LmmseProgram]
SMALL = Settings(aps=3, antennas=2, ues=4, tau_p=2, tau_c=92, blocks=6, probe=False)
IN_PROCESS = replace(SMALL, in_process=True)
CASES = {
    "shared pilots": {"tau_p": 1},
    "low SNR": {"power_mw": 0.02},
    "QAM": {"modulation": "16qam"},
    "motion": {"speed_kmh": 40, "phase_drift_deg": 5},
    "all of them": {"power_mw": 0.5, "modulation": "qpsk", "speed_kmh": 40},
    "finite bits": {"modulation": "qpsk", "wire": "bfp5"},
    "use and then forget": {"se": "uatf", "modulation": "16qam", "speed_kmh": 40},
}
KEYS = (
    "se",
    "se_low",
    "se_measured",
    "sinr_measured_db",
    "evm",
    "mse_measured",
    "ber",
    "gmi",
    "wire_loss_db",
)


def figures(report):
    return np.array([[getattr(ue, key) for key in KEYS] for ue in report.ues], float)


def equal(expected):
    """LLRs have single precision, and all else agrees to the rounding of doubles."""
    return pytest.approx(np.array(expected, float), rel=1e-5, abs=1e-9, nan_ok=True)


@pytest.mark.parametrize("case", CASES)
def test_a_receiver_and_a_program_get_the_same_figures_in_process_and_in_a_sweep(case):
    settings = replace(IN_PROCESS, **CASES[case])
    receiver, program = compare(BOTH, settings)
    assert receiver.se_method == program.se_method == (settings.se or "measured")
    assert figures(receiver) == equal(figures(program))
    for stretch, twin in zip(receiver.within_block, program.within_block, strict=True):
        assert stretch.ue_sinr_measured_db == equal(twin.ue_sinr_measured_db)
    result = sweep(replace(settings, in_process=False), {"algo": BOTH}, 1, settings.blocks, workers=1)
    assert result.to_pandas("samples").se.tolist() == equal([ue.se for ue in receiver.ues] * 2)
    for row, report in zip(result.results, (receiver, program), strict=True):
        assert (row.se_method, row.symbols) == (report.se_method, report.fronthaul.symbols)
        assert np.array([row.se_measured, row.ber, row.gmi], float) == equal(
            (report.overall.se_measured, report.overall.ber, report.overall.gmi)
        )
        assert row.gbit_per_s == equal(report.fronthaul.gbit_per_s)
        if row.ber is not None:
            assert row.sinr_measured_db == equal(np.mean([ue.sinr_measured_db for ue in report.ues]))


@pytest.mark.parametrize(
    "case", [case if case == "all of them" else pytest.param(case, marks=pytest.mark.slow) for case in CASES]
)
def test_real_processes_give_both_those_same_figures(case):
    expected = figures(launch(replace(IN_PROCESS, **{"se": "measured"} | CASES[case], algo=LmmseReceiver)))
    for report in compare(BOTH, replace(SMALL, **CASES[case])):
        assert figures(report) == equal(expected)


@pytest.mark.parametrize("se", ["measured", "uatf"])
@pytest.mark.parametrize("power_mw", [50, 0.05])
def test_each_method_is_the_direct_computation_from_the_true_channels(se, power_mw):
    H, p = fading(1, 40, 2, 2, 3), power_mw / 1000
    error = 0.5 * fading(2, 40, 2, 2, 3)
    channels = Channels(H, H_hat=H + error, R_tilde=np.zeros((2, 3, 2, 2)))
    report = launch(
        Settings(channels=channels, power_mw=power_mw, tau_c=2003, se=se, in_process=True, probe=False)
    )
    G, G_hat = H.reshape(40, 4, 3), (H + error).reshape(40, 4, 3)
    V = np.linalg.solve(G_hat.conj().mT @ G_hat + np.eye(3) / p, G_hat.conj().mT)
    gain = np.einsum("bkn,bnk->bk", V, G)
    heard = p * (abs(V @ G) ** 2).sum(axis=-1) + (abs(V) ** 2).sum(axis=-1)
    if se == "uatf":
        gain, heard = gain.mean(axis=0, keepdims=True), heard.mean(axis=0, keepdims=True)
    expected = 2000 / 2003 * np.log2(heard / (heard - p * abs(gain) ** 2)).mean(axis=0)
    assert [ue.se for ue in report.ues] == pytest.approx(expected, rel=0.01, abs=0.002)


def test_nothing_beats_centralised_mmse_by_being_a_program():
    rows = compare(["centralized", "oslp", LmmseProgram, "smr"], replace(IN_PROCESS, tau_p=1)).results
    assert {row.se_method for row in rows} == {"measured"}
    assert [row.se_mean for row in rows[1:3]] == equal([rows[0].se_mean] * 2)


def test_ues_that_move_do_not_look_better_than_ues_that_stand_still():
    settings = Settings(aps=4, ues=4, tau_p=1, tau_c=200, algo="oslp")
    rows = sweep(settings, {"speed_kmh": [0, 5, 100]}, 1, 40, workers=1).results
    assert {row.se_method for row in rows} == {"measured"}
    still, walking, driving = (row.se_mean for row in rows)
    assert still + 0.005 > walking > driving


def test_a_speed_of_0_changes_no_figure_of_a_program_that_decides():
    settings = replace(IN_PROCESS, algo="ep", modulation="qpsk")
    plain, parked = launch(settings), launch(replace(settings, speed_kmh=0))
    np.testing.assert_equal(figures(parked), figures(plain))
    assert parked.overall.se_measured == parked.overall.se < 2


def test_a_launch_and_a_sweep_measure_the_same_sinr_beside_a_predicted_se():
    settings = Settings(aps=4, antennas=2, ues=4, tau_p=2, modulation="16qam", algo="oslp")
    report = launch(replace(settings, blocks=5, in_process=True, probe=False))
    [row] = sweep(settings, None, 1, 5, workers=1).results
    assert report.se_method == row.se_method == "propositions"
    assert row.sinr_measured_db == equal(np.mean([ue.sinr_measured_db for ue in report.ues]))


@pytest.mark.parametrize("se", ["predicted", "measured", "uatf"])
def test_the_downlink_is_scored_by_the_same_methods(se):
    settings = replace(IN_PROCESS, precoder="mr", se=se, blocks=300, tau_p=4)
    downlink = launch(settings).downlink
    assert downlink.se_method == {"predicted": "propositions"}.get(se, se)
    scored, uatf = np.transpose([(ue.se, ue.se_measured) for ue in downlink.ues])
    if se == "measured":  # MR hardens poorly, so knowing each block's gain is worth much
        assert (scored > 1.15 * uatf).all()
    else:
        assert scored == pytest.approx(uatf, rel=1e-12 if se == "uatf" else 0.15)
    if se != "predicted":
        result = sweep(replace(settings, in_process=False), None, 1, 300, workers=1)
        assert result.to_pandas("samples").se.tolist() == equal(scored)
        assert (result.results[0].symbols, result.results[0].se_method) == (downlink.symbols, se)


@pytest.mark.parametrize(
    ("unmodelled", "words"),
    [
        ({"speed_kmh": 30}, "change of the channel"),
        ({"phase_drift_deg": 5}, "change of the channel"),
        ({"wire": "bfp6"}, "finite bits"),
        ({"side_wire": "f16"}, "finite bits"),
        ({"csi": "gains"}, "correlation"),
    ],
)
def test_what_the_propositions_leave_out_is_measured_unless_they_are_asked_for(unmodelled, words):
    assert launch(replace(IN_PROCESS, **unmodelled)).se_method == "measured"
    asked = launch(replace(IN_PROCESS, **unmodelled, se="predicted"))
    assert any(words in warning for warning in asked.warnings)
    if "csi" not in unmodelled:
        assert [ue.se for ue in asked.ues] == [ue.se for ue in launch(IN_PROCESS).ues]


@pytest.mark.parametrize(
    "modelled", [{"speed_kmh": 0}, {"modulation": "qpsk"}, {"csi": "gains", "antennas": 1}]
)
def test_where_the_propositions_hold_they_are_the_default(modelled):
    report = launch(replace(IN_PROCESS, **modelled))
    assert (report.se_method, report.config.se, report.warnings) == ("propositions", "predicted", ())


def test_one_row_that_needs_measuring_has_the_whole_table_measured():
    assert [row.se_method for row in compare(["oslp"], IN_PROCESS, ["f64", "bfp8"]).results] == [
        "measured"
    ] * 2


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"algo": "cg", "se": "predicted"}, "cg is a program; use --se measured"),
        ({"tau_c": 4, "se": "uatf"}, "takes 3 data symbols"),
        ({"precoder": "mr", "tau_d": 2, "se": "measured"}, "the SE of mr is measured, which takes 3"),
        ({"se": "genie"}, "predicted"),
    ],
)
def test_a_method_that_cannot_be_had_is_refused(settings, words):
    for study in (launch, sweep):
        with pytest.raises(InputError, match=words):
            study(replace(SMALL, **settings))


def test_a_mean_gain_from_few_blocks_is_warned_of():
    few, many = (launch(replace(IN_PROCESS, se="uatf", blocks=blocks)).warnings for blocks in (6, 20))
    assert "6 channel realisations" in few[0] and many == ()


@pytest.mark.parametrize("more", [{}, {"tau_c": 300_000}], ids=["whole block", "extrapolated"])
def test_every_row_of_a_closed_form_has_the_busiest_link_s_load(more):
    settings = Settings(**{"aps": 12, "ues": 3, "tau_c": 203} | more)
    over = {"algo": ["oslp", "centralized"], "precoder": ["mmse"]}
    rows = sweep(settings, over, 1, 20, workers=1).results
    tau_d = (settings.tau_c - 3) // 2
    tau_u = settings.tau_c - 3 - tau_d
    expected = [6 * tau_u + 9, 2 * 48 * (tau_u + 3), 6 * tau_d + 9]
    assert [row.symbols for row in rows] == expected
    bare = 64 * np.array(expected) / (settings.tau_c / 100e6) / 1e9
    assert (bare < [row.gbit_per_s for row in rows]).all()
    assert [row.gbit_per_s for row in rows] == pytest.approx(bare, rel=0.04 / settings.tau_c * 203)
