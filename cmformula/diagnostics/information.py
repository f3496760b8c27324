"""How much the missing values cost: the fraction of missing information, and numerical error."""

from __future__ import annotations

import numpy as np

from cmformula.estimation.estimation import Estimation
from cmformula.estimation.tidy import Columns, cell_columns


def information_columns(estimation: Estimation) -> Columns:
    plan, keys = estimation.plan, estimation.keys
    found, nothing = estimation.analytic, np.full(len(keys), np.nan)
    fraction = monte_carlo = nothing
    if plan.tables > 1:
        fraction, monte_carlo = found.missing_information, found.monte_carlo_error
    elif not plan.study.structure.incomplete:
        fraction = np.zeros(len(nothing))
    elif (own := plan.missing_information(estimation.target)) is not None:
        fraction = own
    error = np.nan if plan.progress.integration_error is None else plan.progress.integration_error
    table = {
        "estimator": np.array([key.estimator for key in keys], object),
        "term": np.array([key.term for key in keys], object),
        "fmi": fraction,
        "monte_carlo_error": monte_carlo,
        "integration_error": error * found.std_error,
        "contrast": np.array([key.contrast for key in keys], object),
        **cell_columns(keys, estimation.target.layout),
    }
    return {name: values[estimation.reported] for name, values in table.items()}
