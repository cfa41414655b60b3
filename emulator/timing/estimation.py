"""The arithmetic of an AP's channel estimation in one block, and under NR of its front end in one slot."""

import math

from emulator.timing.recorder import Recorder, Work
from nodes.arrays import Array
from nodes.front_end import MMSE, FrontEndSetup
from nodes.nr.dmrs_fit import dmrs_fit
from nodes.nr.pusch import Pusch


def estimation_macs(recorder: Recorder, setup: FrontEndSetup, Y: Array) -> float:
    """Return the multiply-adds of one AP's front end on the pilot samples Y [N, τp].

    MMSE despreads and filters each UE that the AP serves, and estimates that are handed over cost the same.
    Any other estimator is run, and so is MMSE behind an ADC, where it forms its filters in every block.
    """
    if setup.estimator is None or (setup.estimator == MMSE and setup.adc_bits is None):
        antennas, tau_p = Y.shape
        served = len(setup.p) if setup.statistics.serves is None else int(setup.statistics.serves.sum())
        return float(served * antennas * (tau_p + antennas))
    return counted_macs(recorder, setup, Y)


def counted_macs(recorder: Recorder, setup: FrontEndSetup, Y: Array) -> float:
    """Return what a call of `estimate` does with the samples. Work on the statistics alone is free."""
    estimator = setup.instance()
    estimator.prepare()
    vars(estimator).update(recorder.given(vars(estimator), None))
    recorder.work = work = Work()
    arguments = recorder.given(Y), recorder.given(setup.X, None)
    recorder.needed(recorder.call(estimator, "estimate", arguments, setup.tau_p))
    return sum(work.macs)


def fft_macs(transforms: int, size: int) -> float:
    """Return the multiply-adds of some FFTs, at the price that they have in an algorithm."""
    return transforms * size * math.log2(max(2, size))


def slot_fit_macs(pusch: Pusch, antennas: int) -> float:
    """Return the multiply-adds with which an AP turns a slot's DMRS into the Ĥ and Σ of all tiles.

    It finds the common delay by an FFT of each despread DMRS, fits the channels, and adds their change within
    each tile to its Σ.
    """
    dmrs = pusch.dmrs
    periods, positions = pusch.subcarriers // dmrs.period, 1 + dmrs.extra
    despreading = antennas * positions * periods * pusch.ues * 2 * dmrs.length
    delay = despreading + fft_macs(antennas * positions * pusch.ues, periods)
    change = pusch.subcarriers * antennas**2 * pusch.ues * min(2, positions)
    return delay + dmrs_fit(pusch).multiply_adds(antennas) + change
