"""How often the intervals of a short run hold the figure of a long one. It takes some minutes.

Run it as `python -m tests.emulator.measure.interval_coverage`.
"""

from collections import defaultdict
from dataclasses import astuple
from unittest.mock import patch

import numpy as np

from emulator import Settings, launch, sweep
from emulator.measure import statistics
from emulator.measure.rates import BitCounts
from emulator.measure.scorer import BlockScore, Direction
from emulator.measure.symbol_error import SymbolError
from emulator.measure.totals import Totals
from nodes.modulation import qam

STRIPES = [
    {"aps": 2, "antennas": 2, "ues": 3, "modulation": "qpsk", "wire": "bfp6"},
    {"aps": 6, "antennas": 1, "ues": 4, "modulation": "qpsk", "wire": "bfp5", "topology": "paper-figures"},
    {"aps": 4, "antennas": 4, "ues": 4, "modulation": "16qam", "wire": "bfp8"},
    {"aps": 8, "antennas": 4, "ues": 4, "modulation": "256qam", "wire": "bfp10"},
    {"aps": 4, "antennas": 2, "ues": 4, "tau_p": 2, "modulation": "16qam", "wire": "bfp8"},
]
LONG, SHORT, RUNS = 3000, (5, 20, 100), 500
FIGURES = ("se", "gmi", "mse", "sinr_db", "evm", "wire_loss_db", "ber")
FEWEST_ERRORS = 30
SWEEPS = [
    {},
    {"algo": "smr", "aps": 12},
    {"aps": 6, "antennas": 2, "ues": 4, "tau_p": 2},
    {"aps": 4, "ues": 1},
]
FEW_DROPS, SHARES = (2, 5, 20, 100), (0.05, 0.1, 0.5, 0.9)


def long_run(stripe, length):
    """The figures of each block, [block, figure, UE], and a UE's bits in a block."""
    settings = Settings(**stripe, tau_c=104, blocks=length, seed=1, probe=False, check=False, in_process=True)
    with patch.object(Totals, "add", autospec=True, side_effect=Totals.add) as add:
        launch(settings)
    scores = [call.args[1] for call in add.call_args_list]
    blocks = [
        [x.se, x.mse, *astuple(x.error), *astuple(x.ideal_error), x.bits.wrong, x.bits.information]
        for x in scores
    ]
    return np.array(blocks), scores[0].bits.bits


def summed(blocks, bits, stripe):
    """Each figure's value and bounds, [3, UE]."""
    share = 1 - stripe.get("tau_p", stripe["ues"]) / 104
    totals = Totals(
        Direction(np.ones(blocks.shape[-1]), qam(stripe["modulation"]), "measured", share, np.ones(1))
    )
    for block in blocks:
        errors = SymbolError(*block[2:5]), SymbolError(*block[5:8])
        totals.add(BlockScore(block[0], block[1], *errors, BitCounts(block[8], bits, block[9])))
    return {name: np.array(astuple(getattr(totals, name)()))[:, :-1] for name in FIGURES}


def held(truth, low, high):
    """The share of the runs, along the first axis, whose interval holds. A bound that is not given does."""
    return (~(low > truth + 1e-9 * abs(truth)) & ~(high < truth - 1e-9 * abs(truth))).mean(axis=0)


def coverage(stripes=STRIPES, length=LONG):
    """For each figure and length of a short run, each UE's share of the runs whose interval held."""
    rng, shares = np.random.default_rng(0), defaultdict(list)
    for stripe in stripes:
        blocks, bits = long_run(stripe, length)
        truths = summed(blocks, bits, stripe)
        for count in SHORT:
            # Side by side, as if the UEs of all short runs were those of one.
            drawn = np.concatenate(blocks[rng.integers(length, size=(RUNS, count))], axis=-1)
            for name, bounds in summed(drawn, bits, stripe).items():
                truth, (value, low, high) = truths[name][0], bounds.reshape(3, RUNS, -1)
                known = blocks[:, 8].sum(axis=0) >= FEWEST_ERRORS * (name == "ber")
                shares[name, count] += [*held(truth, low, high)[known]]
                shares[f"{name} is given", count] += [*np.isfinite(low + high).mean(axis=0)[known]]
                if name == "wire_loss_db":
                    shares["loss within the hedge", count] += [*(truth <= 2 * high - value).mean(axis=0)]
    return shares


def percentile_coverage(sweeps=SWEEPS, drops=LONG, runs=RUNS):
    """For each percentile and number of drops, each sweep's share of the short sweeps whose interval held."""
    rng, shares = np.random.default_rng(0), defaultdict(list)
    for settings in sweeps:
        samples = sweep(Settings(**{"algo": "oslp"} | settings), None, drops, 5, workers=1).to_pandas(
            "samples"
        )
        se = samples.se.to_numpy().reshape(drops, -1)
        for count in FEW_DROPS:
            for share in SHARES:
                found = [
                    statistics.percentile(se[few], share) for few in rng.integers(drops, size=(runs, count))
                ]
                low, high = np.array([(each.low, each.high) for each in found], float).T
                shares[f"percentile {share:g}", count].append(held(np.quantile(se, share), low, high))
                shares[f"percentile {share:g} is given", count].append(np.isfinite(low + high).mean())
    return shares


def main():
    for (name, count), each in sorted((coverage() | percentile_coverage()).items()):
        print(f"{name}, {count}: {np.median(each):.0%} (worst of {len(each)} {min(each):.0%})")


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        main()
