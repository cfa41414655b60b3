import numpy as np

from emulator.measure.signal_quality import SymbolSums
from tests.cases import gaussian


def test_intervals_cover_the_truth_although_errors_come_by_the_block():
    """Each column is a run of its own: 60 blocks with an SINR of 1 or 10, and a wire that doubles
    the error.
    """
    rng, runs, symbols = np.random.default_rng(0), 400, 200
    sums, one = SymbolSums(np.ones(runs)), np.ones(runs)
    for _ in range(60):
        good = rng.random(runs) < 0.5
        s, error = (
            gaussian(rng, runs, symbols),
            np.where(good, 0.1, 1)[:, None] ** 0.5 * gaussian(rng, runs, symbols),
        )
        added = np.where(good, 0.1, 1)[:, None] ** 0.5 * gaussian(rng, runs, symbols)
        wrong = rng.binomial(symbols, np.where(good, 0.001, 0.1))
        sums.add(1.0 + good, s, s + error + added, one, (s + error, one), (wrong, symbols))
    truths = {
        sums.se: 1.5,
        sums.mse: 1.1,
        sums.evm: 1.1**0.5,
        sums.sinr_db: 10 * np.log10(2.75 * symbols / (symbols - 1)),
        sums.wire_loss_db: 10 * np.log10(2),
        sums.ber: 0.0505,
    }
    for figure, truth in truths.items():
        interval = figure()
        assert 0.92 < np.mean((interval.low < truth) & (truth < interval.high)) < 0.985, figure
