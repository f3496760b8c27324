"""How well a model with a random intercept fits, in a method's first completed table."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from cmformula.diagnostics import rules
from cmformula.effects.marginal import marginal
from cmformula.inference.design import sums_by
from cmformula.tables.mixed_fit import MixedFit

_BAND = 0.99


def intercept_quantiles(fit: MixedFit) -> pd.DataFrame:
    """The predicted intercepts in order, each over its standard deviation under the model. They
    stand beside the normal quantiles, with the range in which each would usually lie."""
    signal = fit.spread**2 * fit.curvatures
    spreads = np.maximum(abs(fit.spread) * np.sqrt(signal / (1 + signal)), 1e-300)
    ranks, count = np.arange(1, len(signal) + 1), len(signal)
    shares = {"low": (1 - _BAND) / 2, "expected": 0.5, "high": (1 + _BAND) / 2}
    quantiles = {
        name: special.ndtri(special.betaincinv(ranks, count + 1 - ranks, share))
        for name, share in shares.items()
    }
    return pd.DataFrame({"observed": np.sort(fit.intercepts / spreads), **quantiles})


def residual_means(fit: MixedFit) -> pd.DataFrame:
    """The mean of the outcome less its prediction, in bins of the prediction, which is averaged
    over the intercept. The `margin` of chance allows for the clusters."""
    model, blocks = fit.model, [part.block for part in fit.table]
    predicted = np.hstack([marginal(fit, model.raw_predictors_in(b)).mean for b in blocks])
    errors = np.hstack([model.response(block) for block in blocks]) - predicted
    rows = np.hstack([block.rows for block in blocks])
    edges = np.quantile(predicted, np.linspace(0, 1, rules.RESIDUAL_BINS + 1)[1:-1])
    bins = np.searchsorted(np.unique(edges), predicted)
    shares = (bins == np.unique(bins)[:, None]) * fit.run.weights[rows]
    shares /= shares.sum(axis=1, keepdims=True)
    gaps = shares @ errors
    totals = sums_by(shares * (errors - gaps[:, None]), fit.clusters[rows])
    margins = special.ndtri((1 + _BAND) / 2) * np.linalg.norm(totals, axis=1)
    table = pd.DataFrame({"place": shares @ predicted, "gap": gaps, "margin": margins})
    return table * model.variable.scale
