"""A cohort under left truncation.

Age is the time scale. People are invited at an age between 50 and 75, and the quarter who have
had the event by then are never seen.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import expit

import cmformula as cm

SPEC = cm.Spec("A ~ x + z", "Surv(entry, exit, status) ~ A + x + z")
COEFFICIENTS = {"A": -0.5, "x": 0.7, "z": 0.3}
AGE = 70.0


def _rate(a, x, z):
    """The cumulative hazard from 50 is this times exp((age - 50) / 10) - 1."""
    return 0.12 * np.exp(COEFFICIENTS["A"] * a + COEFFICIENTS["x"] * x + COEFFICIENTS["z"] * z)


def cohort(n, seed, gaps=True):
    """x is missing in over a third, above all after an event."""
    rng, invited = np.random.default_rng(seed), 2 * n
    z = rng.normal(size=invited)
    x = 0.5 * z + rng.normal(size=invited)
    a = 1 * (rng.random(invited) < expit(0.5 * x - 0.3 * z))
    event = 50 + 10 * np.log1p(rng.exponential(size=invited) / _rate(a, x, z))
    entry = np.maximum(rng.uniform(45, 75, invited), 50)
    censoring = entry + rng.uniform(5, 20, invited)
    status = 1 * (event <= censoring)
    lost = gaps & (rng.random(invited) < expit(-1.3 + 1.2 * status + 0.5 * a + 0.3 * z))
    columns = {"entry": entry, "exit": np.minimum(event, censoring), "status": status}
    data = pd.DataFrame({**columns, "A": a, "z": z, "x": np.where(lost, np.nan, x)})
    return data[event > entry].head(n).reset_index(drop=True)


def risk_difference():
    """By that age, over the covariates of those who enter."""
    data = cohort(1_000_000, 0, gaps=False)
    hazards = [_rate(a, data["x"], data["z"]) * np.expm1((AGE - 50) / 10) for a in (0, 1)]
    return np.exp(-hazards[0]).mean() - np.exp(-hazards[1]).mean()
