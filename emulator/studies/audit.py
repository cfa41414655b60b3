"""Judges a saved run from its files alone, knowing nothing of its faults or its routes."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from emulator.inputs.settings import Algo
from emulator.measure import reference
from emulator.measure.in_process import InProcessStripe
from emulator.measure.tolerance import across_hosts, exact_tolerance
from emulator.plan.algorithms import Algorithm, find_algorithm, with_params
from emulator.plan.parameters import declared_parameters, recordable
from emulator.report.files.reading import read_report
from emulator.report.files.signals import read_signals
from emulator.report.records import BlockCounts, Config, RunRecord
from emulator.scenario.network import CPU, Network, node_number
from emulator.scenario.radio import Transmission
from emulator.theory.propositions import replay
from emulator.wording.errors import InputError
from nodes.algorithms.base import AnyReceiver, Receiver, UndefinedError
from nodes.algorithms.catalogue import BUILT_IN, EQUAL_TO_LMMSE
from nodes.algorithms.program import Program
from nodes.arrays import Array, squared
from nodes.transport.messages import OWN_RECEIVER, Configure, Statistics


def audit(folder: str | Path, algo: Algo | None = None) -> list[str]:
    """Hold a run that was saved with `save_signals` to the promise, and return each breach in words.

    Every delivered block must equal the receiver's result over the APs that it names, every other
    block must be lost, and the report must count them so and have their measured MSE, which ties the
    signals to it. Its other figures are not worked out again. An empty list means that all is well.
    Code is never loaded on a file's word, so name a receiver of your own again in `algo`.
    """
    report = read_report(folder)
    saved = read_signals(Path(folder) / "signals.npz")
    s_hat, contributors = saved["s_hat"], saved["contributors"]
    config = report.config
    if saved["H_hat"].shape[1:] != (config.aps, config.antennas, config.ues) or s_hat.shape[1:] != (
        config.ues,
        config.tau_u,
    ):
        raise InputError(f"report.json and signals.npz in {folder} are of different runs")
    algorithm = _algorithm(config, algo)
    replayed = config.quantised or algorithm.is_program
    judge = (_ReplayedRun if replayed else _ExactRun)(config, saved, algorithm)
    wiring = Network({ap: _number(node.next) for ap, node in enumerate(report.nodes[:-1])})
    breaches = []
    for number, named in enumerate(contributors):
        if not (aps := np.flatnonzero(named).tolist()):
            if not np.isnan(s_hat[number]).all():
                breaches.append(f"block {number} names no contributor, yet has an estimate")
            continue
        try:
            expected, tolerance = judge.expected(number, wiring.among(aps))
        except UndefinedError as error:
            breaches.append(f"block {number} was delivered, although {error}")
            continue
        if (difference := reference.relative_error(s_hat[number], expected)) > tolerance:
            breaches.append(f"block {number} is off by {difference:.1e} for the {len(aps)} APs that it names")
    breaches += _miscounts(report.blocks, contributors, "blocks")
    if report.downlink and "radiated" in saved:
        breaches += _miscounts(report.downlink.blocks, saved["radiated"], "downlink blocks")
    return breaches or _other_run(report, saved)


def _miscounts(counts: BlockCounts, took_part: Array, what: str) -> list[str]:
    sent, complete, delivered = (
        len(took_part),
        int(took_part.all(axis=1).sum()),
        int(took_part.any(axis=1).sum()),
    )
    recorded = {
        "sent": sent,
        "complete": complete,
        "degraded": delivered - complete,
        "lost": sent - delivered,
    }
    return [
        f"the report has {reported} {what} {fate}, and the signals {blocks}"
        for fate, blocks in recorded.items()
        if (reported := getattr(counts, fate)) != blocks
    ]


def _other_run(report: RunRecord, saved: dict[str, Array]) -> list[str]:
    """Signals that are sound in themselves may still be another run's. The measured MSE depends on every
    delivered symbol, so it tells.
    """
    delivered = np.flatnonzero(saved["contributors"].any(axis=1))
    if not len(delivered):
        return []
    errors = [squared(saved["s_hat"][block] - saved["s"][block]).mean(axis=-1) for block in delivered]
    for ue, mse in zip(report.ues, np.mean(errors, axis=0), strict=True):
        if ue.mse_measured is not None and not math.isclose(ue.mse_measured, mse, rel_tol=1e-9):
            return [
                f"the report and the signals are of different runs: {ue.name}'s measured MSE is "
                f"{ue.mse_measured:.9e} W in the report, and {mse:.9e} W in the signals"
            ]
    return []


def _number(name: str | None) -> int:
    node = node_number(name or "")
    return CPU if node is None else node


class _ExactRun:
    def __init__(self, config: Config, saved: dict[str, Array], algorithm: Algorithm) -> None:
        self._saved, self._receiver = saved, algorithm.instance(saved["p"], config.aps)
        self._is_lmmse = algorithm.name in EQUAL_TO_LMMSE

    def expected(self, block: int, network: Network) -> tuple[Array, float]:
        """ŝ, and the tolerance."""
        saved, aps = self._saved, network.order
        H_hat, Sigma, p, y = (
            saved["H_hat"][block],
            saved["Sigma"][saved["drop"][block]],
            saved["p"],
            saved["y"][block],
        )
        tolerance = exact_tolerance(network, H_hat, Sigma, p)
        if self._is_lmmse:
            return reference.lmmse(H_hat[aps], Sigma[aps], p, y[aps]), tolerance
        assert not isinstance(self._receiver, Program)
        return replay(self._receiver, network, H_hat, Sigma).output(y), tolerance


class _ReplayedRun:
    """Repeats the nodes' arithmetic and quantisers."""

    def __init__(self, config: Config, saved: dict[str, Array], algorithm: Algorithm) -> None:
        receiver, p = algorithm.instance(saved["p"], config.aps), saved["p"]
        self._tolerance, self._across_hosts = reference.TOLERANCE, config.listen is not None
        if "y_pilots" not in saved:
            saved, self._tolerance = _with_handed_estimates(config, saved, receiver), 1e-6
        self._saved, self._handed = saved, "R_tilde" in saved
        first = self._statistics(0)
        briefings = [
            Configure(
                run=b"",
                ap=ap,
                aps=config.aps,
                antennas=config.antennas,
                tau_c=config.tau_p + config.tau_u,
                tau_p=config.tau_p,
                algo=OWN_RECEIVER if algorithm.own else algorithm.name,
                params="",
                p=p,
                pilots=saved["pilots"][0],
                R=None if self._handed else told.covariance,
                R_tilde=told.covariance if self._handed else None,
                modulation=config.modulation,
                wire=config.wire,
                side_wire=config.side_wire,
                rounding=config.rounding,
                ping_s=0.0,
                allowed=(),
                mean=told.mean,
            )
            for ap, told in (*((ap, first.of(ap)) for ap in range(config.aps)), (None, first))
        ]
        self._in_process = InProcessStripe(briefings, receiver, config.chunk)

    def _statistics(self, drop: int) -> Statistics:
        saved = self._saved
        known, mean = saved["R_tilde" if self._handed else "R"], saved.get("mean")
        return Statistics(drop, saved["pilots"][drop], known[drop], None if mean is None else mean[drop])

    def expected(self, block: int, network: Network) -> tuple[Array, float]:
        saved, drop = self._saved, int(self._saved["drop"][block])
        sent = Transmission(
            saved["s_hat"][block],
            np.concatenate([saved["y_pilots"][block], saved["y"][block]], axis=-1),
            None,
            saved["H_hat"][block] if self._handed else None,
            self._statistics(drop),
        )
        expected, tolerance = self._in_process.output(network, sent.heard_by), self._tolerance
        if self._across_hosts and reference.relative_error(saved["s_hat"][block], expected) > tolerance:
            exact = exact_tolerance(network, saved["H_hat"][block], saved["Sigma"][drop], saved["p"])
            tolerance = across_hosts(self._in_process, network, sent.heard_by, max(exact, tolerance))
        return expected, tolerance


def _with_handed_estimates(
    config: Config, saved: dict[str, Array], receiver: AnyReceiver
) -> dict[str, Array]:
    """For signals that were saved without their pilots: the APs are handed Ĥ, and a covariance that
    gives their Σ.
    """
    if not isinstance(receiver, Receiver):
        raise InputError(
            "these signals lack the pilots, which a replay of this receiver needs; save them anew"
        )
    errors = (saved["Sigma"] - np.eye(config.antennas))[:, :, None] / (config.ues * saved["p"])[:, None, None]
    return saved | {
        "R_tilde": errors,
        "pilots": np.zeros((len(errors), config.ues), int),
        "y_pilots": np.zeros((*saved["y"].shape[:-1], config.tau_p)),
    }


def _algorithm(config: Config, algo: Algo | None) -> Algorithm:
    if algo is None and config.algo not in BUILT_IN:
        raise InputError(f"this run used the receiver {config.algo!r}; pass it as `algo` to load it")
    algorithm = find_algorithm(algo or config.algo)
    declared = {name: known.default for name, known in declared_parameters(algorithm.kind).items()}
    changed = {name: v for name, v in (config.params or {}).items() if recordable(declared).get(name, v) != v}
    return with_params([algorithm], replace(config, params=changed))[0]
