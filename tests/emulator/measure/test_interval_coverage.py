import numpy as np

from tests.emulator.measure.interval_coverage import FIGURES, STRIPES, coverage


def test_the_intervals_of_a_short_run_mostly_hold_the_figures_of_a_long_one():
    with np.errstate(all="ignore"):
        shares = coverage(STRIPES[:1], length=300)
    assert 0.9 < np.median(shares["se", 20]) < 0.995
    assert all(np.median(shares[name, 20]) > 0.8 for name in FIGURES)
