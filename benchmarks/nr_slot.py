"""An NR slot from grids to decoded bits, in the in-process stripe and in Sionna, on one core.

There are 8 APs of 4 antennas and 4 UEs, at MCS 14.
It runs in the environment of `make peer-test`, as a part of `make peer-bench`.
"""

import statistics
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from benchmarks.targets import Targets, run_parts
from emulator import Settings
from emulator.measure.carrier import Carrier
from emulator.measure.in_process import Flow
from emulator.plan.briefing import briefing
from emulator.plan.plan import make_plan
from nodes.arrays import Array
from nodes.datapath.slot_listener import SlotListener
from nodes.nr.pusch import Pusch
from nodes.process.tuning import keep_heap
from peers.sionna_pusch import SionnaPusch
from tests.nr.chain import drawn, pusch_of

_APS, _ANTENNAS, _UES = 8, 4, 4
_SHADOWING_DB = 8
_ROUNDS = 5
_SLOTS_A_POINT = 25
_SLOTS_TO_FIND_IT = 4
_STEP_DB = 1

Decode = Callable[[Array], tuple[Array, ...]]
"""A receiver of slot 0: from the APs' grids to the transport blocks, which come first in its result."""


def _pusch(prbs: int) -> Pusch:
    pusch: Pusch = pusch_of(f"prbs={prbs}", _UES)
    return pusch


class _Stripe:
    """The nodes of an `--in-process` launch with `oslp`: each AP's front end, the links and the CPU."""

    def __init__(self, pusch: Pusch) -> None:
        settings = Settings(aps=_APS, antennas=_ANTENNAS, ues=_UES, nr=f"prbs={pusch.prbs}", in_process=True)
        self._plan = plan = replace(make_plan(settings), fft_size=None)  # since the APs get grids
        self._bits = pusch.transport_block_bits
        self._listeners = [SlotListener(briefing(plan, ap)) for ap in range(_APS)]
        self._flow = Flow(plan.chunk, downlink_chunk=1, burst=plan.burst)
        self._carrier = Carrier(plan, self._flow)

    def decode(self, grids: Array) -> tuple[Array, ...]:
        """Return the transport blocks of slot 0, with which each call begins anew."""
        heard = [listener.hear(0, grid).tiles for listener, grid in zip(self._listeners, grids, strict=True)]
        self._carrier.reroute(self._plan.scenario.network, self._flow)
        *_, last = self._carrier.epoch.carry([by_ap.__getitem__ for by_ap in zip(*heard, strict=True)])
        assert last.result is not None and last.result.bits is not None
        return (np.unpackbits(last.result.bits, axis=1, count=self._bits),)


def _ours(pusch: Pusch) -> Decode:
    return _Stripe(pusch).decode


def _slot(pusch: Pusch, snr_db: float, seed: int) -> tuple[Array, Array]:
    """Return a slot's bits and grids. Each UE has this SNR at an antenna, in the mean over unequal APs."""
    gains = 10 ** (np.random.default_rng(seed).normal(0, _SHADOWING_DB, (_APS, _UES)) / 10)
    bits, grids = drawn(pusch, gains / gains.mean(axis=0) * 10 ** (snr_db / 10), _ANTENNAS, seed=seed)
    return bits, grids.astype(np.complex64)


def _times_ms(jobs: list[tuple[Decode, Array]]) -> Array:
    """Return the CPU time of each job in each round, [jobs, rounds]. They take turns, after one warm-up."""
    times = np.empty((len(jobs), 1 + _ROUNDS))
    for turn in range(1 + _ROUNDS):
        for index, (decode, grids) in enumerate(jobs):
            began = time.process_time()
            decode(grids)
            times[index, turn] = 1000 * (time.process_time() - began)
    return times[:, 1:]


def speed(targets: Targets) -> None:
    """Compare the time for a slot of 51 PRBs: where all is decoded, and where no decoder can stop early."""
    pusch = _pusch(51)
    for snr_db, what in ((0, "a slot against Sionna"), (-15, "a slot that cannot be decoded")):
        _, grids = _slot(pusch, snr_db, 0)
        sionna, ours = _times_ms([(SionnaPusch(pusch).decode, grids), (_ours(pusch), grids)])
        gain = float(np.median(sionna / ours))
        figures = f"{np.median(ours):.1f} ms against {np.median(sionna):.0f}: {gain:.1f}"
        targets.row(what, figures, "≥ 8", gain >= 8)


def bler(targets: Targets) -> None:
    """Compare the SNR at which a tenth of the transport blocks are wrong, on the same slots."""
    pusch = _pusch(51)
    ours = _snr_for_a_tenth(pusch, _ours(pusch), -5)
    sionna = _snr_for_a_tenth(pusch, SionnaPusch(pusch).decode, round(ours) + 2)
    targets.row(
        "SNR for 10% BLER", f"{ours:.1f} dB against Sionna's {sionna:.1f}", "no higher", ours <= sionna
    )


def _snr_for_a_tenth(pusch: Pusch, decode: Decode, snr_db: float) -> float:
    """Return where a straight line between two points puts the BLER's crossing of 10%.

    A few slots find the neighbourhood first, since Sionna takes a second for each.
    """

    @cache
    def wrong_share(at_db: float, seed: int) -> float:
        bits, grids = _slot(pusch, at_db, seed)
        return float((decode(grids)[0] != bits).any(axis=1).mean())

    def excess(at_db: float, slots: int) -> float:
        return statistics.mean(wrong_share(at_db, seed) for seed in range(slots)) - 0.1

    for slots in (_SLOTS_TO_FIND_IT, _SLOTS_A_POINT):
        here = excess(snr_db, slots)
        step_db = _STEP_DB if here > 0 else -_STEP_DB
        while ((there := excess(snr_db + step_db, slots)) > 0) == (here > 0):
            snr_db, here = snr_db + step_db, there
            if abs(snr_db) > 30:
                raise SystemExit("the BLER does not cross 10% between -30 and 30 dB")
    return snr_db + step_db * here / (here - there)


def growth(targets: Targets) -> None:
    """Compare the time and the peak memory of a slot at 273 PRBs with those at 27."""
    jobs = [(_ours(pusch), _slot(pusch, 0, 0)[1]) for pusch in (_pusch(273), _pusch(27))]
    wide, narrow = _times_ms(jobs)
    factor = float(np.median(wide / narrow))
    figures = f"{np.median(wide):.1f} ms against {np.median(narrow):.1f}: {factor:.1f}"
    targets.row("time at 273 PRBs against 27", figures, "≤ 12", factor <= 12)
    wide_mb, narrow_mb = (_peak_mb(*job) for job in jobs)
    figures = f"{wide_mb:.1f} MB against {narrow_mb:.1f}: {wide_mb / narrow_mb:.1f}"
    targets.row("memory at 273 PRBs against 27", figures, "≤ 12", wide_mb <= 12 * narrow_mb)


def _peak_mb(decode: Decode, grids: Array) -> float:
    """Return the most memory that a slot takes, with its grids."""
    tracemalloc.start()
    decode(grids)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (peak_bytes + grids.nbytes) / 1e6


if __name__ == "__main__":
    keep_heap()
    torch.set_num_threads(1)
    with threadpool_limits(1):
        run_parts(__doc__, speed, bler, growth)
