"""A cohort with an outcome of four ordered levels, whose odds are proportional.

The confounder X is missing at random, depending on the treatment, the outcome and C.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

THRESHOLDS, EFFECT = np.array([-np.inf, -1, 0.3, 1.6, np.inf]), 0.7


def cohort(rng, n=400):
    """By symmetry, half of the population is treated."""
    c = rng.normal(size=n)
    x = 0.5 * c + rng.normal(size=n)
    a = 1.0 * (rng.random(n) < expit(0.5 * x - 0.3 * c))
    y = np.searchsorted(THRESHOLDS, EFFECT * a + 0.8 * x + 0.4 * c + rng.logistic(size=n))
    lost = rng.random(n) < expit(-1.5 + 0.7 * a * (y - 1) + 0.3 * c)
    return pd.DataFrame({"C": c, "X": np.where(lost, np.nan, x), "A": a, "Y": y})


def truths():
    """0.8 X + 0.4 C is normal, with a variance of 1.28."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    below = (expit(THRESHOLDS[:, None] - a * EFFECT - np.sqrt(1.28) * nodes) for a in (0, 1))
    p = np.diff([each @ weights / weights.sum() for each in below])

    net = p[1] @ np.sign(np.subtract.outer(range(4), range(4))) @ p[0]
    return {"net chance": net, "each level": p[1] - p[0]}
