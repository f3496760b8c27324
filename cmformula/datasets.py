"""Data to try things on: the papers' simulation designs, and NHEFS.

Each generator takes `seed` (a number or a NumPy generator) and, with `complete=True`, gives the
same rows before any value is deleted.
"""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from cmformula.support import extras, validation
from cmformula.support.errors import SpecError

__all__ = [
    "corder_yang",
    "evans",
    "kamat_reiter",
    "nhefs",
    "seaman_white",
    "seaman_white_population",
    "williamson",
]

_NUMBERS_PER_ROW = 20  # that a generator holds at once


def nhefs() -> pd.DataFrame:
    """1,629 smokers of the NHANES I Epidemiologic Follow-up Study.

    This is Hernán and Robins's extract, from the causaldata package (extra `examples`).

    Returns
    -------
    pandas.DataFrame
        The treatment is `qsmk` (quit smoking) and the outcome `wt82_71` (kg gained).

    Examples
    --------
    >>> import cmformula as cm
    >>> data = cm.datasets.nhefs()
    >>> len(data), int(data["wt82_71"].isna().sum())
    (1629, 63)
    """
    data = extras.require("causaldata.nhefs", "examples", "The NHEFS data").load_pandas().data
    coded = data.select_dtypes(exclude="number").columns
    return data.assign(**{name: pd.to_numeric(data[name].astype(object)) for name in coded})


def _start(n: int, seed: Any) -> np.random.Generator:
    rows = validation.whole("n", n, 1)
    validation.check_memory(
        _NUMBERS_PER_ROW * min(rows, 10**100), f"n={rows:,}", "Ask for fewer rows"
    )
    given = seed is None or isinstance(seed, np.random.Generator)
    return np.random.default_rng(seed if given else validation.whole("seed", seed, 0))


def _coin(rng: np.random.Generator, chance: Any, n: int) -> Any:
    return (rng.random(n) < chance).astype(int)


def _deleted(columns: dict[str, Any], complete: bool, **missing: Any) -> pd.DataFrame:
    gaps = {name: np.where(rows, np.nan, columns[name]) for name, rows in missing.items()}
    return pd.DataFrame(columns if complete else columns | gaps)


def corder_yang(n: int = 1000, *, seed: Any = None, complete: bool = False) -> pd.DataFrame:
    """A cohort of Corder and Yang's simulation, with a third of X2 missing at random.

    Parameters
    ----------
    n : int, default 1000
        The number of rows. They must fit within the memory limit.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same rows.
    complete : bool, default False
        Give the rows as they were before any value was deleted.

    Returns
    -------
    pandas.DataFrame
        X1, X2, X3, A and Y. The population ATE is 1.85; a row's own effect is
        2 + 0.5 X1 + 0.25 X2.

    Examples
    --------
    >>> import cmformula as cm
    >>> cm.datasets.corder_yang(500, seed=1).isna().any().to_dict()
    {'X1': False, 'X2': True, 'X3': False, 'A': False, 'Y': False}
    """
    rng = _start(n, seed)
    x3, (u, v) = _coin(rng, 0.2, n), rng.standard_normal((2, n))
    x1, x2 = 2 * x3 - 1 + u, 1 - 2 * x3 + 0.5 * u + np.sqrt(0.75) * v
    a = _coin(rng, expit(-0.3 - 0.2 * x1 + 0.1 * x2 + 0.1 * x3), n)
    y = -x1 + x2 - x3 + a * (2 + 0.5 * x1 + 0.25 * x2) + rng.standard_normal(n)
    seen = _coin(rng, expit(0.25 + 0.25 * x1 - 0.6 * x3 + 0.5 * a + 0.4 * y), n)
    return _deleted({"X1": x1, "X2": x2, "X3": x3, "A": a, "Y": y}, complete, X2=1 - seen)


def evans(n: int = 2000, *, seed: Any = None, complete: bool = False) -> pd.DataFrame:
    """A cohort in the shape of Evans, Fulcher and Tchetgen Tchetgen's, with our own parameters.

    Parameters
    ----------
    n : int, default 2000
        The number of rows. They must fit within the memory limit.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same rows.
    complete : bool, default False
        Give the rows as they were before any value was deleted.

    Returns
    -------
    pandas.DataFrame
        C, L, A and Y. L is missing at random, and the effect is 1 for everyone.

    Examples
    --------
    >>> import cmformula as cm
    >>> list(cm.datasets.evans(100, seed=1))
    ['C', 'L', 'A', 'Y']
    """
    rng = _start(n, seed)
    c = rng.standard_normal(n) + rng.uniform(-1, 1, n)
    a = _coin(rng, expit(-0.3 + 0.8 * c), n)
    confounder = 0.2 + 0.6 * a + 0.5 * c + rng.standard_normal(n)
    y = 0.5 + a + 0.8 * confounder + c + rng.standard_normal(n)
    seen = _coin(rng, expit(0.8 - 1.8 * a - 0.6 * c + 0.6 * y), n)
    return _deleted({"C": c, "L": confounder, "A": a, "Y": y}, complete, L=1 - seen)


