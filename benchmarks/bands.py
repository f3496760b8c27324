"""A cohort whose arms' true risks are known at every time. x is missing at random."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import expit

import cmformula as cm

ROWS = 1000
SPEC = cm.Spec("A ~ x + z", "Surv(time, status) ~ A + x + z")
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(40)


def cohort(seed):
    """Censoring is unrelated to anything, so that the weighted curves are right too."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=ROWS)
    x = 0.5 * z + rng.normal(size=ROWS)
    a = 1 * (rng.random(ROWS) < expit(0.5 * x - 0.3 * z))
    event = rng.exponential(size=ROWS) / (0.2 * np.exp(0.6 * x - 0.5 * a))
    censoring = np.minimum(rng.exponential(12, ROWS), 8)
    status = 1 * (event <= censoring)
    lost = rng.random(ROWS) < expit(-1.3 + status + 0.4 * z)
    columns = {"time": np.minimum(event, censoring), "status": status, "A": a, "z": z}
    return pd.DataFrame({**columns, "x": np.where(lost, np.nan, x)})


def true_risk(curves):
    hazards = 0.2 * curves["time"] * np.exp(-0.5 * curves["arm"].astype(int))
    staying = np.exp(-np.outer(hazards, np.exp(0.6 * np.sqrt(1.25) * _NODES)))
    return 1 - staying @ _WEIGHTS / _WEIGHTS.sum()
