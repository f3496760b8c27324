from __future__ import annotations

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit


def _cohort(n=300, seed=1, digits=None, gaps=True):
    rng = np.random.default_rng(seed)
    z, g = rng.normal(size=n), rng.integers(0, 2, n)
    x = 0.5 * z + rng.normal(size=n)
    a = 1 * (rng.random(n) < expit(0.5 * x - 0.3 * z))
    rates = [
        0.08 * np.exp(0.3 * z),
        0.2 * np.exp(0.6 * x - 0.5 * a + 0.4 * g),
        0.07 * np.exp(z / 2),
    ]
    waits = rng.exponential(size=(3, n)) / rates
    time, cause = np.minimum(waits.min(axis=0), 8), waits.argmin(axis=0) * (waits.min(axis=0) < 8)
    lost = (rng.random(n) < expit(-1.5 + (cause == 1) + 0.4 * z)) & gaps
    return pd.DataFrame(
        {
            "time": time if digits is None else time.round(digits),
            "cause": cause,
            "status": 1 * (cause == 1),
            "A": a,
            "arm": np.where(a == 0, "none", rng.choice(["low", "high"], n)),
            "x": np.where(lost, np.nan, x),
            "z": z,
            "g": g,
            "w": rng.uniform(0.5, 2, n),
            "site": rng.integers(0, 40, n),
        }
    )


@pytest.fixture
def cohort():
    """Makes a cohort with two causes, in which x is missing more often after the first."""
    return _cohort
