"""Judges a saved run from its files alone, knowing nothing of its faults or its routes."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from emulator.inputs.settings import Algo, NamedEstimator
from emulator.measure.oracle import Need, UplinkBlock, replays_without_pilots, uplink_oracle
from emulator.measure.reference import TOLERANCE, whitener
from emulator.measure.scorer import Delivered, Direction, Output, Scorer, Sent
from emulator.measure.totals import Totals
from emulator.plan.algorithms import Algorithm, find_algorithm
from emulator.plan.parameters import declared_parameters, recordable
from emulator.plan.slots import with_params
from emulator.report.files.reading import read_report
from emulator.report.files.signals import read_signals, saved_shares
from emulator.report.records import RunRecord
from emulator.report.sections.config import Config
from emulator.report.sections.verdicts import BlockCounts
from emulator.scenario.network import CPU, Network, node_number
from emulator.scenario.radio import Transmission
from emulator.scenario.streams import rng_key
from emulator.wording.errors import InputError
from nodes.adc import adc_error
from nodes.algorithms.base import UndefinedError
from nodes.algorithms.catalogue import BUILT_IN, ESTIMATORS
from nodes.algorithms.view import ApView
from nodes.arrays import Array
from nodes.datapath.ap_view import view_of
from nodes.front_end import MMSE, Estimates, EstimatorChoice
from nodes.transport.messages import Configure, Statistics

_TOLERANCE_WITHOUT_PILOTS = 1e-6  # a replay from the saved Ĥ and Σ rounds otherwise than the nodes did


def audit(folder: str | Path, algo: Algo | None = None, estimator: NamedEstimator | None = None) -> list[str]:
    """Hold a run that was saved with `save_signals` to the promise, and return each breach in words.

    Every delivered block must equal the receiver's result over the APs that it names, every other
    block must be lost, and the report must count them so and have their measured MSE, which ties the
    signals to it. Its other figures are not worked out again. An empty list means that all is well.
    Code is never loaded on a file's word, so name a receiver of your own again in `algo`. A program, or
    links with finite bits, are replayed from the pilots, and so need your own `estimator` too.
    """
    report = read_report(folder)
    if report.nr:
        raise InputError(
            f"{folder} holds an NR uplink, which saves its slots and not its tiles; decode and check them "
            f"again with `stripe-emu launch --iq {folder}` and the same --nr and --ues"
        )
    saved = read_signals(Path(folder) / "signals.npz")
    config = report.config
    channel_shape, symbol_shape = (config.aps, config.antennas, config.ues), (config.ues, config.tau_u)
    if saved["H_hat"].shape[1:] != channel_shape or saved["s_hat"].shape[1:] != symbol_shape:
        raise InputError(f"report.json and signals.npz in {folder} are of different runs")
    breaches = _wrong_blocks(report, saved, _algorithm(config, algo), estimator)
    breaches += _miscounts(report.blocks, saved["contributors"], "blocks")
    if report.downlink and "radiated" in saved:
        breaches += _miscounts(report.downlink.blocks, saved["radiated"], "downlink blocks")
    return breaches or _signs_of_another_run(report, saved)


@dataclass(frozen=True)
class _SavedChannels:
    """The estimates of one block as they were saved, which stand for the reference's own too."""

    H_hat: Array
    Sigma: Array
    p: Array
    views: ApView

    def receivers_estimates(self, sent: Transmission) -> Estimates:
        return Estimates(self.H_hat, self.Sigma)

    def reference_estimates(self, sent: Transmission) -> None:
        return None

    def whitening(self, Sigma: Array) -> Array:
        return whitener(Sigma)


