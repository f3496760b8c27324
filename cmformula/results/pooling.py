"""Rubin's rules for the results of any statsmodels fits."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from cmformula.data.frame import Array
from cmformula.inference.rubin import rubin
from cmformula.results.coefficients import Coefficients
from cmformula.support.errors import DataError, SpecError, listing
from cmformula.support.validation import confidence_level


class Pooled(Coefficients):
    @property
    def between(self) -> pd.DataFrame:
        assert self._inference.between is not None
        return self._square(self._inference.between)

    @property
    def within(self) -> pd.DataFrame:
        return self.cov_params() - (1 + 1 / self._inference.imputations) * self.between


def pool(results: Iterable[Any], *, dfcom: float | None = None, level: float = 0.95) -> Pooled:
    """Combine one fitted model for each imputation, as `mice::pool` does.

    dfcom: the complete-data degrees of freedom; by default the smallest `df_resid`, or infinity.
    """
    fits = list(results) if isinstance(results, Iterable) else [results]
    if len(fits) < 2:
        raise SpecError("Rubin's rules need the results of at least two imputations, in a list.")
    parts = [_read(fit) for fit in fits]
    terms = parts[0][0]
    for number, (names, _, _) in enumerate(parts, start=1):
        if differing := set(names) ^ set(terms):
            raise DataError(
                f"Results 1 and {number} have different terms ({listing(sorted(differing))}). "
                "Fit the same model, with the same levels, to every imputation."
            )
    orders = [[names.index(term) for term in terms] for names, _, _ in parts]
    if dfcom is None:
        dfcom = max(min(float(getattr(fit, "df_resid", np.inf)) for fit in fits), 1.0)
    if not isinstance(dfcom, Real) or not dfcom > 0:
        raise SpecError(f"dfcom must be a positive number or infinity, not {dfcom!r}.")
    inference = rubin(
        [estimate[order] for (_, estimate, _), order in zip(parts, orders)],
        [variance[np.ix_(order, order)] for (_, _, variance), order in zip(parts, orders)],
        float(dfcom),
    )
    facts = [("Imputations", str(len(fits))), ("Complete-data df", f"{dfcom:g}")]
    return Pooled("Pooled by Rubin's rules", facts, terms, inference, confidence_level(level))


def _read(fit: Any) -> tuple[list[str], Array, Array]:
    if not hasattr(fit, "params") or not hasattr(fit, "cov_params"):
        raise SpecError(
            f"pool needs fitted results, with params and cov_params(), not {type(fit).__name__}. "
            "Call .fit() on each model first."
        )
    params = fit.params
    if np.ndim(params) == 2:  # a multinomial model, whose covariance runs level by level
        table = pd.DataFrame(params)
        names = [f"{level}:{term}" for level in table.columns for term in table.index]
    else:
        names = [str(name) for name in pd.Series(params).index]
    estimate, variance = (
        np.ravel(np.asarray(params, float), "F"),
        np.asarray(fit.cov_params(), float),
    )
    if variance.shape != (len(names),) * 2 or len(set(names)) < len(names):
        raise DataError("Each parameter needs its own name and its own row in cov_params().")
    if not (finite := np.isfinite(estimate) & np.isfinite(np.diag(variance))).all():
        terms = listing(name for name, good in zip(names, finite) if not good)
        raise DataError(
            f"A result has no finite estimate or variance for {terms}. Mend that fit first."
        )
    return names, estimate, variance
