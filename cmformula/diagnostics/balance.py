"""Whether weighting balanced the covariates: between arms, or across the values of a dose."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from cmformula.data.frame import Array
from cmformula.effects import offsets
from cmformula.effects.doses.weights import DoseWeights
from cmformula.effects.layout import OVERALL
from cmformula.effects.target import Target
from cmformula.effects.weights import Weighting
from cmformula.estimation.estimation import Estimation
from cmformula.study.study import Study
from cmformula.support.errors import no_treatment
from cmformula.tables.analysis import Analysis
from cmformula.tables.sample import Block


def balance_table(estimation: Estimation) -> pd.DataFrame:
    """A row for each group, pair of arms and covariate. A dose has no pairs."""
    study, target, layout = estimation.study, estimation.target, estimation.target.layout
    if not study.structure.treatments:
        raise no_treatment()
    labels = [] if layout.dose else ["contrast"]
    labels += ["group"] if layout.by else []
    labels += ["shifted"] if layout.shifted else []
    if not study.structure.covariates:
        return pd.DataFrame(columns=["variable", "before", "after", *labels])
    measure = _correlations if layout.dose else _differences
    found = [measure(study, target, analysis) for analysis in estimation.analyses()]
    draws = np.array([numbers.reshape(len(numbers), -1) for _, numbers in found])
    pairs = [""] if layout.dose else map(layout.contrast, layout.pairs)
    groups, contrasts, features = zip(*product(layout.groups, pairs, found[0][0]))
    table = {
        "variable": [name for _, name in features],
        "before": draws[:, 0].mean(axis=0),
        "after": draws[:, 1].mean(axis=0),
    }
    if len(draws) > 1:
        table |= {"after_min": draws[:, 1].min(axis=0), "after_max": draws[:, 1].max(axis=0)}
    further = {"contrast": contrasts, "group": groups, "shifted": draws[:, -1].mean(axis=0)}
    table |= {label: further[label] for label in labels}
    varies = [group == OVERALL or own != layout.by for group, (own, _) in zip(groups, features)]
    return pd.DataFrame(table)[varies].reset_index(drop=True)


def described_levels(study: Study, name: str) -> dict[str, float | None]:
    """By label, each level that a table gives a row; or None, for a number."""
    column = study.sample.frame[name]
    discrete = study.structure.family(name).levelled
    discrete |= name == study.target.layout.by and name not in study.structure.covariates
    if column.kind == "number" and not discrete and not column.binary:
        return {name: None}
    if column.kind == "number" and column.binary:
        return {name: column.support[1]}
    levels = column.support[1:] if column.binary else column.support
    return {f"{name} = {column.spell(level)}": level for level in levels}


def _features(study: Study, block: Block) -> Iterator[tuple[tuple[str, str], bool, Array]]:
    """Each covariate or level, and each indicator of missingness: its variable and its name,
    whether it is 0 or 1, and its values."""
    structure = study.structure
    for name in structure.covariates:
        values = block.values(name)
        for label, level in described_levels(study, name).items():
            if level is None:  # a shift keeps the variance accurate
                yield (name, label), False, values - study.sample.frame[name].observed[0]
            else:
                yield (name, label), True, np.where(np.isnan(values), np.nan, values == level)
    for name in structure.incomplete:
        if name != structure.a:
            yield ("", f"is.na({name})"), True, 1.0 * block.was_missing(name)


def _differences(
    study: Study, target: Target, analysis: Analysis
) -> tuple[list[tuple[str, str]], Array]:
    """The features, and their differences: shape (before or after, groups, pairs, features).

    Both are over the spread before weighting in the target population. A row where a covariate is
    still missing, as under Naive, is left out of that covariate.
    """
    layout, fit = target.layout, offsets.propensity_of(analysis)
    shape = (2, len(layout.groups), len(layout.arms))
    sums, squares = np.zeros(()), np.zeros(shape[1:])
    for part in analysis.described:
        own, (block, shares) = Weighting(fit, part.block, target), part.block.spread()
        arms = np.array([own.arms, own.weights])[:, None]
        if layout.by:
            arms = np.concatenate([arms, arms * layout.membership(part.block)[:, None]], axis=1)
        if offsets.by_exposure(analysis):
            arms = arms * offsets.exposure_in(analysis, part.block)
        arms = arms.reshape(*shape, *part.block.shape) * part.weights
        arms *= analysis.run.weights[block.rows]
        squares += np.square(arms[0].sum(axis=-2)).sum(axis=-1)
        weights = (arms * shares).reshape(np.prod(shape), -1)
        names, binary, values = zip(*_features(study, block))
        x = np.array([block.flat(each) for each in values])
        seen, x = 1.0 * ~np.isnan(x), np.nan_to_num(x)
        sums = sums + np.array([weights @ power.T for power in (seen, x, x * x)])
    sums = sums.reshape(3, *shape, -1)
    with np.errstate(divide="ignore", invalid="ignore"):
        means = sums[1] / sums[0]
        variances = (sums[2] / sums[0] - means**2)[0]
        unbiased = 1 / (1 - squares[..., None] / sums[0, 0] ** 2)  # n / (n - 1) with equal weights
        variances *= np.where(binary, 1, unbiased)
        pooled = variances.mean(axis=1)
        chosen = pooled if target.focal is None else variances[:, target.focal]
        spread = np.sqrt(np.where(chosen > 0, chosen, pooled))[:, None]
        first, second = np.array(layout.pairs).T
        gaps = means[:, :, first] - means[:, :, second]
        return list(names), np.where(abs(gaps) > 1e-12 * spread, gaps / spread, 0 * gaps)


def _correlations(
    study: Study, target: Target, analysis: Analysis
) -> tuple[list[tuple[str, str]], Array]:
    """The features, and for each group their correlations with the dose before and after stabilised
    weighting. A shift's own weights should leave every mean where it was, so third comes how far
    they move it, in standard deviations. The shape is (2 or 3, groups, features)."""
    layout, a, sums = target.layout, study.structure.a, np.zeros(())
    weightings = [DoseWeights.stabilised(analysis, layout)]
    if layout.shifted:
        weightings.append(DoseWeights(analysis, layout))
    for part in analysis.described:
        block, mass = part.block, part.total_weights(analysis.run.weights)
        if offsets.by_exposure(analysis):
            mass = mass * offsets.exposure_in(analysis, block)
        kinds = [mass, *(mass * each.of(block) for each in weightings)]
        marks = [np.ones(len(mass)), *(layout.membership(block) if layout.by else ())]
        weights = np.array(kinds)[:, None] * marks
        dose = block.flat(block.values(a)) - study.sample.frame[a].observed[0]
        names, _, values = zip(*_features(study, block))
        x = np.array([block.flat(each) for each in values])
        seen, x = 1.0 * ~np.isnan(x), np.nan_to_num(x)
        powers = seen, x, x * x, seen * dose, seen * dose**2, x * dose
        sums = sums + np.array([weights @ power.T for power in powers])
    with np.errstate(divide="ignore", invalid="ignore"):
        means, squares, dose_means, dose_squares, products = sums[1:] / sums[0]
        spreads, dose_spreads = _spread(means, squares), _spread(dose_means, dose_squares)
        correlations = (products - means * dose_means) / (spreads * dose_spreads)
        return list(names), np.concatenate([correlations[:2], (means[2:] - means[0]) / spreads[0]])


def _spread(means: Array, squares: Array) -> Array:
    """NaN for what is constant, apart from rounding."""
    variances = squares - means**2
    return np.sqrt(np.where(variances > 1e-12 * squares, variances, np.nan))
