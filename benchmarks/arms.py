"""Coverage and size with three arms and an incomplete effect modifier.

    python benchmarks/arms.py [RUNS]

Each run draws two cohorts of 1,500 rows that differ only in their outcome: in one G modifies the
effects, and in the other it does not, which gives the size of the test of heterogeneity. G is
missing at random for about 30% of rows, depending on the arm, the outcome and C.
"""

import sys
import warnings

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


def run(number):
    options = {"methods": ["FI", cm.SMC(m=20), "DR", "CC"], "estimators": "AIPW", "by": "G"}
    differ, same = (
        cm.fit(SPEC, cohort(np.random.default_rng([1, number]), modified=m), seed=number, **options)
        for m in (True, False)
    )
    return differ.contrasts(), pd.concat(
        [same.heterogeneity().assign(test="size"), differ.heterogeneity().assign(test="power")]
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", cm.CmformulaWarning)
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 3000
    effects, tests = map(pd.concat, zip(*map(run, range(runs))))
    true = np.array(list(map(truth, effects["contrast"], effects["group"])))
    effects["coverage"] = 100 * ((effects["conf_low"] < true) & (true < effects["conf_high"]))
    effects["bias"] = effects["estimate"] - true
    for measure, digits in (("coverage", 1), ("bias", 3)):
        table = effects.pivot_table(measure, ["group", "contrast"], "method", sort=False)
        print(f"{measure}, over {runs} runs", table.round(digits), sep="\n", end="\n\n")
    tests["rejected"] = 100 * (tests["p_value"] < 0.05)
    print(
        "heterogeneity",
        tests.pivot_table("rejected", "test", "method", sort=False).round(1),
        sep="\n",
    )
