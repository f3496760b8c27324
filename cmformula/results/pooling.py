"""Rubin's rules for the results of any statsmodels fits."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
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
    """The result of `pool`: a table of coefficients, and the two parts of their covariance.

    Examples
    --------
    >>> import cmformula as cm
    >>> import statsmodels.formula.api as smf
    >>> tables = [cm.datasets.corder_yang(100, seed=seed) for seed in (1, 2)]
    >>> cm.pool([smf.ols("Y ~ A", table).fit() for table in tables]).params.index.tolist()
    ['Intercept', 'A']
    """

    @property
    def between(self) -> pd.DataFrame:
        """The covariance of the estimates between imputations.

        Returns
        -------
        pandas.DataFrame
            Rubin's B, with a row and a column for each term.

        Examples
        --------
        >>> import cmformula as cm
        >>> import pandas as pd, statsmodels.formula.api as smf
        >>> fits = [smf.ols("y ~ 1", pd.DataFrame({"y": [1, 2, last]})).fit() for last in (3, 6)]
        >>> cm.pool(fits).between
                   Intercept
        Intercept        0.5
        """
        assert self._inference.between is not None
        return self._square(self._inference.between)

    @property
    def within(self) -> pd.DataFrame:
        """The mean of the results' own covariance matrices.

        Returns
        -------
        pandas.DataFrame
            Rubin's W, with a row and a column for each term. `cov_params()` is W + (1 + 1/m) B.

        Examples
        --------
        >>> import cmformula as cm
        >>> import pandas as pd, statsmodels.formula.api as smf
        >>> fits = [smf.ols("y ~ 1", pd.DataFrame({"y": [1, 2, last]})).fit() for last in (3, 6)]
        >>> cm.pool(fits).within.round(3)
                   Intercept
        Intercept      1.333
        """
        return self.cov_params() - (1 + 1 / self._inference.imputations) * self.between


def pool(results: Iterable[Any], *, dfcom: float | None = None, level: float = 0.95) -> Pooled:
    """Combine one fitted model for each imputation by Rubin's rules, as `mice::pool` does.

    Parameters
    ----------
    results : iterable
        At least two fitted results with `params` and `cov_params()`, such as statsmodels'.
    dfcom : float, optional
        The complete-data degrees of freedom. By default the smallest among the results: the
        clusters less one for clustered errors, or else the residual degrees of freedom, or else
        infinity.
    level : float, default 0.95
        The confidence level.

    Returns
    -------
    Pooled
        With `summary()`, `tidy()`, `params`, `bse`, `cov_params()`, `within` and `between`. The
        terms have the names that the results give them.

    Examples
    --------
    >>> import cmformula as cm
    >>> import statsmodels.formula.api as smf
    >>> data = cm.datasets.corder_yang(300, seed=1)
    >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
    >>> completed = cm.fit(spec, data, methods=[cm.MI(m=5)], seed=1)["MI1"].completed()
    >>> fits = [smf.ols("Y ~ A + X2", table).fit() for _, table in completed.groupby(".imp")]
    >>> cm.pool(fits).tidy()["term"].tolist()
    ['Intercept', 'A', 'X2']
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
        dfcom = max(min(map(_degrees_of_freedom, fits)), 1.0)
    if not isinstance(dfcom, Real) or not dfcom > 0:
        raise SpecError(f"dfcom must be a positive number or infinity, not {dfcom!r}.")
    inference = rubin(
        [estimate[order] for (_, estimate, _), order in zip(parts, orders)],
        [variance[np.ix_(order, order)] for (_, _, variance), order in zip(parts, orders)],
        float(dfcom),
    )
    facts = [("Imputations", str(len(fits))), ("Complete-data df", f"{dfcom:g}")]
    return Pooled("Pooled by Rubin's rules", facts, terms, inference, confidence_level(level))


def _degrees_of_freedom(fit: Any) -> float:
    """With clustered errors, statsmodels keeps those of its tests apart from the residual ones."""
    if isinstance(fit, Coefficients):
        return float(np.min(fit._inference.df))
    stated = (getattr(fit, name, None) for name in ("df_resid_inference", "df_resid"))
    return next((float(df) for df in stated if df is not None), np.inf)


def _names(fit: Any, params: Any) -> list[str]:
    """Where the parameters are a bare array, as for Cox models, the model knows their names.

    The x1, x2, ... that statsmodels makes up for an array of regressors are no names.
    """
    if not isinstance(params, pd.Series | Mapping):
        model = getattr(fit, "model", None)
        data = getattr(model, "data", None)
        named = hasattr(model, "formula") or hasattr(getattr(data, "orig_exog", None), "columns")
        for owner, attribute in ((data, "param_names"), (model, "exog_names")):
            names = [str(name) for name in getattr(owner, attribute, None) or ()]
            made_up = not named and all(re.fullmatch(r"const|x\d+", name) for name in names)
            if len(set(names)) == len(names) == np.size(params) and not made_up:
                return names
    return [str(name) for name in pd.Series(params).index]


def _read(fit: Any) -> tuple[list[str], Array, Array]:
    if not hasattr(fit, "params") or not hasattr(fit, "cov_params"):
        raise SpecError(
            f"pool needs fitted results, with params and cov_params(), not {type(fit).__name__}. "
            "Call .fit() on each model first."
        )
    params = fit.params
    if np.ndim(params) == 2:  # a multinomial model, whose covariance runs level by level
        table = pd.DataFrame(params)
        terms = _names(
            fit, table.iloc[:, 0] if hasattr(params, "index") else table.to_numpy()[:, 0]
        )
        names = [f"{level}:{term}" for level in table.columns for term in terms]
    else:
        names = _names(fit, params)
    estimate, variance = (
        np.ravel(np.asarray(params, float), "F"),
        np.asarray(fit.cov_params(), float),
    )
    if variance.shape != (len(names),) * 2 or len(set(names)) < len(names):
        raise DataError("Each parameter needs its own name and its own row in cov_params().")
    if not (finite := np.isfinite(estimate) & np.isfinite(np.diag(variance))).all():
        faulty = listing(name for name, good in zip(names, finite) if not good)
        raise DataError(
            f"A result has no finite estimate or variance for {faulty}. Mend that fit first."
        )
    return names, estimate, variance
