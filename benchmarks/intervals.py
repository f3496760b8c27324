"""The coverage of small-sample intervals, and the size of the test that two methods agree.

    python benchmarks/intervals.py [--runs 1000] [--seed 1] [compare] [coverage]

Every formula is right, and the effect is known exactly.
"""

import argparse
import warnings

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


DESIGNS = cluster_trial, group_in_few_clusters, survival_with_a_rare_arm, rare_outcome


def coverage(design, runs, seed):
    """Of AIPW with nothing missing. A sample that `fit` refuses is not counted among the runs."""
    found = []
    for run in range(runs):
        spec, data, options, truth = design(np.random.default_rng([seed, run]))
        options |= {"methods": "CC", "estimators": "AIPW", "seed": run}
        for variance in ("analytic", "sandwich"):
            try:
                row = cm.fit(spec, data, variance=variance, **options).tidy().iloc[-1]
            except cm.CmformulaError:
                continue
            found.append((variance, row.conf_low <= truth <= row.conf_high, row.std_error, row.df))
    table = pd.DataFrame(found, columns=["variance", "covers", "std_error", "df"])
    return table.groupby("variance").agg(
        runs=("covers", "size"),
        coverage=("covers", lambda covers: 100 * covers.mean()),
        mean_se=("std_error", "mean"),
        median_df=("df", "median"),
    )


def size_of_compare(n, runs, seed):
    """How often DR is found to differ from FI, in Corder and Yang's design."""
    spec, found = cm.Spec("A ~ X1 + X2 + X3", "Y ~ (X1 + X2 + X3) * A", "X2 ~ X1 + X3"), []
    for run in range(runs):
        data = cm.datasets.corder_yang(n, seed=np.random.default_rng([seed, n, run]))
        fit = cm.fit(spec, data, methods=["FI", "DR"], estimators="AIPW", seed=run)
        warned = any("differ beyond chance" in note for note in fit.notes)
        found.append(fit.compare().iloc[0].to_dict() | {"warned": warned})
    table = pd.DataFrame(found)
    return {
        "rejects, %": 100 * (table["p_value"] < 0.05).mean(),
        "warns, %": 100 * table["warned"].mean(),
        "empirical_se": table["difference"].std(),
        "mean_se": table["std_error"].mean(),
    }


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=["compare", "coverage"])
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if unknown := set(options.parts) - {"compare", "coverage"}:
        parser.error(f"the parts are compare and coverage, not {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", cm.CmformulaWarning)
    if "compare" in options.parts:
        sizes = {n: size_of_compare(n, options.runs, options.seed) for n in (300, 1000)}
        print(pd.DataFrame(sizes).T.to_string(float_format="{:.4g}".format), flush=True)
    if "coverage" in options.parts:
        tables = {d.__name__: coverage(d, options.runs, options.seed) for d in DESIGNS}
        print(pd.concat(tables).to_string(float_format="{:.4g}".format))


if __name__ == "__main__":
    main()
