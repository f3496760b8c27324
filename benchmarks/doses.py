"""Bias and coverage of a dose's effect, by a shift and along its curve.

    python benchmarks/doses.py [RUNS] [ROWS]

Each run draws a normal, a skewed and a zero-heavy dose, whose effect is quadratic. The confounder X
is missing at random in about 30% of the rows, depending on the dose, the outcome and C. The curve
is judged by its middle and highest doses against its lowest. A wrong dose formula lacks the
confounder W. A wrong outcome formula lacks W too, and is linear in the dose.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import cmformula as cm

DOSES = {
    "normal": (lambda score: 5 + 2 * score, [3, 5, 7]),
    "skewed": (lambda score: 4 * np.exp(0.5 * score), [2, 4, 7]),
    "zero-heavy": (lambda score: np.maximum(0, 1 + 4 * score), [0, 3, 6]),
}
RIGHT = "A ~ C + X + W", "Y ~ A + I(A^2) + C + X + W"
CASES = {
    "right": (RIGHT, ["FI", cm.SMC(m=5), "DR"], ["gformula", "Hajek", "AIPW"]),
    "wrong dose formula": (("A ~ C + X", RIGHT[1]), "DR", "AIPW"),
    "wrong outcome formula": ((RIGHT[0], "Y ~ A + C + X"), "DR", "AIPW"),
}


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


def run(number, rows, shifts):
    for name, (dose, at) in DOSES.items():
        data = cohort(np.random.default_rng([26, number]), dose, rows)
        effects = {
            "shift": ({}, [shifts[name]]),
            "curve": ({"at": at}, curve(np.array(at[1:])) - curve(at[0])),
        }
        for case, (formulas, methods, estimators) in CASES.items():
            for effect, (options, truth) in effects.items():
                spec = cm.Spec(*formulas, "X ~ C")
                table = cm.fit(
                    spec, data, methods=methods, estimators=estimators, seed=number, **options
                ).tidy()
                true = np.resize(truth, len(table))
                yield table.assign(
                    dose=name,
                    case=case,
                    effect=effect,
                    error=table["estimate"] - true,
                    covered=100 * ((table["conf_low"] < true) & (true < table["conf_high"])),
                )


def summary(tables):
    keys = ["dose", "case", "effect", "contrast", "method", "estimator"]
    cells = pd.concat(tables).groupby(keys, sort=False)
    found = {
        "runs": cells.size(),
        "bias / SD": cells["error"].mean() / cells["error"].std(),
        "SE / SD": cells["std_error"].mean() / cells["error"].std(),
        "coverage": cells["covered"].mean(),
    }
    return pd.DataFrame(found).round(2).sort_index()


if __name__ == "__main__":
    warnings.simplefilter("ignore", cm.CmformulaWarning)
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 500
    rows = int(sys.argv[2]) if len(sys.argv) > 2 else 500
    shifts = {name: shifted_truth(dose) for name, (dose, _) in DOSES.items()}
    print(summary(t for number in range(runs) for t in run(number, rows, shifts)).to_string())
