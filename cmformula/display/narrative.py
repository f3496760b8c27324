"""The report's words: a methods paragraph, its references, and the call that reproduces it."""

from __future__ import annotations

import platform
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata

from cmformula._version import __version__
from cmformula.display.heading import Counts, Question, Variance
from cmformula.support.errors import counted, listing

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
    "ATO": "the average effect in the overlap population",
}
_REGRESSIONS = {"gaussian": "linear", "binomial": "logistic", "poisson": "Poisson"}


@dataclass(frozen=True)
class Account:
    """What was done. `estimators` and `descriptions` are in words already. `treatment` is the
    propensity model's formula, if any estimator used it, and `outcome` the outcome model's."""

    question: Question
    counts: Counts
    variance: Variance
    estimators: Sequence[str]
    coefficients: bool
    treatment: str | None
    trim: tuple[float, float] | None
    outcome: str
    response: str
    family: str
    verdict: str
    descriptions: Sequence[str]
    failures: Sequence[str]
    level: float
    seed: int


def methods_paragraph(account: Account) -> str:
    return " ".join([*_aim(account), *_models(account), *_inference(account)])


def _aim(account: Account) -> Iterator[str]:
    question, aim = account.question, "the effect"
    if question.estimand:
        among = f"the average effect among the arm {question.focal}"
        population = among if question.several_arms and question.focal else None
        aim = f"{population or _ESTIMANDS[question.estimand]} ({question.scale_words})"
    means = [*account.estimators, *["the outcome model's coefficients"] * account.coefficients]
    yield (
        f"We estimated {aim} of {question.treatment} ({question.arms}) on {account.response} in "
        f"{counted(account.counts.rows, 'row')}, by {' and '.join(means)}."
    )
    if question.by and question.estimand:
        yield f"Effects within the levels of {question.by} came from the same models."


def _models(account: Account) -> Iterator[str]:
    counts, trim = account.counts, account.trim
    if account.treatment:
        clipped = f", clipped to [{trim[0]:g}, {trim[1]:g}]" if trim else ""
        kind = "multinomial logistic" if account.question.several_arms else "logistic"
        yield f"Propensity scores came from the {kind} regression {account.treatment}{clipped}."
    yield f"The outcome model was the {_REGRESSIONS[account.family]} regression {account.outcome}."
    if counts.gaps:
        lacking = counted(counts.rows - counts.complete, "row")
        yield f"Values of {listing(counts.gaps, 50)} were missing in {lacking}."
    yield f"The check of the formulas gave the verdict '{account.verdict}'."
    yield from account.descriptions
    yield from (f"{label} could not be fitted." for label in account.failures)


def _inference(account: Account) -> Iterator[str]:
    question, variance = account.question, account.variance
    yield f"Intervals are at the {100 * account.level:g}% level, from: {variance.words}."
    if not variance.resampled:
        yield "The sandwich counts the estimation of the nuisance models."
    if question.estimand and (question.by or question.several_arms):
        pooled = ", pooled over imputations by the D1 statistic of Li, Raghunathan and Rubin"
        imputed = bool(variance.pooled) and not variance.resampled
        yield f"Joint tests are Wald tests{pooled * imputed}."
    yield f"We used cmformula {__version__}, with the seed {account.seed}."


def references(papers: Iterable[str]) -> list[str]:
    return [REFERENCES[paper] for paper in sorted({*papers, "evans"})]  # the check rests on theirs


def call(spec: str, context: Sequence[str], arguments: Mapping[str, object]) -> str:
    def spelt(value: object) -> str:
        if isinstance(value, list):
            return f"[{', '.join(map(spelt, value))}]"
        return f"cm.{value!r}" if type(value).__module__.startswith("cmformula") else repr(value)

    if context:
        spec = spec[:-1] + f"    context=...,  # {listing(map(repr, context), 50)}\n)"
    lines = "".join(f"    {name}={spelt(value)},\n" for name, value in arguments.items())
    fitting = f"fit = cm.fit(\n    spec,\n    data,\n{lines})"
    return f"import cmformula as cm\n\nspec = cm.{spec}\n{fitting}"


def versions() -> str:
    packages = [
        f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "pandas", "formulaic")
    ]
    return ", ".join([f"cmformula {__version__}", f"Python {platform.python_version()}", *packages])
