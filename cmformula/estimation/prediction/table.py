"""Predictions with their intervals, by the delta method.

A row's prediction is the sum over its completed versions of w m, where m depends on the outcome
model's parameters and w on those of the covariates' law. Its error has a part from each. The first
has the method's own variance, be it corrected, pooled or resampled. The second, and the correlation
of the two, come from the sandwich.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cmformula.data.frame import Array, Frame
from cmformula.estimation.estimation import Estimation
from cmformula.estimation.prediction import rules
from cmformula.estimation.prediction.gaps import Completions, CovariateLaw
from cmformula.estimation.prediction.responses import Mean, Ordered, Unordered
from cmformula.estimation.prediction.rows import new_rows
from cmformula.estimation.prediction.survival import RelativeHazard, Risk
from cmformula.inference.design import covariance
from cmformula.inference.rubin import Inference
from cmformula.inference.sandwich import influences
from cmformula.likelihood.patterns import group_by_gaps
from cmformula.support.errors import Note, SpecError
from cmformula.tables.analysis import Analysis
from cmformula.tables.cox_model import CoxModel
from cmformula.tables.fitted import Fitted
from cmformula.tables.model import Model
from cmformula.tables.sample import Sample

_COLUMNS = ("estimate", "std_error", "conf_low", "conf_high", "df")
_AT_ONCE = 200  # predictions, whose whole covariance matrix is formed


def predictions(
    label: str, estimation: Estimation, newdata: Any, times: Sequence[float] | None, level: float
) -> tuple[pd.DataFrame, list[Note]]:
    study, first = estimation.study, next(estimation.analyses())
    response = _response(estimation, first.outcome.model, times)
    design = response.model.design
    law = CovariateLaw(estimation.plan, design)
    frame = study.sample.frame if newdata is None else new_rows(newdata, study, design, law.names)
    gaps = np.zeros(len(frame), dtype=int)
    for name in design.formula.variables:
        gaps += frame[name].missing
    table = _Table(response, len(frame), level, len(study.sample))
    for block in Sample(frame, {}, np.ones(len(frame))).blocks(np.flatnonzero(gaps == 0)):
        table.add(Completions(block.rows, block, np.ones(block.shape), np.empty(0)))
    skipped = (gaps > 0) & bool(law.obstacle)
    if gaps.any() and not law.obstacle:
        groups = group_by_gaps(frame, law.names, np.flatnonzero(gaps))
        patterns = [(rows, law.factors(missing)) for missing, rows in groups]
        fitted = estimation.plan.law
        single = first if estimation.plan.tables == 1 or not fitted else study.analysis_of(fitted)
        sandwich = _Sandwich(
            response, single, [f for _, own in patterns for f in own], study.sample
        )
        for rows, factors in patterns:
            joint = sandwich.of(factors)
            for each in law.completions(frame, rows, factors, int(np.count_nonzero(gaps))):
                table.add(each, joint)
    count = table.numbers.shape[2]
    columns = {
        "method": label,
        "quantity": response.quantity,
        **{name: np.tile(values, len(frame)) for name, values in response.outputs.items()},
        **{name: values.ravel() for name, values in zip(_COLUMNS, table.numbers)},
        "gaps": gaps.repeat(count),
    }
    notes = list(_notes(label, frame, table, skipped, law.obstacle))
    if study.structure.nesting is not None and not response.model.family.additive:
        text = (
            "The predictions are for a cluster whose random intercept is zero, as with lme4's "
            "re.form=NA. They are not averages over clusters."
        )
        notes.append(Note(text, serious=True, code="typical-cluster"))
    return pd.DataFrame(columns, index=frame.index.repeat(count)), notes


def _response(estimation: Estimation, model: Model, times: Sequence[float] | None) -> Mean:
    if isinstance(model, CoxModel):
        return Risk(estimation, model, times) if times else RelativeHazard(estimation, model)
    if times:
        raise SpecError("times= needs a time to an event, Surv(time, status) ~ ... Leave it out.")
    if model.family.ordered:
        return Ordered(estimation, model)
    return Unordered(estimation, model) if model.family.per_level else Mean(estimation, model)


class _Sandwich:
    """The covariance of the outcome model's parameters and those of some factors."""

    def __init__(
        self, response: Mean, analysis: Analysis, factors: Sequence[Fitted], sample: Sample
    ) -> None:
        parts = [response.influences(analysis)]
        self._own, self._places = np.arange(len(parts[0])), {}
        for factor in dict.fromkeys(factors):
            self._places[factor] = sum(map(len, parts)) + np.arange(factor.model.size)
            slopes = dict([factor.equations.widened(np.eye(factor.model.size), factor.start)])
            parts.append(influences(slopes, sample.weights).by_unit())
        self._covariance = covariance(np.vstack(parts), sample)

    def of(self, factors: Sequence[Fitted]) -> Array:
        places = np.concatenate([self._own, *(self._places[factor] for factor in factors)])
        return self._covariance[np.ix_(places, places)]


