"""Judges a saved run from its files alone, knowing nothing of its faults or its routes."""

from pathlib import Path

import numpy as np

from emulator.errors import InputError
from emulator.measurement import reference
from emulator.measurement.propositions import replay
from emulator.planning.receiver import EQUAL_TO_LMMSE
from emulator.reports.records import Report
from emulator.scenario.network import CPU, Network, node_number
from emulator.storage.reading import read_report
from emulator.storage.signals import read_signals
from nodes.arrays import Array
from nodes.receivers.base import AnyReceiver, ReceiverError, UndefinedError
from nodes.receivers.catalogue import BUILT_IN, built_in
from nodes.receivers.guard import guarded
from nodes.receivers.plugin import load_receiver


def audit(folder: str | Path, algo: str | None = None) -> list[str]:
    """Hold a run that was saved with `save_signals` to the promise, and return each breach in words.

    Every delivered block must equal the receiver's result over the APs that it names, every other
    block must be lost, and the report must count them so. An empty list means that all is well.
    Code is never loaded on a file's word, so name a receiver of your own again in `algo`.
    """
    report = read_report(folder)
    if report.config.quantised:
        raise InputError("an audit needs the f64 wire; a quantised run is judged by its own check")
    saved = read_signals(Path(folder) / "signals.npz")
    H_hat, p, y, s_hat, contributors = (saved[name] for name in ("H_hat", "p", "y", "s_hat", "contributors"))
    receiver = _receiver(report, algo, p)
    wiring = Network({ap: _number(node.next) for ap, node in enumerate(report.nodes[:-1])})
    breaches = []
    for number, named in enumerate(contributors):
        aps, Sigma = np.flatnonzero(named).tolist(), saved["Sigma"][saved["drop"][number]]
        if not aps:
            if not np.isnan(s_hat[number]).all():
                breaches.append(f"block {number} names no contributor, yet has an estimate")
            continue
        try:
            if receiver is None:
                expected = reference.lmmse(H_hat[number, aps], Sigma[aps], p, y[number, aps])
            else:
                expected = replay(receiver, wiring.among(aps), H_hat[number], Sigma).output(y[number])
        except UndefinedError as error:
            breaches.append(f"block {number} was delivered, although {error}")
            continue
        if (difference := reference.relative_error(s_hat[number], expected)) > reference.TOLERANCE:
            breaches.append(f"block {number} is off by {difference:.1e} for the {len(aps)} APs that it names")
    complete, delivered = int(contributors.all(axis=1).sum()), int(contributors.any(axis=1).sum())
    recorded = {
        "sent": len(s_hat),
        "complete": complete,
        "degraded": delivered - complete,
        "lost": len(s_hat) - delivered,
    }
    for fate, blocks in recorded.items():
        if (reported := getattr(report.blocks, fate)) != blocks:
            breaches.append(f"the report has {reported} blocks {fate}, and the signals {blocks}")
    return breaches


def _number(name: str | None) -> int:
    node = node_number(name or "")
    return CPU if node is None else node


def _receiver(report: Report, algo: str | None, p: Array) -> AnyReceiver | None:
    """None stands for the independent centralised LMMSE."""
    config = report.config
    name = algo or config.algo
    if name in BUILT_IN:
        return None if name in EQUAL_TO_LMMSE else built_in(name, p, config.aps, config.sgd_step)
    if algo is None:
        raise InputError(f"this run used the receiver {config.algo!r}; pass it as `algo` to load it")
    try:
        return guarded(load_receiver(algo), p, config.aps)
    except ReceiverError as error:
        raise InputError(str(error)) from None
