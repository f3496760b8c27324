"""Bias, error and coverage of AIPW on the cohorts of shapes.py.

    python benchmarks/distributions.py [--n 2000] [--runs 500] [--methods FI,SMC,DR,MI1] [SHAPE ...]

SHAPE may be "designed" (the default) or "further". Every shape draws its samples in turn from
`default_rng(2)`. Imputation has m = 10. The method "normal" is FI with choose_families=False, and
"Full" is the analysis before any value is deleted.
"""

import argparse
import time
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import shapes

import cmformula as cm

METHODS = {"SMC": cm.SMC(10), "MI1": cm.MI(10), "normal": cm.FI(label="normal")}


def runs(shape, n, count, names):
    rng, spec, tables, seen = np.random.default_rng(2), shapes.spec(shape), [], Counter()
    chosen = [METHODS.get(name, name) for name in names if name not in ("normal", "Full")]
    for run in range(count):
        (full, data), options = shapes.cohort(shape, n, rng), {"estimators": "AIPW", "seed": run}
        fit = cm.fit(spec, data, methods=chosen, **options)
        tables.append(fit.tidy())
        seen.update(f"{label} failed" for label in fit.failures)
        seen.update(f"{m} unsettled" for m in fit if not fit[m].convergence.converged)
        seen[
            "/".join(each.family.name for each in fit._record.study.structure.shapes.values())
        ] += 1
        if "normal" in names:
            pinned = cm.fit(spec, data, methods=METHODS["normal"], choose_families=False, **options)
            tables.append(pinned.tidy())
        if "Full" in names:
            tables.append(cm.fit(spec, full, methods="CC", **options).tidy().assign(method="Full"))
    return pd.concat(tables), seen


def measures(table, truth):
    errors = (table["estimate"] - truth).to_numpy()
    covered = (table["conf_low"] < truth) & (truth < table["conf_high"])
    return (
        f"bias {errors.mean():7.4f}  SE {table['std_error'].mean():.4f}  "
        f"RMSE {np.sqrt(np.mean(errors**2)):.4f} ({np.sqrt(np.mean(errors[:200] ** 2)):.4f} in "
        f"the first 200)  coverage {100 * covered.mean():.1f}  worst {abs(errors).max():.2f}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shapes", nargs="*", default=["designed"])
    parser.add_argument("--n", type=int, default=2000)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--methods", default="FI,SMC,DR,MI1")
    given, groups = parser.parse_args(), {"designed": shapes.DESIGNED, "further": shapes.FURTHER}
    warnings.simplefilter("ignore", cm.CmformulaWarning)
    for shape in (shape for name in given.shapes for shape in groups.get(name, [name])):
        start = time.process_time()
        table, seen = runs(shape, given.n, given.runs, given.methods.split(","))
        print(f"{shape} ({time.process_time() - start:.0f} s): {dict(seen.most_common())}")
        for method, rows in table.groupby("method", sort=False):
            print(f"  {method:<7}{measures(rows, shapes.truth(shape))}", flush=True)
