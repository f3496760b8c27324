"""Bias and coverage of effects on an ordered outcome, and on each of its levels.

    python benchmarks/levels.py [RUNS]

Each run draws 400 rows with an outcome of four levels. The confounder X is missing at random for
some of them, depending on the treatment, the outcome and C. The multinomial model of
`factor(Y)` is not the true one, since the odds are proportional.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import expit

import cmformula as cm

THRESHOLDS, EFFECT = np.array([-np.inf, -1, 0.3, 1.6, np.inf]), 0.7
CASES = {
    "net chance": ("ordered", "difference", ["FI", cm.SMC(m=10), "DR", "CC"]),
    "common odds ratio": ("ordered", "odds_ratio", ["FI", "DR", "CC"]),
    "each level": ("factor", "difference", ["FI", "DR", "CC"]),
}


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

    def deviance(theta):
        edges = np.r_[-np.inf, theta[1:], np.inf] - np.array([[0], [theta[0]]])
        return -(p * np.log(np.diff(expit(edges)))).sum()

    common = optimize.minimize(deviance, [0, -1, 0, 1], method="Nelder-Mead", tol=1e-9).x[0]
    net = p[1] @ np.sign(np.subtract.outer(range(4), range(4))) @ p[0]
    return {"net chance": [net], "common odds ratio": [np.exp(common)], "each level": p[1] - p[0]}


def run(number, truth):
    data = cohort(np.random.default_rng([25, number]))
    for name, (left, scale, methods) in CASES.items():
        spec = cm.Spec("A ~ C + X", f"{left}(Y) ~ A + C + X", "X ~ C")
        options = {"estimators": "AIPW", "scale": scale, "seed": number}
        table = cm.fit(spec, data, methods=methods, **options).tidy()
        true = np.resize(truth[name], len(table))
        link = np.asarray if scale == "difference" else np.log
        yield table.assign(
            effect=name + " " + table.get("level", ""),
            error=link(table["estimate"]) - link(true),
            covered=100 * ((table["conf_low"] < true) & (true < table["conf_high"])),
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", cm.CmformulaWarning)
    runs, truth = int(sys.argv[1]) if len(sys.argv) > 1 else 300, truths()
    tables = pd.concat(table for number in range(runs) for table in run(number, truth))
    cells = tables.groupby(["effect", "method"], sort=False)
    found = {
        "runs": cells.size(),
        "bias / SD": cells["error"].mean() / cells["error"].std(),
        "SE / SD": cells["std_error"].mean() / cells["error"].std(),
        "coverage": cells["covered"].mean(),
    }
    print(pd.DataFrame(found).round(2).sort_index())