def _seaman_white_cells(gamma_a: float, gamma_y: float, gamma_2: float) -> tuple[Any, ...]:
    from scipy.optimize import brentq

    for name, gamma in (("gamma_a", gamma_a), ("gamma_y", gamma_y), ("gamma_2", gamma_2)):
        if not isinstance(gamma, Real) or not abs(float(gamma)) <= 1000:
            raise SpecError(f"{name} must be a log odds ratio from -1000 to 1000, not {gamma!r}.")
    x1, x2, a, y, missing = cells = np.indices((2,) * 5).reshape(5, -1)

    def chance(event: Any, probability: Any) -> Any:
        return np.where(event, probability, 1 - probability)

    full = 0.5 * chance(x2, 0.2 + 0.6 * x1) * chance(a, expit(-1.5 + x1 + 2 * x2))
    full *= chance(y, expit(-1 + x1 + x2 + 2 * a))
    logit = x1 + gamma_2 * x2 + gamma_a * a + gamma_y * y
    reach = max(100, np.abs(logit).max() + 1)
    intercept = brentq(lambda g: (full * missing) @ expit(g + logit) - 0.5, -reach, reach)
    return cells, full * chance(missing, expit(intercept + logit))


def seaman_white_population(
    *, gamma_a: float = 1, gamma_y: float = 1, gamma_2: float = 0
) -> pd.DataFrame:
    """The population from which `seaman_white` draws.

    Parameters
    ----------
    gamma_a, gamma_y : float, default 1
        The log odds ratios of A and of Y for X2's being missing.
    gamma_2 : float, default 0
        That of X2 itself. Unless it is 0, X2 is missing not at random.

    Returns
    -------
    pandas.DataFrame
        The 32 cells of X1, X2, A, Y and missingness, with their probabilities in `weight`.

    Examples
    --------
    >>> import cmformula as cm
    >>> cells = cm.datasets.seaman_white_population()
    >>> round(float(cells["weight"][cells["X2"].isna()].sum()), 6)
    0.5
    """
    (x1, x2, a, y, missing), chances = _seaman_white_cells(gamma_a, gamma_y, gamma_2)
    return _deleted({"X1": x1, "X2": x2, "A": a, "Y": y, "weight": chances}, False, X2=missing)


def seaman_white(
    n: int = 500,
    *,
    gamma_a: float = 1,
    gamma_y: float = 1,
    gamma_2: float = 0,
    seed: Any = None,
    complete: bool = False,
) -> pd.DataFrame:
    """A cohort of Seaman and White's simulation, with half of X2 missing.

    Parameters
    ----------
    n : int, default 500
        The number of rows. They must fit within the memory limit.
    gamma_a, gamma_y : float, default 1
        The log odds ratios of A and of Y for X2's being missing.
    gamma_2 : float, default 0
        That of X2 itself. Unless it is 0, X2 is missing not at random.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same rows.
    complete : bool, default False
        Give the rows as they were before any value was deleted.

    Returns
    -------
    pandas.DataFrame
        Binary X1, X2, A and Y. The ATE is 0.349612.

    Examples
    --------
    >>> import cmformula as cm
    >>> cm.datasets.seaman_white(200, gamma_y=0, seed=1).shape
    (200, 4)
    """
    cells, chances = _seaman_white_cells(gamma_a, gamma_y, gamma_2)
    x1, x2, a, y, missing = cells[:, _start(n, seed).choice(32, n, p=chances)]
    return _deleted({"X1": x1, "X2": x2, "A": a, "Y": y}, complete, X2=missing)


_ASSOCIATIONS = {"high": (0.8, 0.9, 0.5), "low": (0.02, 0.05, 0.015)}


