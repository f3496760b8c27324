"""Processor time for the wide design of cohorts.py: python benchmarks/validation.py growth."""

import time
import warnings

import cohorts
import numpy as np
import pandas as pd

import cmformula as cm


def growth():
    """Processor seconds for the wide design, after a fit has loaded the libraries."""
    rows = []
    for n in (500, 2_000, 20_000):
        data, row = cohorts.wide(np.random.default_rng(1), n), {"rows": n}
        for method in ("FI", "MI1", "MI2", "CC", "DR"):
            start = time.process_time()
            cm.fit(cohorts.WIDE, data, methods=method, seed=1)
            row[method] = time.process_time() - start
        rows.append(row)
    return pd.DataFrame(rows[1:])


if __name__ == "__main__":
    warnings.simplefilter("ignore", cm.CmformulaWarning)
    print(growth().round(2).to_string(index=False))
