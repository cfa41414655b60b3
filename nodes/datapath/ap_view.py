"""What an AP shows its algorithm, made from what the AP has been told."""

import numpy as np

from nodes.algorithms.view import ApView
from nodes.datapath.role import Reception
from nodes.transport.messages import Configure, Statistics


def view_of(statistics: Statistics, ap: int | None = None) -> ApView:
    """Return the view of one AP from its own statistics or, without an `ap`, that of all from theirs."""
    R = statistics.covariance if statistics.correlation is None else statistics.correlation
    serves = np.ones(R.shape[:-2], bool) if statistics.serves is None else statistics.serves.astype(bool)
    return ApView(np.arange(len(R)) if ap is None else ap, R, statistics.pilots, serves)


def view_in_block(config: Configure, heard: Reception) -> ApView:
    """Return a node's view in the drop that a block belongs to. A CPU that estimates has that of all APs."""
    return view_of(heard.statistics or config.statistics, config.ap)
