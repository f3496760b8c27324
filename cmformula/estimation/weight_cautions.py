"""Reasons to doubt the weights: poor overlap, and a few rows that stand for many."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.estimators import ESTIMATORS, weights_rows
from cmformula.effects.target import Target
from cmformula.effects.units import Units, effective_size
from cmformula.estimation import rules
from cmformula.study.study import Study
from cmformula.support.errors import Gravity, Note, counted, listing
from cmformula.tables.analysis import Analysis
from cmformula.tables.fitted import TableFit


def about_weights(study: Study, target: Target, units: Units, analysis: Analysis) -> Iterator[Note]:
    """`units` cover every imputation. `analysis`, the first, only names the variables at fault."""
    if target.estimand != "ATO":
        yield from _about_overlap(study, target, units, analysis)
    if not weights_rows(target):
        return
    if target.trim is not None and units.trimmed is not None:
        moved = counted(int((units.trimmed > rules.CLIPPED_SHARE * units.mass).sum()), "row")
        bounds = f"[{target.trim[0]:g}, {target.trim[1]:g}]"
        yield Note(
            f"Propensity scores were clipped to {bounds}.",
            code="scores-clipped",
            detail=f"that moved {moved}.",
        )
    frame, sampling = study.sample.frame, study.sample.weights
    text = "Extreme weights: a few rows dominate an arm. See overlap(), or set trim=."
    weighting = tuple(name for name in target.effects if ESTIMATORS[name].weights)
    for name, arm in target.layout.roles.items():
        weights = units.weights[arm] * sampling
        size, effective = (weights > 0).sum(), effective_size(weights)
        heavy = weights.sum() * max(rules.HEAVY_SHARE, rules.HEAVY_RATIO / size)
        added = np.zeros(1) if units.added is None else units.added[arm] * sampling
        if weights.max() > heavy or effective < rules.SMALL_EFFECTIVE_SHARE * size:
            detail = (
                f"{frame.name_rows(weights.argmax(0, keepdims=True))} carries "
                f"{weights.max() / weights.sum():.1%} of the {name} weight, and {size:,} "
                f"rows count as {effective:,.0f}."
            )
            yield Note(
                text, code="extreme-weights", serious=True, detail=detail, estimators=weighting
            )
        elif added.max() > heavy:
            detail = (
                f"the augmentation of {frame.name_rows(added.argmax(0, keepdims=True))} weighs "
                f"{added.max() / weights.sum():.1%} of the {name} weight."
            )
            yield Note(
                text, code="extreme-weights", serious=True, detail=detail, estimators=weighting
            )


def _about_overlap(
    study: Study, target: Target, units: Units, analysis: Analysis
) -> Iterator[Note]:
    """A focal arm need not be within everyone's reach."""
    chances = units.chances
    if target.focal is not None:
        chances[target.focal] = 1
    nearest = chances.min(axis=0)
    extreme = nearest < rules.EXTREME_SCORE
    poor = bool(
        extreme.sum() > max(rules.EXTREME_SHARE * (units.mass > 0).sum(), rules.EXTREME_ROWS)
    )
    extreme = extreme if poor else nearest < rules.NO_CHANCE
    if not extreme.any():
        return
    arm = "some arm" if target.layout.several_arms else "the other arm"
    cause = listing(_drivers(analysis, extreme & (chances == nearest)), 4)
    detail = f"see {study.sample.frame.name_rows(extreme)}, extreme on {cause}."
    if poor:
        text = (
            f"Poor overlap: rows with under a {rules.EXTREME_SCORE:.0%} chance of {arm} have "
            "their effect extrapolated. Restrict the population, or use estimand='ATO'."
        )
        yield Note(text, code="poor-overlap", serious=True, detail=detail)
    else:
        text = f"A few rows have no chance of {arm}, so their effect is extrapolated."
        yield Note(text, code="poor-overlap", detail=detail, gravity=Gravity.ROUTINE)


def _drivers(analysis: Analysis, sides: Array) -> list[str]:
    """The variables on which the rows that lack each arm (`sides`: arms, units) stand out most."""
    model = analysis.treatment.model
    sizes, sums = np.zeros(len(sides) + 1), np.zeros((model.rank, len(sides) + 1))
    for part in analysis.described:
        x, weights = model.inputs(part.block).x, part.weights.ravel()
        sums[:, 0] += x @ weights
        sizes[0] += weights.sum()
        for j, side in enumerate(sides.take(part.block.rows, axis=1), start=1):
            if side.any():
                at = part.block.flat(side).nonzero()[0]
                sums[:, j] += x[:, at] @ weights[at]
                sizes[j] += weights[at].sum()
    centre, to_raw = sums[:, 0] / sizes[0], np.linalg.inv(model.basis.matrix[:, model.basis.kept])
    # The basis is orthonormal, so a column's variance is in the directions across the mean.
    across = to_raw - np.outer(to_raw @ centre, centre) / max(centre @ centre, 1e-300)
    variances = (across**2).sum(axis=1) if centre @ centre > 0.9 else (to_raw**2).sum(axis=1)
    gaps = abs(to_raw @ (sums[:, 1:] - np.outer(centre, sizes[1:]))).sum(axis=1)
    held = [names for names, kept in zip(model.design.variables_of, model.basis.kept) if kept]
    gaps *= np.array([bool(names) for names in held]) / np.sqrt(np.maximum(variances, 1e-300))
    ranked = [
        j for j in np.argsort(-gaps, kind="stable") if gaps[j] > rules.DRIVER_SHARE * gaps.max()
    ]
    names = dict.fromkeys(name for j in ranked for name in held[j])
    return list(names) or ["nothing: one arm is rare"]


def about_completeness(fit: TableFit | None) -> Iterator[Note]:
    if fit is None:
        return
    sample = fit.table[0].block.sample
    chances, weights = np.zeros((2, len(sample)))
    for part in fit.table:
        at, rows = fit.model.at(fit.theta, part.block), part.block.rows
        values = np.stack([at.mean, at.y / at.mean]).reshape(2, *part.block.shape)
        chances[rows], weights[rows] = part.unit_sums(values)
    unlikely = chances < rules.EXTREME_SCORE
    share, size = weights.max() / weights.sum(), (weights > 0).sum()
    text = "Extreme missingness weights: some rows are rarely complete. Prefer FI or MI1."
    if share > max(rules.HEAVY_SHARE, rules.HEAVY_RATIO / size):
        top = sample.frame.name_rows(weights.argmax(0, keepdims=True))
        yield Note(
            text,
            code="extreme-missingness-weights",
            serious=True,
            detail=f"{top} stands for {weights.max():,.0f} rows.",
        )
    elif unlikely.mean() > rules.EXTREME_SHARE:
        named = sample.frame.name_rows(unlikely)
        yield Note(
            text,
            code="extreme-missingness-weights",
            serious=True,
            detail=f"their chance is under {rules.EXTREME_SCORE} in {named}.",
        )
