"""Treatment effects with partly missing confounders, from R-style formulas.

The names in `__all__` are the public interface; the modules behind them are private. Each is
imported on first use, so that `cmformula --help` loads no numerical library.
"""

import typing as _typing

if _typing.TYPE_CHECKING:
    from cmformula import datasets
    from cmformula.complete_rows import ipw_regression
    from cmformula.errors import (
        CmformulaError,
        CmformulaWarning,
        ConvergenceError,
        DataError,
        FormulaError,
        IncompatibleSpecError,
        SpecError,
    )
    from cmformula.fitting import fit
    from cmformula.formulas.matrix import model_matrix
    from cmformula.inference.resampling import Bootstrap, Jackknife
    from cmformula.missing.fi import FI
    from cmformula.missing.improper import ImproperMI
    from cmformula.missing.mi import MI
    from cmformula.missing.smc import SMC
    from cmformula.missing.trial_mi import TrialMI
    from cmformula.readers import read
    from cmformula.results.pooling import pool
    from cmformula.spec.spec import Spec
    from cmformula.studies.runner import simulate

__version__ = "0.1.0"

_HOMES = {
    "Spec": "spec.spec",
    "fit": "fitting",
    "model_matrix": "formulas.matrix",
    "FI": "missing.fi",
    "MI": "missing.mi",
    "SMC": "missing.smc",
    "ImproperMI": "missing.improper",
    "TrialMI": "missing.trial_mi",
    "Jackknife": "inference.resampling",
    "Bootstrap": "inference.resampling",
    "pool": "results.pooling",
    "ipw_regression": "complete_rows",
    "simulate": "studies.runner",
    "read": "readers",
    "datasets": "datasets",
    "CmformulaError": "errors",
    "FormulaError": "errors",
    "SpecError": "errors",
    "IncompatibleSpecError": "errors",
    "DataError": "errors",
    "ConvergenceError": "errors",
    "CmformulaWarning": "errors",
}
__all__ = [
    "Bootstrap",
    "CmformulaError",
    "CmformulaWarning",
    "ConvergenceError",
    "DataError",
    "FI",
    "FormulaError",
    "ImproperMI",
    "IncompatibleSpecError",
    "Jackknife",
    "MI",
    "SMC",
    "Spec",
    "SpecError",
    "TrialMI",
    "datasets",
    "fit",
    "ipw_regression",
    "model_matrix",
    "pool",
    "read",
    "simulate",
]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'cmformula' has no attribute {name!r}")
    import importlib

    module = importlib.import_module(f"cmformula.{_HOMES[name]}")
    return module if name == "datasets" else getattr(module, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
