"""The paper's claims beside what was measured, on sweeps and on real stripes."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from emulator.harness.blocking import run_to_end
from emulator.harness.observer import Observer
from emulator.inputs.settings import Channels, Settings
from emulator.plan.plan import make_plan
from emulator.report.report import Report
from emulator.scenario.estimates import ChannelEstimates
from emulator.studies.paper.sweeps import PaperSweeps
from emulator.wording.errors import RunError

AGREEMENT = 1e-7

_FRONTHAUL_APS = (6, 12, 24, 60)
_SAMPLED = {
    "se-L24": ("oslp", "centralized", "smr", "centralized-mr"),
    "se-N1-K24": ("rls", "nlmmse"),
}
LAUNCHES = 2 * len(_FRONTHAUL_APS) + sum(map(len, _SAMPLED.values()))


@dataclass(frozen=True)
class PaperClaim:
    claim: str
    paper: str
    measured: float
    form: str


class RealStripes:
    """The launches under one parameter set."""

    def __init__(
        self, outcome: PaperSweeps, stopping: threading.Event, on_launch: Callable[[], None]
    ) -> None:
        self._outcome, self._stopping, self._on_launch = outcome, stopping, on_launch
        self.savings = {L: self._saving(L) for L in _FRONTHAUL_APS}
        self._reports = {
            (key, algo): report for key in _SAMPLED for algo, report in self._sampled_drop(key).items()
        }

    @property
    def disagreement(self) -> float:
        """The largest difference in SE between a launch and the sweep, on the same estimates."""
        differences = []
        for (key, algo), report in self._reports.items():
            scenario, config = self._outcome.points[key].scenario, report.config
            factor = (1 - scenario.tau_p / scenario.tau_c) / (1 - config.tau_p / config.tau_c)
            se = factor * np.array([ue.se for ue in report.ues])
            differences.append(float(np.abs(se - self._outcome.se(key, algo)[0]).max()))
        return max(differences)

    def difference(self, algo: str, other: str) -> float:
        """The largest relative difference in measured MSE, on the same symbols and noise."""
        one, two = (
            np.array([ue.mse_measured for ue in self._reports["se-L24", name].ues]) for name in (algo, other)
        )
        return float(np.abs(one / two - 1).max())

    def _launch(self, settings: Settings) -> Report:
        report = run_to_end(
            make_plan(replace(settings, topology=self._outcome.name, probe=False)), Observer(), self._stopping
        )
        if report.status != "finished":
            raise RunError("interrupted; run the same command to resume")
        self._on_launch()
        return report

    def _saving(self, aps: int) -> float:
        """Both sides are counted."""
        last = [
            self._launch(Settings(aps=aps, ues=20, algo=algo, blocks=1)).links[-1]
            for algo in ("oslp", "centralized")
        ]
        sequential, centralized = (link.data_symbols + link.side_symbols for link in last)
        return 1 - sequential / centralized

    def _sampled_drop(self, experiment: str) -> dict[str, Report]:
        """The sweep's first drop, with its very estimates handed to real APs."""
        point = self._outcome.points[experiment]
        scenario, estimates = point.scenario, ChannelEstimates(point.drop(0))
        H_hat = np.concatenate([estimates.plain(batch) for batch in estimates.batches(point.realisations)])
        # Short blocks, since SE depends on τc only through its factor 1 − τp/τc.
        tau_c = 2 * scenario.tau_p
        channels = Channels(
            H_hat=H_hat, R_tilde=estimates.R_tilde, p=scenario.p, tau_p=scenario.tau_p, tau_c=tau_c
        )
        return {algo: self._launch(Settings(channels=channels, algo=algo)) for algo in _SAMPLED[experiment]}


def claims(outcome: PaperSweeps, real: RealStripes) -> list[PaperClaim]:
    def gain(experiment: str, better: str, worse: str) -> float:
        return outcome.median(experiment, better) - outcome.median(experiment, worse)

    mse_db = [estimate.value for estimate in outcome.nmse_db("oslp")]
    return [
        PaperClaim(
            "OSLP's MSE / centralised LMMSE's − 1 *", "0", real.difference("oslp", "centralized"), ".0e"
        ),
        PaperClaim(
            "S-MR's MSE / centralised MR's − 1 *", "0", real.difference("smr", "centralized-mr"), ".0e"
        ),
        PaperClaim("OSLP − N-LMMSE, N=4, K=10", "> 0", gain("se-L24", "oslp", "nlmmse"), ".2f"),
        PaperClaim("N-LMMSE − S-MR, N=4, K=10", "> 0", gain("se-L24", "nlmmse", "smr"), ".2f"),
        PaperClaim("OSLP − RLS, N=1, K=20", "< next", gain("se-N1-K20", "oslp", "rls"), ".2f"),
        PaperClaim("OSLP − RLS, N=1, K=24", "1.24", gain("se-N1-K24", "oslp", "rls"), ".2f"),
        PaperClaim("N-LMMSE − RLS, N=1, K=24", "0.3", gain("se-N1-K24", "nlmmse", "rls"), ".2f"),
        PaperClaim("OSLP − RLS, N=1, 1 mW", "0.24", gain("se-1mW", "oslp", "rls"), ".2f"),
        PaperClaim("RLS − SGD, N=1, 1 mW", "> 0", gain("se-1mW", "rls", "sgd"), ".2f"),
        PaperClaim(
            "least fall of OSLP's MSE as L grows (dB)", "> 0", min(a - b for a, b in pairwise(mse_db)), ".1f"
        ),
        PaperClaim("fronthaul saved, L=60, K=20 *", "90%", real.savings[60], ".1%"),
        PaperClaim("emulator − sweep, on the same drops *", "", real.disagreement, ".0e"),
    ]