class _Table:
    """`numbers` has the shape (`_COLUMNS`, rows, outputs)."""

    def __init__(self, response: Mean, rows: int, level: float, fitted_rows: int) -> None:
        self._response, self._level, self._parameters = response, level, response.parameters
        outputs = max(map(len, response.outputs.values()), default=1)
        self.numbers = np.full((len(_COLUMNS), rows, outputs), np.nan)
        self.capped, self._least_df = np.zeros(rows, dtype=bool), None
        if (freedom := self._parameters.freedom) and fitted_rows > rules.OWN_DF_ROWS:
            self._least_df = freedom(np.eye(len(self._parameters.estimate)))

    def add(self, completions: Completions, joint: Array | None = None) -> None:
        rows, block, weights, scores = completions
        at, loading = self._response.at(block), self._response.loading
        values, slopes, x, known, capped = (a.reshape(*a.shape[:-1], *block.shape) for a in at)
        weights = weights * known
        mass = weights.sum(axis=1, keepdims=True)
        weights = np.divide(weights, mass, out=weights, where=mass > 0)
        means = np.einsum("lkn,lkn->nl", weights, values)
        pulls = np.einsum("lekn,pkn->nlep", weights[:, None] * slopes, x, optimize=True)
        gradient = pulls.reshape(means.size, -1) @ loading.reshape(-1, loading.shape[2])
        errors, df = np.hstack(list(self._errors(gradient)))
        if joint is not None:
            in_law = np.einsum("lkn,qkn->nlq", weights * values, scores).reshape(means.size, -1)
            errors = _with_law(errors, gradient, in_law, joint)
        cut = np.einsum("lkn,lkn->nl", weights, capped)
        errors[cut.ravel() > 1 - rules.UNPREDICTED_SHARE] = np.nan
        found = np.reshape(self._intervals(means.ravel(), errors, df), (-1, *means.shape))
        self.numbers[:, rows] = np.where(mass[:, 0].T > 1 - rules.UNPREDICTED_SHARE, found, np.nan)
        self.capped[rows] = (cut > rules.UNPREDICTED_SHARE).any(axis=1)

    def _errors(self, gradient: Array) -> Iterator[Array]:
        """The standard errors and degrees of freedom that are due to the outcome model."""
        for start in range(0, len(gradient), _AT_ONCE):
            some, parameters = gradient[start : start + _AT_ONCE], self._parameters
            if self._least_df is not None:
                least = np.where(some != 0, self._least_df, np.inf).min(axis=1)
                parameters = replace(parameters, freedom=None, complete_df=least)
            found = parameters.combined(some)
            yield np.stack([found.std_error, found.df])

    def _intervals(self, means: Array, errors: Array, df: Array) -> list[Array]:
        link, zeros = self._response.link, np.zeros(len(means))
        margins = []
        for start in range(0, len(means), _AT_ONCE):
            part = slice(start, start + _AT_ONCE)
            about_zero = Inference(zeros[part], np.diag(errors[part] ** 2), df[part])
            margins.append(about_zero.columns(self._level)["conf_high"])
        with np.errstate(all="ignore"):
            eta = link.forward(means)
            reach = np.concatenate(margins) / link.inverse(eta)[1]
            low, high = link.inverse(eta - reach)[0], link.inverse(eta + reach)[0]
        high = np.where(high < means - abs(means) * 1e-9, np.inf, high)  # past the inverse's pole
        ends = np.clip([low, high], *self._response.limits)
        return [means, errors, *ends, df]


def _with_law(errors: Array, in_outcome: Array, in_law: Array, joint: Array) -> Array:
    def product(left: Array, block: Array, right: Array) -> Array:
        return np.einsum("np,np->n", left @ block, right)

    size = in_outcome.shape[1]
    own = product(in_outcome, joint[:size, :size], in_outcome)
    cross = product(in_outcome, joint[:size, size:], in_law)
    stretch = np.sqrt(np.divide(errors**2, own, out=np.zeros(len(own)), where=own > 0))
    variance = errors**2 + 2 * stretch * cross + product(in_law, joint[size:, size:], in_law)
    return np.sqrt(np.maximum(variance, 0))


def _notes(
    label: str, frame: Frame, table: _Table, skipped: Array, obstacle: str
) -> Iterator[Note]:
    if skipped.any():
        text = (
            f"There is no prediction where a covariate is missing, in {frame.name_rows(skipped)}, "
            f"because {label} {obstacle} to integrate over the missing values."
        )
        yield Note(text, serious=True, code="gaps-not-predicted")
    if (unknown := np.isnan(table.numbers[0]).any(axis=1) & ~skipped).any():
        text = (
            f"There is no prediction in {frame.name_rows(unknown)}. The rows that {label} used do "
            "not determine it: it rests on an aliased or infinite coefficient, lies outside a "
            "stratum's follow-up, or would be a mean that the family rules out."
        )
        yield Note(text, serious=True, code="not-predicted")
    if table.capped.any():
        text = (
            f"The log link gives a chance of over one in {frame.name_rows(table.capped)}, which is "
            "cut to one. Use the logit link for predictions."
        )
        yield Note(text, serious=True, code="prediction-capped")
