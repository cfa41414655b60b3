"""One BER curve here and in Sionna, on the same cores: L=24, N=4, K=10, 16-QAM, LMMSE.

It runs in the environment of `make peer-test`, as `make peer-bench`.
"""

import statistics
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial

import numpy as np
import psutil
import torch
from sionna.phy.channel import AWGN
from sionna.phy.mapping import BinarySource, Demapper, Mapper
from sionna.phy.mimo import lmmse_matrix
from threadpoolctl import threadpool_limits

from benchmarks.targets import Targets, run_parts
from emulator import Settings, sweep
from emulator.measure.drop_figures import Figure
from emulator.plan.algorithms import find_algorithm
from emulator.scenario.radio import Fading
from emulator.studies.monte_carlo.drop_work import run_drops
from emulator.studies.monte_carlo.points import SweepPoint, make_points
from nodes.estimation import ChannelEstimator
from nodes.process.tuning import keep_heap

_POWERS_MW, _BLOCKS, _ROUNDS = (0.1, 0.2, 0.5, 1.0), 100, 5


def _points(wire: str) -> list[SweepPoint]:
    each = [Settings(modulation="16qam", wire=wire, power_mw=power) for power in _POWERS_MW]
    return make_points(each, [find_algorithm("oslp")], 1, _BLOCKS)


def here(points: list[SweepPoint]) -> list[float]:
    """All that a sweep's worker does: also the SE, exact LLRs, the GMI, the SINR and the bytes."""
    return [statistics.mean(run_drops(point.batch([0]))[0][0][Figure.BER]) for point in points]


def in_sionna(points: list[SweepPoint]) -> list[float]:
    """In single precision, with one matrix for a whole block and max-log LLRs, on the same channels."""
    source, mapper, noise, demapper = BinarySource(), Mapper("qam", 4), AWGN(), Demapper("maxlog", "qam", 4)
    single, curve = partial(torch.as_tensor, dtype=torch.complex64), []
    for point in points:
        scenario, swept, wrong = point.scenario, point.drop(0), 0.0
        fading, root = Fading(scenario, swept.drop), np.sqrt(scenario.p)
        estimator = ChannelEstimator(swept.drop.R, scenario.p, swept.drop.pilots, scenario.tau_p)
        S, rng = torch.block_diag(*single(estimator.Sigma)), np.random.default_rng(0)
        for block in range(_BLOCKS):
            H, _ = fading.channel(0, swept.stream_index(block))
            H_hat = estimator.estimate(fading.pilot_samples(H, rng))
            h, h_hat = (single(root * x.reshape(-1, scenario.ues)) for x in (H, H_hat))
            bits = source([scenario.ues, 4 * scenario.tau_u])
            G = lmmse_matrix(h_hat, S)
            gain = torch.diagonal(G @ h_hat).real[:, None]
            llr = demapper(G @ noise(h @ mapper(bits), 1.0) / gain, 1 / gain - 1)
            wrong += float(((llr > 0) != bits.bool()).float().mean())
        curve.append(wrong / _BLOCKS)
    return curve


def speed(targets: Targets) -> None:
    keep_heap()  # for both, as in a sweep's workers
    torch.set_num_threads(1)
    exact, coarse = _points("f64"), _points("bfp9")
    jobs = {"Sionna": (in_sionna, exact), "f64": (here, exact), "bfp9": (here, coarse)}
    times: dict[str, list[float]] = {name: [] for name in jobs}
    with threadpool_limits(1), torch.inference_mode():
        for name, (curve, points) in jobs.items():
            targets.note(f"BER, {name}", "  ".join(f"{ber:.2e}" for ber in curve(points)))
        # A shared host's speed changes within seconds, so they take turns at each point of the curve.
        for index in [*range(len(_POWERS_MW))] * _ROUNDS:
            for name, (curve, points) in jobs.items():
                began = time.perf_counter()
                curve([points[index]])
                times[name].append(1000 * (time.perf_counter() - began) / _BLOCKS)
    theirs, f64, bfp9 = map(np.array, times.values())
    gain, cost = float(np.median(theirs / f64)), float(np.median(bfp9 / f64))
    shown = f"{np.median(f64):.1f} ms a block against {np.median(theirs):.1f}: {gain:.2f}"
    targets.row("symbols a second against Sionna", shown, "≥ 4", gain >= 4)
    targets.row("bfp9 against f64", f"{np.median(bfp9):.1f} ms a block: {cost:.2f}", "≤ 3", cost <= 3)


def memory(targets: Targets) -> None:
    """The peak of a sweep's worker."""
    peaks = []
    for drops, realizations in ((4, 20), (40, 20), (1, 800)):
        with ThreadPoolExecutor(1) as pool:
            settings, peak = Settings(algo="oslp", modulation="16qam"), 0
            running = pool.submit(sweep, settings, None, drops, realizations, workers=1)
            while not wait([running], 0.02).done:
                for child in psutil.Process().children():
                    with suppress(psutil.Error):
                        if "worker_process" in " ".join(child.cmdline()):
                            peak = max(peak, child.memory_info().rss)
            running.result()
        peaks.append(peak / 1e6)
    for what, peak_mb in zip(("10 times the drops", "40 times the realisations"), peaks[1:], strict=True):
        shown = f"{peak_mb:.0f} MB against {peaks[0]:.0f}: {peak_mb / peaks[0]:.2f}"
        targets.row(f"memory at {what}", shown, "≤ 1.2", peak_mb <= 1.2 * peaks[0])


if __name__ == "__main__":
    run_parts(__doc__, speed, memory)