def kamat_reiter(
    n: int = 1000,
    *,
    scenario: int = 1,
    association: str = "high",
    restriction: str = "ICIN",
    seed: Any = None,
    complete: bool = False,
) -> pd.DataFrame:
    """A trial of Kamat and Reiter's simulation, where both covariates are incomplete.

    Parameters
    ----------
    n : int, default 1000
        The number of rows. They must fit within the memory limit.
    scenario : {1, 2, 3}, default 1
        In scenario 2 missingness depends on the arm, and in scenario 3 it predicts the outcome.
    association : {"high", "low"}, default "high"
        How strongly the covariates predict the outcome.
    restriction : {"ICIN", "MAR"}, default "ICIN"
        Under itemwise conditionally independent nonresponse, a covariate may depend on whether
        the other is missing. Under "MAR" it does not.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same rows.
    complete : bool, default False
        Give the rows as they were before any value was deleted.

    Returns
    -------
    pandas.DataFrame
        Binary X1, X2, T and Y, where T is the arm.

    Examples
    --------
    >>> import cmformula as cm
    >>> list(cm.datasets.kamat_reiter(100, scenario=2, seed=1))
    ['X1', 'X2', 'T', 'Y']
    """
    if scenario not in (1, 2, 3):
        raise SpecError(f"scenario must be 1, 2 or 3, not {scenario!r}.")
    b1, b2, interaction = _ASSOCIATIONS[
        validation.choice("association", association, _ASSOCIATIONS)
    ]
    rng = _start(n, seed)
    t = _coin(rng, 0.5, n)
    d1, d2 = (_coin(rng, np.where(t | (scenario != 2), rate, 0.1), n) for rate in (0.35, 0.4))
    if validation.choice("restriction", restriction, ("MAR", "ICIN")) == "MAR":
        x1 = _coin(rng, 0.7, n)
        x2 = _coin(rng, 0.45 + 0.15 * x1, n)
    else:
        first, second = 0.3 + 0.75 * d2, -0.5 + d1
        x1 = _coin(rng, expit(first + np.logaddexp(0, second + 0.5) - np.logaddexp(0, second)), n)
        x2 = _coin(rng, expit(second + 0.5 * x1), n)
    logit = (
        b1 * x1 + b2 * x2 + (0.3 + interaction * x2) * t - (scenario == 3) * (0.6 * d1 + 0.4 * d2)
    )
    y = _coin(rng, expit(logit), n)
    return _deleted({"X1": x1, "X2": x2, "T": t, "Y": y}, complete, X1=d1, X2=d2)


def williamson(
    n: int = 10_000,
    *,
    outcome: str = "simple",
    missingness: str = "simple",
    seed: Any = None,
    complete: bool = False,
) -> pd.DataFrame:
    """A cohort of Williamson and others' benchmark, where two confounders go missing together.

    Parameters
    ----------
    n : int, default 10,000
        The number of rows. They must fit within the memory limit.
    outcome, missingness : {"simple", "complex"}, default "simple"
        Whether that model has main effects alone, or steps and interactions too.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same rows.
    complete : bool, default False
        Give the rows as they were before any value was deleted.

    Returns
    -------
    pandas.DataFrame
        Zs, Zw, Ws, Ww, the treatment X and a binary Y. The risk difference is 0.0403 for the
        simple outcome, and 0.0313 for the complex one.

    Examples
    --------
    >>> import cmformula as cm
    >>> data = cm.datasets.williamson(500, outcome="complex", seed=1)
    >>> list(data.columns[data.isna().any()])
    ['Ws', 'Ww']
    """
    rng, kinds, ln = _start(n, seed), ("simple", "complex"), np.log
    correlations = 0.2 + 0.8 * np.eye(5)
    correlations[0, [1, 3]] = correlations[[1, 3], 0] = 0.4
    latent, zs, zw, ws, ww = np.linalg.cholesky(correlations) @ rng.standard_normal((5, n))
    x, low = 1 * (latent < np.quantile(latent, 0.4)), zs < -1
    if validation.choice("outcome", outcome, kinds) == "simple":
        logit = -2.4 + ln(1.5) * (x + zw + ww) - ln(1.3) * zs - ln(1.75) * ws
    else:
        logit = -3 + ln(1.5) * x - 0.6 * ww + ws * (0.5 + ww + 3 * low + (zw > 2))
        logit += 0.1 * (zw < -0.5) + 0.8 * (zw > 2) - 0.4 * low
    y = _coin(rng, expit(logit), n)
    if validation.choice("missingness", missingness, kinds) == "simple":
        logit = -0.67 + ln(2.5) * (x + y) + ln(1.5) * (zw + zs)
    else:
        logit = -0.9 + x + 0.2 * y + 2 * (zw > 1) - 0.9 * (zw < -0.5) + low * (-2 + 3 * x - 3 * y)
    lost = _coin(rng, expit(logit), n)
    columns = {"Zs": zs, "Zw": zw, "Ws": ws, "Ww": ww, "X": x, "Y": y}
    return _deleted(columns, complete, Ws=lost, Ww=lost)