class _SavedRun:
    """Saved signals, as the nodes of the run were given them.

    Where the pilots were not saved, the APs are handed Ĥ, and a covariance that gives their Σ.
    """

    def __init__(self, config: Config, saved: dict[str, Array]) -> None:
        self._config, self._saved = config, saved
        self._shares = saved_shares(saved)
        self.has_pilots = "y_pilots" in saved
        self._handed = "R" not in saved

    def briefings(self, estimator: EstimatorChoice) -> list[Configure]:
        """Return what each node was told, the CPU last."""
        of_all_aps = self._statistics(0)
        aps = [self._briefing(ap, of_all_aps.of(ap)) for ap in range(self._config.aps)]
        return [replace(config, estimator=estimator) for config in (*aps, self._briefing(None, of_all_aps))]

    def block(self, number: int, network: Network) -> UplinkBlock:
        """Return a saved block as an oracle takes it, delivered over the APs of `network`."""
        saved, drop = self._saved, int(self._saved["drop"][number])
        y, H_hat = saved["y"][number], saved["H_hat"][number]
        pilots = (
            saved["y_pilots"][number] if self.has_pilots else np.zeros((*y.shape[:-1], self._config.tau_p))
        )
        statistics = self._statistics(drop)
        sent = Transmission(
            s=saved["s"][number],
            samples=np.concatenate([pilots, y], axis=-1),
            labels=None,
            H_hat=H_hat / (1 - adc_error(self._config.adc_bits)) if self._handed else None,
            statistics=statistics,
            index=(0, number),
            p=saved["drop_p"][drop] if "drop_p" in saved else None,
            known=self._shares.get(int(saved["long_term"][number]), {}) if "long_term" in saved else None,
        )
        Sigma = saved["block_Sigma"][number] if "block_Sigma" in saved else saved["Sigma"][drop]
        views = view_of(statistics)
        if "error_covariance" in saved:
            views = replace(views, R_tilde=saved["error_covariance"][drop])
        channels = _SavedChannels(H_hat, Sigma, self._powers(drop), views)
        return UplinkBlock(saved["s_hat"][number], network, channels, begun=sent, make_whole=lambda: sent)

    def _powers(self, drop: int) -> Array:
        """Return the UEs' powers [K] in a drop."""
        p: Array = self._saved["drop_p"][drop] if "drop_p" in self._saved else self._saved["p"]
        return p

    def _statistics(self, drop: int) -> Statistics:
        """Return a drop's statistics. For signals without pilots, they are made to give the saved Σ."""
        saved, config = self._saved, self._config
        if self.has_pilots:
            covariance = saved["R_tilde" if self._handed else "R"][drop]
        elif "block_Sigma" in saved:  # then nothing is replayed from these statistics
            covariance = np.zeros((config.aps, config.ues, config.antennas, config.antennas))
        else:
            errors = saved["Sigma"][drop] - np.eye(config.antennas)
            covariance = errors[:, None] / (config.ues * self._powers(drop))[:, None, None]
        return Statistics(
            drop=drop,
            pilots=saved["pilots"][drop] if "pilots" in saved else np.zeros(config.ues, int),
            covariance=covariance,
            **{name: saved[name][drop] for name in ("mean", "correlation", "serves") if name in saved},
            clusters=np.packbits(saved["serves"][drop], axis=1) if "serves" in saved else None,
        )

    def _briefing(self, ap: int | None, statistics: Statistics) -> Configure:
        """Return what an AP was told in the saved run, or the CPU if `ap` is None."""
        config = self._config
        return Configure(
            run=b"",
            ap=ap,
            aps=config.aps,
            antennas=config.antennas,
            tau_c=config.tau_p + config.tau_u,
            tau_p=config.tau_p,
            p=self._saved["p"],
            pilots=statistics.pilots,
            R=None if self._handed else statistics.covariance,
            R_tilde=statistics.covariance if self._handed else None,
            modulation=config.modulation,
            wire=config.wire,
            side_wire=config.side_wire,
            rounding=config.rounding,
            ping_s=0.0,
            allowed=(),
            mean=statistics.mean,
            correlation=statistics.correlation,
            serves=statistics.serves,
            clusters=statistics.clusters,
            has_clusters=statistics.serves is not None,
            rng_key=rng_key(config.seed or 0, CPU if ap is None else ap),
            adc_bits=config.adc_bits,
            powers_vary="drop_p" in self._saved,
        )


