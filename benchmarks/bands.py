"""How often a 95% simultaneous band holds the whole true curve.

    python benchmarks/bands.py DESIGN [RUNS]

The designs are normal, skewed and zeros, which name a dose's distribution, and survival, whose
curves are two arms' risks over time. In each, the confounder x is missing at random.
"""

from __future__ import annotations

import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import cmformula as cm

ROWS = 1000
DOSES = {
    "normal": lambda score: 5 + 2 * score,
    "skewed": lambda score: 4 * np.exp(0.5 * score),
    "zeros": lambda score: np.maximum(0, 1 + 4 * score),
}
ESTIMATORS = ("gformula", "IPW", "AIPW")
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


def survival_curves(seed):
    spec = cm.Spec("A ~ x + z", "Surv(time, status) ~ A + x + z", confounders="x ~ z")
    fit = cm.fit(spec, cohort(seed), methods="FI", times=3, choose_families=False)
    for estimator in ESTIMATORS:
        curves = fit.curves(estimator=estimator)
        yield curves.assign(truth=true_risk(curves))


def true_mean(dose):
    return 0.8 * dose - 0.04 * dose**2


def dose_curves(design, seed):
    """Of half as many rows. x is missing more often with a high outcome."""
    rng = np.random.default_rng(seed)
    z, *noise = rng.normal(size=(4, ROWS // 2))
    x = 0.4 * z + noise[0]
    a = DOSES[design](0.3 * x - 0.2 * z + noise[1])
    y = true_mean(a) + 0.8 * x + 0.4 * z + noise[2]
    lost = rng.random(len(z)) < expit(-1 + 0.25 * y - 0.05 * a + 0.3 * z)
    data = pd.DataFrame({"A": a, "Y": y, "z": z, "x": np.where(lost, np.nan, x)})
    spec = cm.Spec("A ~ x + z", "Y ~ A + I(A^2) + x + z", confounders="x ~ z")
    fit = cm.fit(spec, data, methods="FI", estimators="gformula")
    for estimator in ESTIMATORS:
        curves = fit.curves(estimator=estimator)
        yield curves.assign(truth=true_mean(curves["dose"]))


def coverage(design, runs=500):
    """In percent: of single points by their intervals, and of whole curves by each."""
    found = []
    for seed in range(1, int(runs) + 1):
        each = survival_curves(seed) if design == "survival" else dose_curves(design, seed)
        found += [curves.assign(run=seed) for curves in each]
    table = pd.concat(found, ignore_index=True)
    table["pointwise"] = table["truth"].between(table["conf_low"], table["conf_high"])
    table["band"] = table["truth"].between(table["band_low"], table["band_high"])
    kinds = ["method", "estimator"]
    curves = table.groupby([*kinds, "run", *table.filter(["arm"])])[["pointwise", "band"]].all()
    shares = curves.groupby(kinds).mean().add_prefix("whole curve, ")
    shares.insert(0, "each point", table.groupby(kinds)["pointwise"].mean())
    return (100 * shares).round(1)


if __name__ == "__main__":
    warnings.simplefilter("ignore", cm.CmformulaWarning)
    print(coverage(*sys.argv[1:]).to_string())
    print(f"{time.process_time():.0f} processor seconds")
