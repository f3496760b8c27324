"""One model's coefficients, pooled over its tables."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.correction import Correction, coefficient_correction
from cmformula.effects.estimates import coefficient_influences, coefficients, finite_coefficients
from cmformula.effects.working import averaged, regression_of
from cmformula.inference.design import covariance
from cmformula.inference.rubin import Inference, rubin
from cmformula.methods.machinery.plan import SINGLE_TABLES
from cmformula.tables.fitted import Fitted
from cmformula.tables.sample import Sample


def pooled_coefficients(
    fits: Iterable[Fitted], sample: Sample, corrected: bool, treatment: str | None = None
) -> tuple[Inference, Array]:
    """With a mark on those that are finite in every table. A family that only weighs the missing
    values is not corrected. Each fit is read before the next is made."""
    fits, first, regressions = iter(fits), [], []
    for fit in islice(fits, SINGLE_TABLES):
        first.append(_read(fit, sample))
        if corrected and fit.model.family.regression is None:
            regressions.append(regression_of(fit, sample.weights, treatment))
    correction = Correction(None, None)
    if regressions:
        correction = coefficient_correction(fit.model, averaged(regressions), sample)
    estimates, covariances, finite = [], [], []
    for values, influences, marks in chain(first, (_read(fit, sample) for fit in fits)):
        factors = 1.0 if correction.factors is None else correction.factors
        estimates.append(values)
        covariances.append(covariance(influences * factors, sample))
        finite.append(marks)
    pooled = rubin(estimates, covariances, sample.degrees_of_freedom)
    each = replace(pooled, freedom=correction.freedom).combined(np.eye(len(pooled.estimate)))
    return each, np.all(finite, axis=0)


def _read(fit: Fitted, sample: Sample) -> tuple[Array, Array, Array]:
    return coefficients(fit), coefficient_influences(fit, sample.weights), finite_coefficients(fit)
