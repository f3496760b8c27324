"""The outcome model's coefficients on the scale that a reader expects: as ratios where those have
a name, and for ``y ~ 1`` as the mean, the rate or the shares."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special

from cmformula.data.frame import Array
from cmformula.effects.estimates import finite_coefficients
from cmformula.effects.wording import Reading
from cmformula.estimation.estimation import Estimation
from cmformula.inference.rubin import Inference
from cmformula.study.outcome import exposure_of
from cmformula.study.study import Study

_INTERCEPT = "(Intercept)"
_INVERSES: dict[str, Callable[[Array], Array]] = {
    "identity": lambda eta: eta,
    "log": np.exp,
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda eta: -np.expm1(-np.exp(eta)),
    "inverse": lambda eta: 1 / np.maximum(eta, 0),
}
_STEP = 1e-6  # of a central difference


def reading_of(study: Study) -> Reading:
    model, formula = study.outcome, study.structure.outcome
    family, wording = model.family, study.question.response.wording(study)
    exposure = exposure_of(study.structure)
    conditional = formula.grouping is not None and not family.additive
    if not (formula.terms or family.timed or conditional) and (exposure or not formula.offsets):
        if exposure:
            return Reading("rate", f"of {wording.outcome} per unit of {exposure}", marginal=True)
        if family.binary:
            return Reading("share", f"with {wording.outcome}", marginal=True)
        if family.levelled:
            return Reading("share", f"at each level of {wording.outcome}", marginal=True)
        return Reading("mean", f"of {wording.outcome}", marginal=True)
    detail = "for a higher level" if family.ordered else ""
    if conditional:
        detail = "given the cluster"
    if family.per_level and model.variable.support is not None:
        first = study.sample.frame[model.name].spell(model.variable.support[0])
        detail = f"against {model.name} = {first}"
    if not family.ratio:
        return Reading("coefficient", detail)
    if not (formula.intercept or family.timed or family.ordered):  # a level's own odds is no ratio
        return Reading("exponentiated coefficient", detail, ratio=True)
    qualifier, logged, _ = wording.coefficient.partition(f"log {family.ratio}")
    return Reading(qualifier + family.ratio if logged else family.ratio, detail, ratio=True)


def readable(estimation: Estimation, level: float) -> pd.DataFrame:
    """A row for each `term`, with a `role`: "slope", "intercept", "threshold" or "marginal".

    A ratio keeps the standard error of its log. Thresholds are never exponentiated. A `separated`
    term has no numbers, since its estimate is infinite and its interval means nothing.
    """
    study, keys = estimation.study, estimation.keys
    rows = [j for j, key in enumerate(keys) if key.estimator == "regression"]
    matrix, reading = estimation.quantities.main.matrix[rows], reading_of(study)
    found = estimation.joint.combined(matrix)
    if not reading.marginal:
        table = _coefficients(estimation, [keys[j].term for j in rows], found, level)
    elif study.outcome.family.levelled and not study.outcome.family.binary:
        table = _shares(estimation, matrix, level)
    else:
        table = _mean(study, found, level)
    if reading.ratio:
        logged, numbers = table["role"] != "threshold", ["estimate", "conf_low", "conf_high"]
        with np.errstate(over="ignore"):
            table.loc[logged, numbers] = np.exp(table.loc[logged, numbers])
    return table.assign(term=pd.Categorical(table["term"], table["term"]), n=estimation.plan.rows)


def _coefficients(
    estimation: Estimation, terms: list[str], found: Inference, level: float
) -> pd.DataFrame:
    model = estimation.study.outcome
    roles = ["intercept" if term.split(":")[-1] == _INTERCEPT else "slope" for term in terms]
    if model.family.ordered:
        count = model.size - model.linear
        roles[-count:] = ["threshold"] * count
    numbers = pd.DataFrame(found.columns(level)).drop(columns="statistic")
    separated = _separated(estimation, len(terms))
    numbers.loc[separated] = np.nan
    return numbers.assign(term=terms, role=roles, separated=separated)


def _separated(estimation: Estimation, count: int) -> Array:
    """The tables are made again only if a note says that there is something to find."""
    title, codes = estimation.study.outcome.title, ("separation", "separated-arm")
    if not any(note.code in codes and note.subject == title for note in estimation.notes):
        return np.zeros(count, dtype=bool)
    return ~np.all([finite_coefficients(each.outcome) for each in estimation.analyses()], axis=0)


def _marginal(terms: list[str], estimate: Array, error: Array, ends: Array) -> pd.DataFrame:
    numbers = {"estimate": estimate, "std_error": error, "conf_low": ends[0], "conf_high": ends[1]}
    return pd.DataFrame(numbers).assign(
        p_value=np.nan, term=terms, role="marginal", separated=False
    )


def _mean(study: Study, found: Inference, level: float) -> pd.DataFrame:
    """The intercept and the ends of its interval, through the inverse of the link."""
    family, columns = study.outcome.family, found.columns(level)
    inverse, eta, error = _INVERSES[family.link], found.estimate, found.std_error
    with np.errstate(divide="ignore", over="ignore"):
        ends = np.sort([inverse(columns["conf_low"]), inverse(columns["conf_high"])], axis=0)
    step = np.maximum(_STEP * error, 1e-9 * abs(eta))
    with np.errstate(invalid="ignore"):
        slope = abs(inverse(eta + step) - inverse(eta - step)) / (2 * step)
    ends = np.minimum(ends, 1) if family.binary else ends
    return _marginal([""], inverse(eta), error if family.additive else slope * error, ends)


def _shares(estimation: Estimation, matrix: Array, level: float) -> pd.DataFrame:
    """By the delta method, with each interval formed on the share's own log odds."""
    model, theta = estimation.study.outcome, estimation.joint.combined(matrix).estimate

    def shares(at: Array) -> Array:
        if model.family.per_level:
            return special.softmax(np.append(0, at))
        return np.diff(_INVERSES[model.family.link](at), prepend=0, append=1)

    steps = _STEP * np.eye(len(theta))
    slopes = np.array([shares(theta + h) - shares(theta - h) for h in steps]).T / (2 * _STEP)
    found, share = estimation.joint.combined(slopes @ matrix), shares(theta)
    margin = found.columns(level)["conf_high"] - found.estimate
    with np.errstate(divide="ignore", invalid="ignore"):
        ends = special.logit(share) + np.outer([-1, 1], margin / (share * (1 - share)))
    assert model.variable.support is not None
    names = list(map(estimation.study.sample.frame[model.name].spell, model.variable.support))
    return _marginal(names, share, found.std_error, special.expit(ends))
