"""A cohort with three arms, whose effects G may modify.

G is missing at random for about 30% of rows, depending on the arm, the outcome and C.
"""

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

import cmformula as cm

ARMS = np.array(["a", "b", "c"])
SPEC = cm.Spec("A ~ C + G", "Y ~ A * G + C", "G ~ C")
EFFECTS, MODIFIED = np.array([0, 0.5, 1.0]), np.array([0, 0.6, -0.4])


def cohort(rng, n=1500, modified=True, complete=False):
    """By symmetry, half of the population has G = 1."""
    c = rng.normal(size=n)
    g = 1.0 * (rng.random(n) < expit(0.8 * c))
    chances = softmax([0 * c, 0.4 * c + 0.5 * g - 0.2, -0.3 * c + 0.7 * g - 0.3], axis=0)
    arm = (rng.random(n) > chances.cumsum(axis=0)[:2]).sum(axis=0)
    y = EFFECTS[arm] + modified * MODIFIED[arm] * g + c + g + rng.normal(size=n)
    lost = rng.random(n) < expit(-1.5 + 0.4 * y - 0.3 * c + 0.4 * (arm == 1))
    return pd.DataFrame(
        {"C": c, "G": np.where(lost & (not complete), np.nan, g), "A": ARMS[arm], "Y": y}
    )


def truth(contrast, group):
    first, second = np.searchsorted(ARMS, contrast.split(" vs "))
    means = EFFECTS + MODIFIED * {"All": 0.5, "0": 0, "1": 1}[group]
    return means[first] - means[second]
