"""Treatment effects with partly missing confounders, from R-style formulas.

The names in `__all__` are the public interface; the modules behind them are private. Each is
imported on first use, so that `cmformula --help` loads no numerical library.
"""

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
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'cmformula' has no attribute {name!r}")
    import importlib

    module = importlib.import_module(f"cmformula.{_HOMES[name]}")
    return module if name == "datasets" else getattr(module, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
