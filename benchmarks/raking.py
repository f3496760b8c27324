"""Raking beside the steps of Williamson et al., taken one by one on the same samples.

    python benchmarks/raking.py [--runs 2500] [--outcome simple] [--missingness complex]

The samples are those of `cmformula replicate williamson --seed 1`. "Their steps" share no code with
the package: ten imputations of every row, the mean scores of the outcome model, raked weights and
the g-formula. Figures are in thousandths of the risk difference.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import cmformula as cm
from cmformula.simulation.designs import williamson


def newton(derivatives, theta):
    while True:
        gradient, information = derivatives(theta)
        theta = theta + (step := np.linalg.solve(information, gradient))
        if step @ gradient < 1e-4:
            return theta


def logistic(x, y, weights=1.0, start=None):
    def derivatives(beta):
        p = expit(beta @ x)
        return x @ (weights * (y - p)), (x * (weights * p * (1 - p))) @ x.T

    return newton(derivatives, np.zeros(len(x)) if start is None else start)


def their_steps(data, rng, imputations=10):
    y, seen = data["Y"].to_numpy(float), data["Ws"].notna().to_numpy()
    x = np.vstack([np.ones(len(y)), data[["X", "Zs", "Zw", "Ws", "Ww"]].to_numpy().T])
    always, own, beta = np.vstack([x[:4], y]), x[:, seen], None
    weights = 1 / expit(logistic(always, 1.0 * seen) @ always[:, seen])
    means = np.linalg.lstsq(always[:, seen].T, own[4:].T, rcond=None)[0].T @ always
    root, scores = np.linalg.cholesky(np.cov(own[4:] - means[:, seen])), 0
    for _ in range(imputations):
        imputed = np.vstack([x[:4], means + root @ rng.standard_normal(means.shape)])
        beta = logistic(imputed, y, start=beta)
        scores += imputed * (y - expit(beta @ imputed)) / imputations
    h = np.vstack([x[0], scores])

    def derivatives(multipliers):
        weighted = h[:, seen] * (weights * np.exp(multipliers @ h[:, seen]))
        return h.sum(axis=1) - weighted.sum(axis=1), weighted @ h[:, seen].T

    weights = weights * np.exp(newton(derivatives, np.zeros(len(h))) @ h[:, seen])
    beta = logistic(own, y[seen], weights, beta)
    untreated = beta @ own - beta[1] * own[1]
    return np.average(expit(untreated + beta[1]) - expit(untreated), weights=weights)


def runs(case, count):
    options = {"methods": "Raking", "estimators": ["gformula", "AIPW"], "choose_families": False}
    for run in range(count):
        data, truth = case.draw(1, run)
        table = cm.fit(case.spec, data, **options).tidy().set_index("estimator")
        covered = (table["conf_low"] < truth) & (truth < table["conf_high"])
        for name in table.index:
            yield run, name, table["estimate"][name] - truth, covered[name]
        yield run, "their steps", their_steps(data, np.random.default_rng(run)) - truth, np.nan


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2500)
    parser.add_argument("--outcome", default="")
    parser.add_argument("--missingness", default="")
    given = parser.parse_args()
    warnings.simplefilter("ignore", cm.CmformulaWarning)
    wanted = f"{given.outcome} outcome", f"{given.missingness} missingness"
    for case in (c for c in williamson() if all(words in c.scenario for words in wanted)):
        found = pd.DataFrame(runs(case, given.runs), columns=["run", "name", "error", "covered"])
        for count in sorted({min(500, given.runs), given.runs}):
            print(f"{case.scenario}, {count} runs")
            for name, rows in found[found["run"] < count].groupby("name", sort=False):
                bias, spread = 1000 * rows["error"].agg(["mean", "std"])
                coverage = 100 * rows["covered"].astype(float).mean()
                print(f"  {name:<12}{bias:6.2f} / {spread:5.2f} / {coverage:.1f}", flush=True)
