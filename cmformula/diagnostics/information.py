"""How much the missing values cost: the fraction of missing information, and numerical error."""

from __future__ import annotations

import numpy as np
import pandas as pd

from cmformula.results.method import MethodResult


def information_table(method: MethodResult) -> pd.DataFrame:
    estimation, plan = method._estimation, method._plan
    found, nothing = estimation.analytic, np.full(len(estimation.keys), np.nan)
    fraction = monte_carlo = nothing
    if plan.tables > 1:
        fraction, monte_carlo = found.missing_information, found.monte_carlo_error
    elif not plan.study.structure.incomplete:
        fraction = np.zeros(len(nothing))
    elif (own := plan.missing_information(estimation.target)) is not None:
        fraction = own
    error = np.nan if plan.progress.integration_error is None else plan.progress.integration_error
    table = {
        "method": method.label,
        "estimator": [name for name, _ in estimation.keys],
        "term": [term for _, term in estimation.keys],
        "fmi": fraction,
        "monte_carlo_error": monte_carlo,
        "integration_error": error * found.std_error,
    }
    return pd.DataFrame(table).iloc[estimation.reported]
