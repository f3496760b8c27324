"""Do a Cox model's hazard ratios change with time? The score test of Grambsch and Therneau.

Each coefficient is let drift as b + c g(t), where g is one less the Kaplan-Meier curve, as in R's
cox.zph. The variance of the score for c is a sandwich, so it counts weights, clusters and gaps.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from cmformula.data.frame import Array
from cmformula.formulas.designs.formula import term_label, term_variables
from cmformula.inference import sandwich
from cmformula.tables.cox_fit import CoxFit
from cmformula.tables.equations import Equations


class Drift(NamedTuple):
    """The chi-square test of one term."""

    term: str
    variables: tuple[str, ...]
    statistic: float
    df: int
    p_value: float


def kaplan_meier_clock(fit: CoxFit) -> Array:
    """g(t) in each cell, centred."""
    survival, sets = fit.model.survival, fit.at.sets
    events = np.bincount(survival.order, survival.causes == fit.cause)
    curve = np.cumprod(1 - events / np.maximum(survival.at_risk, 1))
    clock = 1 - curve[sets.keys % sets.span - 1]
    return clock - np.average(clock, weights=sets.ties)


def drifts(fit: CoxFit) -> list[Drift]:
    """A test for each term that has a finite coefficient."""
    model, at, sample = fit.model, fit.at, fit.table[0].block.sample
    if not model.size or at.sets.ties.sum() < 2:
        return []
    clock = kaplan_meier_clock(fit)
    residuals, equations = at.residuals(clock), Equations(np.eye(model.size))
    fit.enter(equations, residuals)
    equations.depend([(fit.equations, -at.timed_information(clock))])
    to_columns = np.linalg.inv(model.to_coefficients).T
    score = to_columns @ at.timed_gradient(clock)
    spread = sandwich.covariance(sandwich.influence(equations, to_columns, fit.run.weights), sample)
    columns: dict[str, list[int]] = {}
    terms = [term for term, kept in zip(model.design.terms_of, model.basis.kept) if kept]
    for j, term in enumerate(terms):
        if model.terms[j] not in fit.separated:
            columns.setdefault(term_label(term), []).append(j)
    found = []
    for label, own in columns.items():
        statistic = float(score[own] @ np.linalg.pinv(spread[np.ix_(own, own)]) @ score[own])
        tail = float(special.chdtrc(len(own), statistic))
        found.append(Drift(label, term_variables(terms[own[0]]), statistic, len(own), tail))
    return found
