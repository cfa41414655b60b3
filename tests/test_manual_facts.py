"""Facts that the manual states, each held to the code."""

import re
from pathlib import Path

import numpy as np
import pytest

from emulator.measure.drop_figures import Figure
from emulator.report.sweep_rows import SweptValues
from emulator.report.sweep_verdict import verdict
from nodes.modulation import qam

DOCS = Path(__file__).parents[1] / "docs"


@pytest.mark.parametrize("name", ["qpsk", "16qam", "64qam", "256qam"])
def test_the_manual_gives_the_labels_of_each_qam(name):
    row = re.search(rf"^\| `{name}` \|[^|]*\| ([01, ]+) \|$", (DOCS / "bits.md").read_text(), re.MULTILINE)
    labels = row[1].split(", ")
    levels = np.arange(1 - len(labels), len(labels), 2)
    scale = np.sqrt(2 * np.mean(levels**2))
    for first, real in zip(labels, levels, strict=True):
        for second, imaginary in zip(labels, levels, strict=True):
            assert qam(name).points[int(first + second, 2)] == pytest.approx((real + 1j * imaginary) / scale)


@pytest.mark.parametrize(("share_of_the_margin", "winner"), [(0.9, "better"), (1.1, "cheaper")])
def test_the_manual_says_which_costs_count_as_equal(share_of_the_margin, winner):
    text = (DOCS / "sweeps.md").read_text()
    margin = int(re.search(r"Costs within (\d+)% of each other count as equal", text)[1]) / 100

    def pair(algo, gmi, gbit_per_s):
        figures = np.ones((1, len(Figure), 2))
        figures[:, Figure.GMI] = gmi
        values = SweptValues(figures, None)
        return values.row(algo=algo, realizations=1, gmi=gmi, gbit_per_s=gbit_per_s), values

    pairs = [pair("cheaper", 1.995, 100), pair("better", 2.0, 100 * (1 + share_of_the_margin * margin))]
    assert verdict(pairs, 0.01).cheapest.algo == winner
