"""Cohorts with a normal, a skewed or an often zero dose, whose effect is quadratic.

The confounder X is missing at random in about 30% of the rows, depending on the dose, the outcome
and C.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

DOSES = {
    "normal": (lambda score: 5 + 2 * score, [3, 7]),
    "skewed": (lambda score: 4 * np.exp(0.5 * score), [2, 7]),
    "often zero": (lambda score: np.maximum(0, 1 + 4 * score), [0, 6]),
}
RIGHT = "A ~ C + X + W", "Y ~ A + I(A^2) + C + X + W"


def curve(dose):
    return 0.8 * dose - 0.04 * dose**2


def cohort(rng, dose, n):
    c, w = rng.normal(size=n), rng.choice([-1.0, 1.0], n)
    x = 0.4 * c + rng.normal(size=n)
    a = dose(0.3 * x - 0.2 * c + 0.25 * w + rng.normal(size=n))
    y = curve(a) + 0.8 * x + 0.4 * c + 0.6 * w + rng.normal(size=n)
    lost = rng.random(n) < expit(-1.3 + 0.25 * y - 0.05 * a + 0.3 * c)
    return pd.DataFrame({"C": c, "W": w, "X": np.where(lost, np.nan, x), "A": a, "Y": y})


def shifted_truth(dose):
    a = cohort(np.random.default_rng(0), dose, 2_000_000)["A"]
    return (curve(a + 1) - curve(a)).mean()
