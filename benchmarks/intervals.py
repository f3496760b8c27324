"""Small samples with nothing missing.

Each gives a right specification, the data, the options of `fit` and the true effect.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

import cmformula as cm


def cluster_trial(rng):
    """Four of ten clusters are treated. Each has 5 to 30 rows, and X describes the cluster."""
    site = np.repeat(np.arange(10), rng.integers(5, 31, 10))
    a, x = 1 * (site < 4), rng.normal(size=10)[site]
    y = a + 0.5 * x + 0.5 * rng.normal(size=10)[site] + rng.normal(size=len(site))
    data = pd.DataFrame({"A": a, "X": x, "Y": y, "site": site})
    return cm.Spec("A ~ 1", "Y ~ A + X"), data, {"cluster": "site"}, 1.0


def group_in_few_clusters(rng):
    """The last group lies in 5 of 25 strata, each of two clusters. The effect varies by cluster."""
    site, a = np.arange(600) // 12, rng.binomial(1, 0.5, 600)
    y = a * (1 + rng.normal(size=50)[site]) + rng.normal(size=600)
    data = pd.DataFrame({"A": a, "Y": y, "site": site, "stratum": site // 2, "G": site < 10})
    options = {"cluster": "site", "strata": "stratum", "by": "G"}
    return cm.Spec("A ~ G", "Y ~ A * G"), data, options, 1.0


def survival_with_a_rare_arm(rng):
    """Of 120 rows about 20 are treated, to no effect. About a quarter are censored."""
    x = rng.normal(size=120)
    a = rng.binomial(1, expit(0.5 * x - 1.7))
    wait, end = rng.exponential(np.exp(-0.5 * x)), rng.exponential(3, 120)
    data = pd.DataFrame({"A": a, "X": x, "T": np.minimum(wait, end), "S": 1 * (wait <= end)})
    return cm.Spec("A ~ X", "Surv(T, S) ~ A + X"), data, {"times": 0.7}, 0.0


def rare_outcome(rng):
    """Of 300 rows about 100 are treated, to no effect, and 20 have the event."""
    x = rng.normal(size=300)
    a, y = rng.binomial(1, expit(0.6 * x - 0.75)), rng.binomial(1, expit(0.5 * x - 2.75))
    return cm.Spec("A ~ X", "Y ~ A + X"), pd.DataFrame({"A": a, "X": x, "Y": y}), {}, 0.0
