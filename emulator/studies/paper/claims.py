"""The paper's claims beside what was measured, on sweeps and on real stripes."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from emulator.harness.blocking import run_to_end
from emulator.harness.observer import Observer
from emulator.inputs.settings import Channels, Settings
from emulator.plan.plan import make_plan
from emulator.report.figures.reproduction.mse import mse_curve
from emulator.report.report import Report
from emulator.report.reproduction import CDF_EXPERIMENTS, experiment_values
from emulator.report.sweep import Sweep
from emulator.scenario.estimates import ChannelEstimates
from emulator.studies.monte_carlo.sweep_point import SweepPoint
from emulator.wording.errors import RunError
from nodes.arrays import Array

AGREEMENT = 1e-7
"""The most by which a launch's SE may differ from the sweep's on the same drop, in bit/s/Hz."""

_FRONTHAUL_APS = (6, 12, 24, 60)
_SAMPLED = {
    "se-L24": ("oslp", "centralized", "smr", "centralized-mr"),
    "se-N1-K24": ("rls", "nlmmse"),
}
LAUNCHES = 2 * len(_FRONTHAUL_APS) + sum(map(len, _SAMPLED.values()))


class RealStripes:
    """The launches under the parameter set `name`, which are run as this is made."""

    def __init__(
        self,
        name: str,
        points: Mapping[str, SweepPoint],
        stopping: threading.Event,
        on_launch: Callable[[], None],
    ) -> None:
        self.name = name
        self._points = points
        self._stopping = stopping
        self._on_launch = on_launch
        self.savings = {aps: self._saving(aps) for aps in _FRONTHAUL_APS}
        self._reports = {
            (key, algo): report for key in _SAMPLED for algo, report in self._sampled_drop(key).items()
        }

    def disagreement(self, sweep: Sweep) -> float:
        """Return the largest difference in SE between a launch and the sweep, on the same estimates."""
        differences = []
        for (key, algo), report in self._reports.items():
            scenario, config = self._points[key].scenario, report.config
            factor = (1 - scenario.tau_p / scenario.tau_c) / (1 - config.tau_p / config.tau_c)
            se = factor * np.array([ue.se for ue in report.ues])
            differences.append(float(np.abs(se - _swept_se(sweep, self.name, key, algo)[0]).max()))
        return max(differences)

    def difference(self, algo: str, other: str) -> float:
        """Return the largest relative difference in two receivers' measured MSE, on the same signals."""
        one, two = (
            np.array([ue.mse_measured for ue in self._reports["se-L24", name].ues]) for name in (algo, other)
        )
        return float(np.abs(one / two - 1).max())

    def _launch(self, settings: Settings) -> Report:
        """Run one real stripe under this parameter set, and return its report."""
        report = run_to_end(
            make_plan(replace(settings, topology=self.name, probe=False)), Observer(), self._stopping
        )
        if report.status != "finished":
            raise RunError("interrupted; run the same command to resume")
        self._on_launch()
        return report

    def _saving(self, aps: int) -> float:
        """Return the share of the last link's symbols that OSLP saves, with both sides counted."""
        last = [
            self._launch(Settings(aps=aps, ues=20, algo=algo, blocks=1)).links[-1]
            for algo in ("oslp", "centralized")
        ]
        sequential, centralized = (link.data_symbols + link.side_symbols for link in last)
        return 1 - sequential / centralized

    def _sampled_drop(self, experiment: str) -> dict[str, Report]:
        """Return each receiver's report of the sweep's first drop, run by real APs on its estimates."""
        point = self._points[experiment]
        scenario, estimates = point.scenario, ChannelEstimates(point.drop(0))
        H_hat = np.concatenate([estimates.plain(batch) for batch in estimates.batches(point.realisations)])
        # Short blocks, since SE depends on τc only through its factor 1 − τp/τc.
        tau_c = 2 * scenario.tau_p
        channels = Channels(
            H_hat=H_hat, R_tilde=estimates.R_tilde, p=scenario.p, tau_p=scenario.tau_p, tau_c=tau_c
        )
        return {algo: self._launch(Settings(channels=channels, algo=algo)) for algo in _SAMPLED[experiment]}


def _swept_se(sweep: Sweep, name: str, experiment: str, algo: str) -> Array:
    """Return a receiver's SE [drop, UE] in one of the `CDF_EXPERIMENTS`, under the parameter set `name`."""
    return experiment_values(sweep, name, CDF_EXPERIMENTS[experiment], algo)[-1].se


def measured_claims(sweep: Sweep, stripes: RealStripes) -> dict[str, float]:
    """Return the measured value of each of the `CLAIMS`, under the parameter set of these stripes."""

    def gain(experiment: str, better: str, worse: str) -> float:
        higher, lower = (
            np.median(_swept_se(sweep, stripes.name, experiment, algo)) for algo in (better, worse)
        )
        return float(higher - lower)

    mse_db = mse_curve(sweep, stripes.name, "oslp").y
    return {
        "oslp_is_lmmse": stripes.difference("oslp", "centralized"),
        "smr_is_mr": stripes.difference("smr", "centralized-mr"),
        "oslp_over_nlmmse": gain("se-L24", "oslp", "nlmmse"),
        "nlmmse_over_smr": gain("se-L24", "nlmmse", "smr"),
        "oslp_over_rls_at_k20": gain("se-N1-K20", "oslp", "rls"),
        "oslp_over_rls_at_k24": gain("se-N1-K24", "oslp", "rls"),
        "nlmmse_over_rls_at_k24": gain("se-N1-K24", "nlmmse", "rls"),
        "oslp_over_rls_at_1mw": gain("se-1mW", "oslp", "rls"),
        "rls_over_sgd_at_1mw": gain("se-1mW", "rls", "sgd"),
        "least_fall_of_mse_db": min(before - after for before, after in pairwise(mse_db)),
        "fronthaul_saving": stripes.savings[60],
        "disagreement": stripes.disagreement(sweep),
    }
