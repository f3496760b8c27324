"""Where a report comes from: its references, its versions, and the call that reproduces it."""

from __future__ import annotations

import platform
from collections.abc import Iterable, Mapping, Sequence
from importlib import metadata

from cmformula._version import __version__
from cmformula.support.errors import listing

REFERENCES = {
    "corder": "Corder and Yang. Estimating average treatment effects utilizing fractional "
    "imputation when confounders are subject to missingness.",
    "evans": "Evans, Fulcher and Tchetgen Tchetgen. A coherent likelihood parametrization for "
    "doubly robust estimation of a causal effect with missing confounders.",
    "imai": "Imai, Keele and Yamamoto. Identification, inference, and sensitivity analysis for "
    "causal mediation effects.",
    "mackinnon": "MacKinnon, Lockwood and Williams. Confidence limits for the indirect effect: "
    "distribution of the product and resampling methods.",
    "tchetgen": "Tchetgen Tchetgen and Shpitser. Semiparametric theory for causal mediation "
    "analysis: efficiency bounds, multiple robustness and sensitivity analysis.",
    "kamat": "Kamat and Reiter. Leveraging random assignment to impute missing covariates in "
    "causal studies.",
    "seaman": "Seaman and White. Inverse probability weighting with missing predictors of "
    "treatment assignment or missingness.",
    "williamson": "Williamson et al. Assessing treatment effects in observational data with "
    "missing confounders.",
}
OF_MEDIATION = ("imai", "mackinnon", "tchetgen")


def references(papers: Iterable[str]) -> list[str]:
    return [REFERENCES[paper] for paper in sorted({*papers, "evans"})]  # the check rests on theirs


def call(spec: str, context: Sequence[str], arguments: Mapping[str, object]) -> str:
    def spelt(value: object) -> str:
        if value is ...:
            return "..."
        if isinstance(value, list):
            return f"[{', '.join(map(spelt, value))}]"
        return f"cm.{value!r}" if type(value).__module__.startswith("cmformula") else repr(value)

    if context:
        spec = spec[:-1] + f"    context=...,  # {listing(map(repr, context), 50)}\n)"
    lines = "".join(f"    {name}={spelt(value)},\n" for name, value in arguments.items())
    fitting = f"fit = cm.fit(\n    spec,\n    data,\n{lines})"
    return f"import cmformula as cm\n\nspec = cm.{spec}\n{fitting}"


def versions(learners: bool) -> str:
    names = ["numpy", "scipy", "pandas", "formulaic"]
    if learners:
        names.append("scikit-learn")
    packages = [f"{name} {metadata.version(name)}" for name in names]
    return ", ".join([f"cmformula {__version__}", f"Python {platform.python_version()}", *packages])
