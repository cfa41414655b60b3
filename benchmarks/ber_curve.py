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
from emulator.scenario.mmse import ChannelEstimator
from emulator.scenario.radio import Fading
from emulator.studies.monte_carlo.drop_work import run_drops
from emulator.studies.monte_carlo.points import make_points
from emulator.studies.monte_carlo.sweep_point import SweepPoint
from nodes.process.tuning import keep_heap

_POWERS_MW = (0.1, 0.2, 0.5, 1.0)
_BLOCKS = 100
_ROUNDS = 5


def _points(wire: str) -> list[SweepPoint]:
    """Return the curve's points, one for each power, with the data in this number format."""
    settings = [Settings(modulation="16qam", wire=wire, power_mw=power) for power in _POWERS_MW]
    return make_points(settings, [find_algorithm("oslp")], 1, _BLOCKS)


def emulator_curve(points: list[SweepPoint]) -> list[float]:
    """Return the BER at each point from a sweep's worker.

    That also works out the SE, exact LLRs, the GMI, the SINR and the bytes.
    """
    return [statistics.mean(run_drops(point.batch([0]))[0][0][Figure.BER]) for point in points]


def sionna_curve(points: list[SweepPoint]) -> list[float]:
    """Return the BER at each point from Sionna, on the same channels.

    It works in single precision, with one matrix for a whole block and max-log LLRs.
    """
    source = BinarySource()
    mapper = Mapper("qam", 4)
    noise = AWGN()
    demapper = Demapper("maxlog", "qam", 4)
    as_single = partial(torch.as_tensor, dtype=torch.complex64)
    curve = []
    for point in points:
        scenario = point.scenario
        swept = point.drop(0)
        fading = Fading(scenario, swept.drop)
        amplitudes = np.sqrt(scenario.p)
        estimator = ChannelEstimator(swept.drop.R, scenario.p, swept.drop.pilots, scenario.tau_p)
        S = torch.block_diag(*as_single(estimator.Sigma))
        rng = np.random.default_rng(0)
        ber_sum = 0.0
        for block in range(_BLOCKS):
            H, _ = fading.channel(0, swept.stream_index(block))
            H_hat = estimator.estimate(fading.pilot_samples(H, rng))
            h = as_single(amplitudes * H.reshape(-1, scenario.ues))
            h_hat = as_single(amplitudes * H_hat.reshape(-1, scenario.ues))
            bits = source([scenario.ues, 4 * scenario.tau_u])
            G = lmmse_matrix(h_hat, S)
            gain = torch.diagonal(G @ h_hat).real[:, None]
            llr = demapper(G @ noise(h @ mapper(bits), 1.0) / gain, 1 / gain - 1)
            ber_sum += float(((llr > 0) != bits.bool()).float().mean())
        curve.append(ber_sum / _BLOCKS)
    return curve


def speed(targets: Targets) -> None:
    """Compare the time for a block in Sionna and here, over f64 and bfp9 links, on one thread."""
    keep_heap()  # for both, as in a sweep's workers
    torch.set_num_threads(1)
    exact = _points("f64")
    coarse = _points("bfp9")
    jobs = {"Sionna": (sionna_curve, exact), "f64": (emulator_curve, exact), "bfp9": (emulator_curve, coarse)}
    block_ms: dict[str, list[float]] = {name: [] for name in jobs}
    with threadpool_limits(1), torch.inference_mode():
        for name, (curve, points) in jobs.items():
            targets.note(f"BER, {name}", "  ".join(f"{ber:.2e}" for ber in curve(points)))
        # A shared host's speed changes within seconds, so they take turns at each point of the curve.
        for _ in range(_ROUNDS):
            for index in range(len(_POWERS_MW)):
                for name, (curve, points) in jobs.items():
                    began = time.perf_counter()
                    curve([points[index]])
                    block_ms[name].append(1000 * (time.perf_counter() - began) / _BLOCKS)
    sionna, f64, bfp9 = map(np.array, block_ms.values())
    gain = float(np.median(sionna / f64))
    cost = float(np.median(bfp9 / f64))
    figures = f"{np.median(f64):.1f} ms a block against {np.median(sionna):.1f}: {gain:.2f}"
    targets.row("symbols a second against Sionna", figures, "≥ 4", gain >= 4)
    targets.row("bfp9 against f64", f"{np.median(bfp9):.1f} ms a block: {cost:.2f}", "≤ 3", cost <= 3)


def memory(targets: Targets) -> None:
    """Measure how the peak memory of a sweep's worker grows with the drops and with the realisations."""
    base_mb = _worker_peak_mb(drops=4, realizations=20)
    peaks_mb = {
        "10 times the drops": _worker_peak_mb(drops=40, realizations=20),
        "40 times the realisations": _worker_peak_mb(drops=1, realizations=800),
    }
    for what, peak_mb in peaks_mb.items():
        figures = f"{peak_mb:.0f} MB against {base_mb:.0f}: {peak_mb / base_mb:.2f}"
        targets.row(f"memory at {what}", figures, "≤ 1.2", peak_mb <= 1.2 * base_mb)


def _worker_peak_mb(drops: int, realizations: int) -> float:
    """Run a sweep on one worker, and return the largest resident size that the worker was seen to have."""
    peak_bytes = 0
    with ThreadPoolExecutor(1) as pool:
        settings = Settings(algo="oslp", modulation="16qam")
        running = pool.submit(sweep, settings, None, drops, realizations, workers=1)
        while not wait([running], 0.02).done:
            for child in psutil.Process().children():
                with suppress(psutil.Error):
                    if "worker_process" in " ".join(child.cmdline()):
                        peak_bytes = max(peak_bytes, child.memory_info().rss)
        running.result()
    return peak_bytes / 1e6


if __name__ == "__main__":
    run_parts(__doc__, speed, memory)
