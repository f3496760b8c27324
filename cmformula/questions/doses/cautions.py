"""Reasons to doubt a dose's effect: uneven weights, and a line where the data bend."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy import special

from cmformula.effects.contrasts import Key
from cmformula.effects.doses.bases import spline, written
from cmformula.effects.doses.weights import DoseWeights, seen_doses
from cmformula.effects.estimators import ESTIMATORS, uses_outcome_model
from cmformula.effects.layout import OVERALL
from cmformula.effects.units import effective_size
from cmformula.effects.working import unit_sums
from cmformula.estimation.rules import HEAVY_RATIO, HEAVY_SHARE, SMALL_EFFECTIVE_SHARE
from cmformula.formulas.parsing.syntax import quoted
from cmformula.inference import sandwich
from cmformula.questions import rules
from cmformula.study.study import Findings
from cmformula.support.errors import Note
from cmformula.tables.equations import Equations

_BENDS = 2  # the columns that ns(dose, 3) adds to a line


def about_dose_weights(found: Findings) -> Iterator[Note]:
    """Judged on the method's first table."""
    analysis, layout, frame = found.analysis, found.target.layout, found.study.sample.frame
    weighting = tuple(name for name in found.target.effects if ESTIMATORS[name].weights)
    if not weighting:
        return
    of_dose, sums = DoseWeights(analysis, layout), np.zeros((2, len(frame)))
    for part in analysis.table:
        own = unit_sums(part, of_dose.of(part.block))
        sums[int(analysis.augments(part)), part.block.rows] += own
    weights, added = abs(sums) * analysis.run.weights
    size, effective = max(int((weights > 0).sum()), 1), effective_size(weights)
    heavy = weights.sum() * max(HEAVY_SHARE, HEAVY_RATIO / size)
    if weights.max() > heavy or effective < SMALL_EFFECTIVE_SHARE * size:
        detail = (
            f"{frame.name_rows(weights.argmax(0, keepdims=True))} carries "
            f"{weights.max() / weights.sum():.1%} of the weight, and {size:,} rows count as "
            f"{effective:,.0f}."
        )
    elif added.max() > heavy:
        detail = (
            f"the augmentation of {frame.name_rows(added.argmax(0, keepdims=True))} weighs "
            f"{added.max() / weights.sum():.1%} of the weight."
        )
    elif unsteady := _unsteady(found, weighting, size):
        (key, df), weighting = unsteady[0], tuple(dict.fromkeys(k.estimator for k, _ in unsteady))
        detail = (
            f"the standard error of {key.estimator}'s {key.contrast} rests on so few that it has "
            f"{df:.1f} degrees of freedom."
        )
    else:
        return
    remedy = "a smaller shift=" if layout.shifted else "shift="
    text = f"Extreme weights: a few rows dominate. See overlap(), and use gformula or {remedy}."
    yield Note(text, code="extreme-weights", serious=True, detail=detail, estimators=weighting)


def _unsteady(found: Findings, weighting: tuple[str, ...], rows: int) -> list[tuple[Key, float]]:
    """The weighted effects that a row or two decide, with their degrees of freedom. On a curve,
    a rare dose can do that with a modest weight."""
    freedom, (keys, matrix) = found.joint.freedom, found.quantities.main
    if freedom is None or min(rows, found.study.sample.degrees_of_freedom) < rules.AMPLE_UNITS:
        return []
    pairs = zip(keys, freedom(matrix))
    return [
        (key, df)
        for key, df in pairs
        if key.estimator in weighting and key.group == OVERALL and df < rules.UNSTEADY_DF
    ]


def about_straightness(found: Findings, test: Callable[[Findings], float]) -> Iterator[Note]:
    """`test` gives the p-value for adding a spline of the dose to the outcome model."""
    if not uses_outcome_model(found.target):
        return
    a, p_value = found.study.structure.a, test(found)
    if p_value < rules.BENT_P_VALUE:
        yield Note(
            f"The outcome formula is linear in {a}, and the data plainly are not. Try "
            f"ns({quoted(a)}, 3) in its place.",
            code="dose-not-linear",
            serious=True,
            detail=f"a score test of that spline gives p = {max(p_value, 1e-16):.1g}.",
        )


def straightness(found: Findings) -> float:
    """The p-value of a robust score test for adding a spline. It is 1 if the formula bends."""
    analysis, a = found.analysis, found.study.structure.a
    fit, weights = analysis.outcome, analysis.run.weights
    doses = seen_doses(analysis, found.target.layout)
    values = np.unique(doses)
    if len(values) < 3 or written(analysis, doses) is not None:
        return 1.0
    basis = spline(doses, _BENDS + 1)
    line = np.array([np.ones(len(values)), (values - values.mean()) / values.std()])
    straight = np.linalg.lstsq(basis(values).T, line.T, rcond=None)[0]
    bends = np.linalg.svd(straight)[0][:, 2:].T
    total, equations = np.zeros(len(bends)), Equations(np.eye(len(bends)))
    for part in fit.table:
        at, counts = fit.model.at(fit.theta, part.block), part.total_weights(weights)
        columns = bends @ basis(part.block.flat(part.block.values(a)))
        total += (columns * at.residual) @ counts
        part.add_to(equations, columns * at.residual, weights)
        slope = -(columns * (counts * at.curvature)) @ at.x.T
        equations.depend([fit.equations.widened(slope, fit.start)])
    variance = sandwich.parameter_covariance(equations, weights, found.study.sample)
    return float(special.chdtrc(len(total), total @ np.linalg.pinv(variance) @ total))
