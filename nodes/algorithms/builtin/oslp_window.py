"""OSLP over a window of UEs that slides along the stripe."""

from nodes.algorithms.builtin.oslp import Oslp


class OslpWindow(Oslp):
    """Runs OSLP at each AP on its own UEs alone, and sends P for those that a later AP serves.

    Each UE's set of APs is widened to all from its first to its last. Then, at AP l:

    1. A UE whose first AP this is joins ŝ with 0, and P with its prior p_k.
    2. T_l, ŝ_l and P_l are those of `Oslp`, over the AP's UEs.
    3. A UE whose last AP this is leaves P with its row and column. Its estimate travels on unchanged.

    So ŝ_k is the LMMSE estimate from all APs up to UE k's last. `datapath/scope.py` takes the steps 1
    and 3, for this and for any other receiver that works on a window.
    """

    works_on = "window"
