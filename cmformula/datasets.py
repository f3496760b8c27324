"""Data to try things on: the papers' simulation designs, and NHEFS.

Each generator takes `seed` (a number or a NumPy generator) and, with `complete=True`, gives the
same rows before any value is deleted.
"""

from __future__ import annotations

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
]


def nhefs() -> pd.DataFrame:
    """1,629 smokers of the NHANES I Epidemiologic Follow-up Study, as prepared by Hernán and
    Robins. The treatment is `qsmk` (quit smoking) and the outcome `wt82_71` (kg gained)."""
    data = extras.require("causaldata.nhefs", "examples", "The NHEFS data").load_pandas().data
    coded = data.select_dtypes(exclude="number").columns
    return data.assign(**{name: pd.to_numeric(data[name].astype(object)) for name in coded})


def _start(n: int, seed: Any) -> np.random.Generator:
    validation.whole("n", n, 1)
    given = seed is None or isinstance(seed, np.random.Generator)
    return np.random.default_rng(seed if given else validation.whole("seed", seed, 0))


def _coin(rng: np.random.Generator, chance: Any, n: int) -> Any:
    return (rng.random(n) < chance).astype(int)


def _deleted(columns: dict[str, Any], complete: bool, **missing: Any) -> pd.DataFrame:
    gaps = {name: np.where(rows, np.nan, columns[name]) for name, rows in missing.items()}
    return pd.DataFrame(columns if complete else columns | gaps)


def corder_yang(n: int = 1000, *, seed: Any = None, complete: bool = False) -> pd.DataFrame:
    """X1, X2, X3, A and Y, with a third of X2 missing at random. The population ATE is 1.85; a
    row's own effect is 2 + 0.5 X1 + 0.25 X2."""
    rng = _start(n, seed)
    x3, (u, v) = _coin(rng, 0.2, n), rng.standard_normal((2, n))
    x1, x2 = 2 * x3 - 1 + u, 1 - 2 * x3 + 0.5 * u + np.sqrt(0.75) * v
    a = _coin(rng, expit(-0.3 - 0.2 * x1 + 0.1 * x2 + 0.1 * x3), n)
    y = -x1 + x2 - x3 + a * (2 + 0.5 * x1 + 0.25 * x2) + rng.standard_normal(n)
    seen = _coin(rng, expit(0.25 + 0.25 * x1 - 0.6 * x3 + 0.5 * a + 0.4 * y), n)
    return _deleted({"X1": x1, "X2": x2, "X3": x3, "A": a, "Y": y}, complete, X2=1 - seen)


def evans(n: int = 2000, *, seed: Any = None, complete: bool = False) -> pd.DataFrame:
    """C, L, A and Y, in the shape of the design of Evans, Fulcher and Tchetgen Tchetgen but with
    parameters of our own. L is missing at random, and the effect is 1 for everyone."""
    rng = _start(n, seed)
    c = rng.standard_normal(n) + rng.uniform(-1, 1, n)
    a = _coin(rng, expit(-0.3 + 0.8 * c), n)
    confounder = 0.2 + 0.6 * a + 0.5 * c + rng.standard_normal(n)
    y = 0.5 + a + 0.8 * confounder + c + rng.standard_normal(n)
    seen = _coin(rng, expit(0.8 - 1.8 * a - 0.6 * c + 0.6 * y), n)
    return _deleted({"C": c, "L": confounder, "A": a, "Y": y}, complete, L=1 - seen)


def _seaman_white_cells(gamma_a: float, gamma_y: float, gamma_2: float) -> tuple[Any, ...]:
    from scipy.optimize import brentq

    x1, x2, a, y, missing = cells = np.indices((2,) * 5).reshape(5, -1)

    def chance(event: Any, probability: Any) -> Any:
        return np.where(event, probability, 1 - probability)

    full = 0.5 * chance(x2, 0.2 + 0.6 * x1) * chance(a, expit(-1.5 + x1 + 2 * x2))
    full *= chance(y, expit(-1 + x1 + x2 + 2 * a))
    logit = x1 + gamma_2 * x2 + gamma_a * a + gamma_y * y
    intercept = brentq(lambda g: (full * missing) @ expit(g + logit) - 0.5, -100, 100)
    return cells, full * chance(missing, expit(intercept + logit))


def seaman_white_population(
    *, gamma_a: float = 1, gamma_y: float = 1, gamma_2: float = 0
) -> pd.DataFrame:
    """The 32 cells of `seaman_white`, with their probabilities in the column `weight`."""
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
    """Binary X1, X2, A and Y. Half of X2 is missing, with the gammas as the log odds ratios of A,
    Y and X2 itself. The ATE is 0.349612."""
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
    """A trial with binary X1, X2, T and Y, where both covariates are incomplete. In scenario 2
    missingness depends on the arm, and in scenario 3 it predicts the outcome."""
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
