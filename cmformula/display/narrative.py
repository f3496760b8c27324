"""The report's words: a methods paragraph, its references, and the call that reproduces it."""

from __future__ import annotations

import hashlib
import platform
from importlib import metadata
from typing import TYPE_CHECKING

import numpy as np

import cmformula
from cmformula.display.heading import scale_words
from cmformula.support.errors import counted, listing

if TYPE_CHECKING:
    from cmformula.results.fit import Fit

REFERENCES = {
    "corder": "Corder and Yang. Estimating average treatment effects utilizing fractional "
    "imputation when confounders are subject to missingness.",
    "evans": "Evans, Fulcher and Tchetgen Tchetgen. A coherent likelihood parametrization for "
    "doubly robust estimation of a causal effect with missing confounders.",
    "kamat": "Kamat and Reiter. Leveraging random assignment to impute missing covariates in "
    "causal studies.",
    "seaman": "Seaman and White. Inverse probability weighting with missing predictors of "
    "treatment assignment or missingness.",
}
_ESTIMANDS = {
    "ATE": "the average treatment effect",
    "ATT": "the average effect on the treated",
    "ATC": "the average effect on the controls",
}
_ESTIMATORS = {
    "IPW": "inverse probability weighting",
    "Hajek": "normalised inverse probability weighting",
    "AIPW": "augmented inverse probability weighting",
    "gformula": "the g-formula",
    "regression": "the outcome model's coefficients",
}
_REGRESSIONS = {"gaussian": "linear", "binomial": "logistic", "poisson": "Poisson"}


def methods_paragraph(fit: Fit) -> str:
    study, options = fit._study, fit._options
    structure, target = study.structure, study.target
    used = dict.fromkeys(
        name for found in fit._estimations.values() for name in found.target.estimators
    )
    aim = (
        f"{_ESTIMANDS[target.estimand]} ({scale_words(study)})"
        if set(used) != {"regression"}
        else "the effect"
    )
    sentences = [
        f"We estimated {aim} of {structure.a} on {structure.outcome.left} in "
        f"{counted(len(study.sample), 'row')}, "
        f"by {' and '.join(_ESTIMATORS[name] for name in used)}."
    ]
    targets = [found.target for found in fit._estimations.values()]
    if any(each.weights_rows for each in targets):
        clipped = f", clipped to [{target.trim[0]:g}, {target.trim[1]:g}]" if target.trim else ""
        sentences.append(
            f"Propensity scores came from the logistic regression {structure.treatment}{clipped}."
        )
    regression = _REGRESSIONS[structure.family(structure.y)]
    sentences.append(f"The outcome model was the {regression} regression {structure.outcome}.")
    if structure.incomplete:
        lacking = len(study.sample) - len(study.complete_rows)
        sentences.append(
            f"Values of {listing(structure.incomplete, 50)} were missing in "
            f"{counted(lacking, 'row')}."
        )
    sentences.append(f"The check of the formulas gave the verdict '{fit.check.verdict}'.")
    sentences += dict.fromkeys(found.plan.description for found in fit._estimations.values())
    sentences += [f"{label} could not be fitted." for label in fit.failures]
    counts = "" if options.scheme else " The sandwich counts the estimation of the nuisance models."
    sentences.append(
        f"Intervals are at the {100 * options.level:g}% level, "
        f"from: {fit._inference_words()}.{counts}"
    )
    return " ".join(
        [*sentences, f"We used cmformula {cmformula.__version__}, with the seed {fit.seed}."]
    )


def references(fit: Fit) -> list[str]:
    papers = {fit._options.methods[label].paper for label in fit.methods}
    return [REFERENCES[paper] for paper in sorted(papers | {"evans"})]  # the check rests on theirs


def call(fit: Fit) -> str:
    def spelt(value: object) -> str:
        if isinstance(value, list):
            return f"[{', '.join(map(spelt, value))}]"
        return f"cm.{value!r}" if type(value).__module__.startswith("cmformula") else repr(value)

    spec = repr(fit.spec)
    if fit.spec.context:
        spec = spec[:-1] + f"    context=...,  # {listing(map(repr, fit.spec.context), 50)}\n)"
    arguments = "".join(f"    {k}={spelt(v)},\n" for k, v in fit._options.arguments().items())
    fitting = f"fit = cm.fit(\n    spec,\n    data,\n{arguments})"
    return f"import cmformula as cm\n\nspec = cm.{spec}\n{fitting}"


def versions() -> str:
    packages = [
        f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "pandas", "formulaic")
    ]
    return ", ".join(
        [f"cmformula {cmformula.__version__}", f"Python {platform.python_version()}", *packages]
    )


def data_hash(fit: Fit) -> str:
    """SHA-256 of the columns in use, their levels, the weights and the clusters, in row order."""
    sample, digest = fit._study.sample, hashlib.sha256()
    for name in sorted(set(sample.frame.columns) - {fit._study.complete}):
        column = sample.frame[name]
        digest.update(repr((name, column.levels)).encode())
        digest.update(np.where(column.missing, np.inf, column.values + 0.0).astype("<f8").tobytes())
    for design in (sample.weights, sample.clusters):
        digest.update(b"" if design is None else design.astype("<f8").tobytes())
    return digest.hexdigest()