def _wrong_blocks(
    report: RunRecord, saved: dict[str, Array], algorithm: Algorithm, estimator: NamedEstimator | None
) -> list[str]:
    """Hold every saved block to the oracle that checked the run, and describe those that fail."""
    config, run = report.config, _SavedRun(report.config, saved)
    receiver = algorithm.instance(saved["p"], config.aps)
    briefings = run.briefings(_estimator(config, estimator) if run.has_pilots else MMSE)
    oracle = uplink_oracle(algorithm, receiver, briefings, config.chunk, remote=config.listen is not None)
    least_tolerance = TOLERANCE
    if oracle.need is Need.SAMPLES and not run.has_pilots:
        if not replays_without_pilots(algorithm):
            raise InputError(
                "these signals lack the pilots, which a replay of this receiver needs; save them anew"
            )
        least_tolerance = _TOLERANCE_WITHOUT_PILOTS
    wiring = Network(
        {ap: _node_number(node.next) for ap, node in enumerate(report.nodes[:-1])},
        spares=[ap for ap, node in enumerate(report.nodes) if node.spare],
    )
    breaches = []
    for number, contributors in enumerate(saved["contributors"]):
        aps = np.flatnonzero(contributors).tolist()
        if not aps:
            if not np.isnan(saved["s_hat"][number]).all():
                breaches.append(f"block {number} names no contributor, yet has an estimate")
            continue
        routes = wiring.among(aps, turned=np.flatnonzero(saved["turned"][number]).tolist())
        try:
            error, tolerance = oracle.compare(run.block(number, routes))
        except UndefinedError as undefined:
            breaches.append(f"block {number} was delivered, although {undefined}")
            continue
        if error > max(tolerance, least_tolerance):
            breaches.append(f"block {number} is off by {error:.1e} for the {len(aps)} APs that it names")
    return breaches


def _miscounts(counts: BlockCounts, took_part: Array, what: str) -> list[str]:
    """Describe where a report's `counts` differ from the signals' record [blocks, L] of who `took_part`."""
    sent = len(took_part)
    complete = int(took_part.all(axis=1).sum())
    delivered = int(took_part.any(axis=1).sum())
    in_signals = {
        "sent": sent,
        "complete": complete,
        "degraded": delivered - complete,
        "lost": sent - delivered,
    }
    return [
        f"the report has {getattr(counts, fate)} {what} {fate}, and the signals {blocks}"
        for fate, blocks in in_signals.items()
        if getattr(counts, fate) != blocks
    ]


def _signs_of_another_run(report: RunRecord, saved: dict[str, Array]) -> list[str]:
    """Score the signals again, and say so if their MSE is not the report's.

    Signals that are sound in themselves may still be another run's, and the measured MSE depends on every
    delivered symbol.
    """
    direction = Direction(
        saved["p"], qam=None, method="measured", share=1, coherence=np.ones(report.config.tau_u)
    )
    scorer, totals = Scorer(direction), Totals(direction)
    with np.errstate(all="ignore"):
        for block in np.flatnonzero(saved["contributors"].any(axis=1)):
            totals.add(scorer.score(Sent(saved["s"][block]), Delivered(Output(saved["s_hat"][block]))))
        measured = totals.mse().value[:-1]
    for ue, mse in zip(report.ues, measured, strict=True):
        if (
            ue.power_mw
            and ue.mse_measured is not None
            and not math.isclose(ue.mse_measured, mse, rel_tol=1e-9)
        ):
            return [
                f"the report and the signals are of different runs: {ue.name}'s measured MSE is "
                f"{ue.mse_measured:.9e} W in the report, and {mse:.9e} W in the signals"
            ]
    return []


def _node_number(name: str | None) -> int:
    """Return the number of the node that a report names. No name stands for the CPU."""
    node = node_number(name or "")
    return CPU if node is None else node


def _algorithm(config: Config, algo: Algo | None) -> Algorithm:
    """Return the run's receiver with the parameters that it had. A user's must be given again as `algo`."""
    if algo is None and config.algo not in BUILT_IN:
        raise InputError(f"this run used the receiver {config.algo!r}; pass it as `algo` to load it")
    return _with_recorded_params(find_algorithm(algo or config.algo), config)


def _estimator(config: Config, estimator: NamedEstimator | None) -> EstimatorChoice:
    """Return the run's estimator with the parameters that it had. A user's must be given again."""
    if estimator is None and config.estimator not in (None, *ESTIMATORS):
        raise InputError(
            f"this run used the estimator {config.estimator!r}; pass it as `estimator` to load it"
        )
    loaded = _with_recorded_params(
        find_algorithm(estimator or config.estimator or "mmse", "estimator"), config
    )
    return EstimatorChoice(loaded.kind, loaded.params)


def _with_recorded_params(algorithm: Algorithm, config: Config) -> Algorithm:
    """Return an algorithm with those values of its parameters in a report that are not its defaults."""
    defaults = recordable(
        {name: known.default for name, known in declared_parameters(algorithm.kind).items()}
    )
    recorded = config.params or {}
    values = {
        name: recorded.get(f"{algorithm.slot.setting}.{name}", recorded.get(name, default))
        for name, default in defaults.items()
    }
    changed = {name: value for name, value in values.items() if value != defaults[name]}
    return with_params([algorithm], replace(config, params=changed))[0]
