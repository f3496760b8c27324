"""Treatment effects and regressions with partly missing data, from R-style formulas.

The names in `__all__` are the public interface; the modules behind them are private. Each is
imported on first use, so that `cmformula --help` loads no numerical library.
"""

import typing as _typing

from cmformula._version import __version__ as __version__

if _typing.TYPE_CHECKING:
    from cmformula import datasets
    from cmformula.complete_rows import ipw_regression
    from cmformula.fitting import fit
    from cmformula.formulas.designs.matrix import model_matrix
    from cmformula.inference.resampling import Bootstrap, Jackknife
    from cmformula.methods.dml import DML
    from cmformula.methods.fi import FI
    from cmformula.methods.improper import ImproperMI
    from cmformula.methods.mi import MI
    from cmformula.methods.smc import SMC
    from cmformula.methods.trials.mi import TrialMI
    from cmformula.readers import read
    from cmformula.regressions import coxph, glm, glmer, lm, lmer, multinom, polr
    from cmformula.results.pooling import pool
    from cmformula.simulation.runner import simulate
    from cmformula.spec.spec import Spec
    from cmformula.support.errors import (
        CmformulaError,
        CmformulaWarning,
        ConvergenceError,
        DataError,
        FormulaError,
        IncompatibleSpecError,
        SpecError,
    )

_HOMES = {
    "Spec": "spec.spec",
    "fit": "fitting",
    "lm": "regressions",
    "glm": "regressions",
    "lmer": "regressions",
    "glmer": "regressions",
    "coxph": "regressions",
    "polr": "regressions",
    "multinom": "regressions",
    "model_matrix": "formulas.designs.matrix",
    "FI": "methods.fi",
    "MI": "methods.mi",
    "SMC": "methods.smc",
    "DML": "methods.dml",
    "ImproperMI": "methods.improper",
    "TrialMI": "methods.trials.mi",
    "Jackknife": "inference.resampling",
    "Bootstrap": "inference.resampling",
    "pool": "results.pooling",
    "ipw_regression": "complete_rows",
    "simulate": "simulation.runner",
    "read": "readers",
    "datasets": "datasets",
    "CmformulaError": "support.errors",
    "FormulaError": "support.errors",
    "SpecError": "support.errors",
    "IncompatibleSpecError": "support.errors",
    "DataError": "support.errors",
    "ConvergenceError": "support.errors",
    "CmformulaWarning": "support.errors",
}
__all__ = [
    "Bootstrap",
    "CmformulaError",
    "CmformulaWarning",
    "ConvergenceError",
    "DML",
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
    "coxph",
    "datasets",
    "fit",
    "glm",
    "glmer",
    "ipw_regression",
    "lm",
    "lmer",
    "model_matrix",
    "multinom",
    "polr",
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
