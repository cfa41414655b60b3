"""How often the intervals of a short run hold the figure of a long one. It takes some minutes.

Run it as `python -m tests.emulator.measure.interval_coverage`.
"""

from collections import defaultdict
from dataclasses import astuple
from unittest.mock import patch

import numpy as np

from emulator import Settings, launch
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
]
LONG, SHORT, RUNS = 3000, (5, 20, 100), 500
FIGURES = ("se", "mse", "sinr_db", "evm", "wire_loss_db", "ber")
FEWEST_ERRORS = 30


def long_run(stripe, length):
    """The figures of each block, [block, figure, UE], and a UE's bits in a block."""
    with patch.object(Totals, "add", autospec=True, side_effect=Totals.add) as add:
        launch(
            Settings(**stripe, tau_c=104, blocks=length, seed=1, probe=False, check=False, in_process=True)
        )
    scores = [call.args[1] for call in add.call_args_list]
    blocks = [[x.se, x.mse, *astuple(x.error), *astuple(x.ideal_error), x.bits.wrong] for x in scores]
    return np.array(blocks), scores[0].bits.bits


def summed(blocks, bits, modulation):
    sums = Totals(Direction(np.ones(blocks.shape[-1]), qam(modulation), "measured", 1, np.ones(1)))
    for block in blocks:
        errors = SymbolError(*block[2:5]), SymbolError(*block[5:8])
        sums.add(BlockScore(block[0], block[1], *errors, BitCounts(block[8], bits, 0)))
    return {name: np.array(astuple(getattr(sums, name)()))[:, :-1] for name in FIGURES}


def coverage(stripes=STRIPES, length=LONG):
    """For each figure and length of a short run, each UE's share of the runs whose interval held."""
    rng, shares = np.random.default_rng(0), defaultdict(list)
    for stripe in stripes:
        blocks, bits = long_run(stripe, length)
        truths = summed(blocks, bits, stripe["modulation"])
        for count in SHORT:
            # Side by side, as if the UEs of all short runs were those of one.
            drawn = np.concatenate(blocks[rng.integers(length, size=(RUNS, count))], axis=-1)
            for name, bounds in summed(drawn, bits, stripe["modulation"]).items():
                truth, (value, low, high) = truths[name][0], bounds.reshape(3, RUNS, -1)
                known = blocks[:, 8].sum(axis=0) >= FEWEST_ERRORS * (name == "ber")
                shares[name, count] += [*((low <= truth) & (truth <= high)).mean(axis=0)[known]]
                if name == "wire_loss_db":
                    shares["loss within the hedge", count] += [*(truth <= 2 * high - value).mean(axis=0)]
    return shares


def main():
    for (name, count), each in sorted(coverage().items()):
        print(f"{name}, {count} blocks: {np.median(each):.0%} (worst of {len(each)} UEs {min(each):.0%})")


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        main()
