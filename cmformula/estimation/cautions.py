"""Reasons to doubt an estimate, in plain words."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.estimates import Key
from cmformula.effects.target import Target
from cmformula.estimation.units import Units, effective_size
from cmformula.inference.rubin import Inference
from cmformula.models.families import gram
from cmformula.study.study import Study
from cmformula.support.errors import Note, counted, listing
from cmformula.tables.analysis import Analysis
from cmformula.tables.fitted import Fitted, TableFit

EXTREME_SCORE = 0.01
_EXTREME_SHARE = 0.01  # of the rows, beyond which overlap is called poor
_HEAVY_SHARE, _HEAVY_RATIO = 0.05, 10  # of its arm's total weight, and of its mean weight
_SMALL_EFFECTIVE_SHARE = 0.25


def about_models(fits: Iterable[Fitted]) -> Iterator[Note]:
    for fit in fits:
        model, title = fit.model, fit.model.title[0].upper() + fit.model.title[1:]
        if not fit.converged:
            yield Note(
                f"{title} did not converge, so the estimate is unreliable. Simplify it.", True
            )
        if terms := fit.separated:
            named = [term for term in terms if term != "(Intercept)"] or terms
            text = (
                f"{title} is separated: some rows are predicted perfectly, so these coefficients "
                "are infinite and their tests mean nothing."
            )
            yield Note(text, True, f"the terms are {listing(named)}.")
        if model.unlearnt:
            text = (
                f"{title} cannot estimate {listing(model.unlearnt)}, because {model.name} is "
                "missing wherever they vary. The imputations give those rows the average of "
                "the others, which the data cannot check."
            )
            yield Note(text, serious=True)
        if not model.redundant and (
            aliased := [t for t in model.aliased if t not in model.unlearnt]
        ):
            yield Note(f"Aliased in {model.title}, and dropped as R does: {listing(aliased, 12)}.")


def about_weights(study: Study, target: Target, units: Units, analysis: Analysis) -> Iterator[Note]:
    frame, score = study.sample.frame, units.score
    nearest = np.minimum(
        score if target.estimand != "ATT" else 1.0, 1 - score if target.estimand != "ATC" else 1.0
    )
    extreme = nearest < EXTREME_SCORE
    if extreme.sum() <= _EXTREME_SHARE * (units.mass > 0).sum():
        extreme = nearest < 1e-6
    if extreme.any():
        text = (
            f"Poor overlap: some rows have almost no chance (under {EXTREME_SCORE}) of the other "
            "arm, so their effect is extrapolated. Consider restricting the population."
        )
        cause = listing(_drivers(analysis, extreme & np.array([score < 0.5, score >= 0.5])))
        yield Note(
            text, True, f"this is so for {frame.name_rows(extreme)}, which stand out on {cause}."
        )
    if not target.weights_rows:
        return
    if target.trim is not None:
        moved = counted(int((units.trimmed > units.mass / 2).sum()), "row")
        bounds = f"[{target.trim[0]:g}, {target.trim[1]:g}]"
        yield Note(f"Propensity scores were clipped to {bounds}.", False, f"that moved {moved}.")
    for arm, weights in zip(("treated", "control"), units.weights * study.sample.weights):
        size, effective = (weights > 0).sum(), effective_size(weights)
        top, share = weights.argmax(0, keepdims=True), weights.max() / weights.sum()
        if (
            share > max(_HEAVY_SHARE, _HEAVY_RATIO / size)
            or effective < _SMALL_EFFECTIVE_SHARE * size
        ):
            detail = (
                f"{frame.name_rows(top)} carries {share:.1%} of the {arm} weight, and {size:,} "
                f"rows count as {effective:,.0f}."
            )
            yield Note("Extreme weights: a few rows dominate an arm. See overlap().", True, detail)


def _drivers(analysis: Analysis, sides: Array) -> list[str]:
    """The variables on which the rows with low scores, or those with high ones, stand out most."""
    model = analysis.treatment.model
    sums, cross, sizes = np.zeros((model.rank, 3)), np.zeros((model.rank,) * 2), np.zeros(3)
    for part in analysis.described:
        x, groups = model.inputs(part.block).x, sides[:, None, part.block.rows]
        weights = np.vstack([part.weights.ravel(), (part.weights * groups).reshape(2, -1)])
        sums, cross, sizes = (
            sums + x @ weights.T,
            cross + gram(x, weights[0]),
            sizes + weights.sum(1),
        )
    centre, to_raw = sums[:, 0] / sizes[0], np.linalg.inv(model.basis.matrix[:, model.basis.kept])
    variances = np.diag(to_raw @ (cross / sizes[0] - np.outer(centre, centre)) @ to_raw.T)
    gaps = abs(to_raw @ (sums[:, 1:] - np.outer(centre, sizes[1:]))).sum(axis=1)
    held = [names for names, kept in zip(model.design.variables_of, model.basis.kept) if kept]
    gaps *= np.array([bool(names) for names in held]) / np.sqrt(np.maximum(variances, 1e-300))
    ranked = [j for j in np.argsort(-gaps, kind="stable") if gaps[j] > 0.6 * gaps.max()]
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
    unlikely = chances < EXTREME_SCORE
    share, size = weights.max() / weights.sum(), (weights > 0).sum()
    text = "Extreme missingness weights: some rows have little chance of being complete."
    if share > max(_HEAVY_SHARE, _HEAVY_RATIO / size):
        top = sample.frame.name_rows(weights.argmax(0, keepdims=True))
        yield Note(text, True, f"{top} stands for {weights.max():,.0f} rows.")
    elif unlikely.mean() > _EXTREME_SHARE:
        yield Note(
            text, True, f"it is under {EXTREME_SCORE} in {sample.frame.name_rows(unlikely)}."
        )


def about_estimates(
    study: Study,
    target: Target,
    keys: tuple[Key, ...],
    found: Inference,
    means: Mapping[str, Array],
) -> Iterator[Note]:
    variable = study.sample.variables[study.structure.y]
    seen = variable.encode(study.sample.frame[variable.name].observed) * variable.scale
    low, high = seen.min(), seen.max()
    where = {estimator: j for j, (estimator, _) in enumerate(keys)}
    for name in target.effects:
        both = f"{name} puts the means at {means[name][0]:.4g} and {means[name][1]:.4g}."
        if np.isnan(found.estimate[where[name]]):
            text = f"The {target.scale.replace('_', ' ')} is undefined. Use scale='difference'."
            yield Note(text, True, both)
        elif _outside(means[name], low, high, name == "IPW"):
            text = f"An estimate is not credible: the outcome ranges from {low:.4g} to {high:.4g}."
            yield Note(text, True, both)
    if "IPW" in target.estimators:
        pair = [where["IPW"], where["Hajek"]]
        if abs(np.diff(found.estimate[pair])[0]) > found.std_error[pair].min() + 1e-12:
            hajek = found.estimate[pair[1]]
            text = (
                "IPW is more than a standard error from its normalised form, because its weights "
                "do not add up to the sample. Prefer AIPW or Hajek."
            )
            shown = hajek if target.scale == "difference" else np.exp(hajek)
            yield Note(text, True, f"Hajek gives {shown:.4g}.")


def _outside(means: Array, low: float, high: float, unnormalised: bool) -> bool:
    """IPW's means shift with the outcome's origin, so only their difference is judged."""
    slack = 1e-6 * (high - low)
    if unnormalised:
        return bool(abs(means[0] - means[1]) > high - low + slack)
    return bool(means.min() < low - slack or means.max() > high + slack)
