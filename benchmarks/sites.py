"""Cohorts in many sites, which differ in a confounder, the hazard, censoring and missingness."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import expit

import cmformula as cm

TIME = 2.0
COEFFICIENTS = {"A": -0.5, "x": 0.6}
SPEC = cm.Spec("A ~ x + z", "Surv(time, status) ~ A + x + z + strata(site)")
INDICATORS = SPEC.update(confounders="x ~ z + factor(site)", censoring="~ A + z + factor(site)")
NO_SITE = SPEC.update(confounders="x ~ z")


def cohort(sites, size, rng):
    """The full data, and the same with gaps in x. Given z, the sites hold 30% of its variance."""
    rows = sites * size
    site = rng.integers(sites, size=rows)
    level, frailty, dropout, care, mix = rng.normal(size=(5, sites))[:, site]
    z = 0.6 * mix + 0.8 * rng.normal(size=rows)
    x = 0.4 * z + 0.65 * level + rng.normal(size=rows)
    a = rng.binomial(1, expit(0.8 * x - 0.3 * z))
    rate = 0.3 * np.exp(0.3 * level + 0.4 * frailty - 0.5 * a + 0.6 * x + 0.3 * z)
    leaving = 0.15 * np.exp(0.3 * (level + frailty + a + z) + 0.4 * dropout)
    event, end = rng.exponential(1 / rate), np.minimum(rng.exponential(1 / leaving), 6)
    status = 1 * (event <= end)
    lost = rng.random(rows) < expit(-1.7 + status + 0.6 * a + 0.4 * level + 0.5 * care)
    columns = {"site": site, "z": z, "x": x, "A": a, "time": np.minimum(event, end)}
    full = pd.DataFrame({**columns, "status": status})
    return full, full.assign(x=full["x"].mask(lost))


def risk_difference():
    """The log rate is normal, with parts from a site's level and frailty, from z and from x."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    spread = np.linalg.norm([0.3 + 0.6 * 0.65, 0.4, 0.3 + 0.6 * 0.4, 0.6])
    hazards = 0.3 * TIME * np.exp(spread * nodes)
    return np.average(np.exp(-hazards) - np.exp(-hazards * np.exp(-0.5)), weights=weights)
