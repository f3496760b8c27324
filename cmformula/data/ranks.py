"""Normal scores."""

from __future__ import annotations

import numpy as np
from scipy import special

from cmformula.data.frame import Array


def normal_scores(counts: Array) -> Array:
    """The normal quantile of each value's mid-rank, given how often each was seen, in order."""
    return special.ndtri((np.cumsum(counts) - counts / 2) / counts.sum())
