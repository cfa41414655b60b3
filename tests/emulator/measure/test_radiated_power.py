"""The APs keep to their power on a coarse side wire, and a precoder that does not is named."""

import csv

import numpy as np
import pytest

from emulator import Precoder, Settings, compare, launch, sweep

SMALL = {"aps": 5, "ues": 3, "tau_c": 43, "ap_power_mw": 10, "algo": "smr", "blocks": 12}


def settings(**changes):
    return Settings(**SMALL | {"in_process": True, "probe": False, "check": False} | changes)


def strongest_mw(report):
    return max(ap.power_mw for ap in report.downlink.aps)


def power_warnings(result):
    return [warning for warning in result.warnings if "were predicted" in warning]


class Clipping(Precoder):
    """Centralised MMSE that only clips the negative eigenvalues of its rounded sum."""

    hermitian = ("M",)
    batched = True

    def gather(self, H_hat, Sigma, known):
        G = H_hat * np.sqrt(self.p)
        return {"M": G.conj().mT @ np.linalg.solve(Sigma, G)}

    def cpu(self, gathered):
        values, vectors = np.linalg.eigh(gathered["M"])
        return (vectors / (1 + np.maximum(values, 0))[..., None, :]) @ vectors.conj().mT

    def precode(self, H_hat, Sigma, known):
        return np.linalg.solve(Sigma, H_hat * np.sqrt(self.p)), None


class Memorising(Precoder):
    """Maximum ratio that is ten times as strong on any channel that the long-term means have not seen."""

    def long_term(self, H_hat, Sigma, next_hop):
        return [{"seen": H_hat[:, ap, 0, 0]} for ap in range(len(next_hop))]

    def precode(self, H_hat, Sigma, known):
        return H_hat * (1 if H_hat[0, 0] in known["seen"] else np.sqrt(10)), None


@pytest.mark.parametrize(
    "changes",
    [
        {"side_wire": "bfp8"},
        {"side_wire": "bfp4"},
        {"side_wire": "bfp9", "rounding": "truncate"},
        {"side_wire": "bfp5", "rounding": "truncate", "aps": 8, "ues": 6},
        {"side_wire": "bfp6", "topology": "tree", "aps": None},
    ],
    ids=str,
)
def test_mmse_keeps_its_limit_on_a_coarse_side_wire(changes):
    report = launch(settings(precoder="mmse", **changes))
    assert strongest_mw(report) < 13
    assert not power_warnings(report)


@pytest.mark.slow
def test_a_fine_side_wire_costs_mmse_next_to_nothing():
    exact, fine = (launch(settings(precoder="mmse", side_wire=w, se="uatf")) for w in ("f64", "bfp16"))
    assert strongest_mw(fine) == pytest.approx(strongest_mw(exact), rel=0.01)
    assert [ue.se for ue in fine.downlink.ues] == pytest.approx(
        [ue.se for ue in exact.downlink.ues], rel=0.01
    )


def test_a_comparison_shows_the_power_and_names_the_precoder_that_breaks_the_limit(tmp_path):
    result = compare(settings=settings(side_wire="bfp6", out=tmp_path), precoders=["mmse", Clipping])
    [warning] = power_warnings(result)
    assert "Clipping" in warning and "--ap-power-mw allows 10" in warning
    assert not power_warnings(result[0]) and power_warnings(result[1])
    with (tmp_path / "compare.csv").open(encoding="utf-8-sig") as file:
        powers = [float(row["downlink_ap_power_mw"]) for row in csv.DictReader(file)]
    assert powers == pytest.approx([strongest_mw(report) for report in result])
    assert "strongest AP" in str(result) and f"{powers[0]:,.4g}" in str(result)


@pytest.mark.slow
def test_a_sweep_names_the_precoder_that_breaks_the_limit():
    coarse = Settings(aps=5, ues=3, tau_c=43, side_wire="bfp6", modulation="qpsk")
    result = sweep(coarse, {"precoder": ["mmse", Clipping]}, drops=2, realizations=12, workers=1)
    [warning] = power_warnings(result)
    assert "Clipping" in warning and "bfp6" in warning


def test_too_much_power_is_found_on_exact_links_too():
    [warning] = power_warnings(launch(settings(precoder=Memorising, aps=2)))
    assert "long-term means do not hold" in warning


@pytest.mark.slow
@pytest.mark.parametrize("precoder", ["mr", "local-mmse", "mmse", "tmmse"])
def test_the_scatter_of_short_runs_gets_no_warning(precoder):
    reports = [
        launch(settings(precoder=precoder, aps=2, antennas=1, ues=2, tau_d=1, wire=wire, blocks=3, seed=seed))
        for seed in range(8)
        for wire in ("f64", "bfp12")
    ]
    assert max(map(strongest_mw, reports)) > 15
    assert not any(map(power_warnings, reports))
