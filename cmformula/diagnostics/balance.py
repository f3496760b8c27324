"""Whether weighting balanced the arms: standardised mean differences."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cmformula.data.frame import Array
from cmformula.effects.target import Target
from cmformula.results.method import MethodResult
from cmformula.study.study import Study
from cmformula.tables.analysis import Analysis
from cmformula.tables.sample import Block


def balance_table(method: MethodResult) -> pd.DataFrame:
    study, target = method._study, method._estimation.target
    if not study.structure.covariates:
        return pd.DataFrame(columns=["variable", "before", "after"])
    found = [_differences(study, target, analysis) for analysis in method._analyses()]
    draws = np.array([differences for _, differences in found])
    table = {
        "variable": found[0][0],
        "before": draws[:, 0].mean(axis=0),
        "after": draws[:, 1].mean(axis=0),
    }
    if len(draws) > 1:
        table |= {"after_min": draws[:, 1].min(axis=0), "after_max": draws[:, 1].max(axis=0)}
    return pd.DataFrame(table)


def _features(study: Study, block: Block) -> Iterator[tuple[str, bool, Array]]:
    """Each covariate or level, and each indicator of missingness: name, is it 0 or 1, values."""
    structure, frame = study.structure, study.sample.frame
    for name in structure.covariates:
        column, values = frame[name], block.values(name)
        if structure.family(name) == "gaussian" and not column.binary:
            yield name, False, values - column.observed[0]  # a shift keeps the variance accurate
            continue
        for level in column.support[1:] if column.binary else column.support:
            bare = column.binary and column.kind == "number"
            marks = np.where(np.isnan(values), np.nan, values == level)
            yield name if bare else f"{name} = {column.spell(level)}", True, marks
    for name in structure.incomplete:
        if name != structure.a:
            yield f"is.na({name})", True, 1.0 * block.was_missing(name)


def _differences(study: Study, target: Target, analysis: Analysis) -> tuple[list[str], Array]:
    """Before and after weighting, both over the spread before it in the target population.

    A row where a covariate is still missing, as under Naive, is left out of that covariate.
    """
    fit, sampling, sums, squares = (
        analysis.treatment,
        analysis.run.weights,
        np.zeros(()),
        np.zeros(2),
    )
    for part in analysis.described:
        at, (block, shares) = fit.model.at(fit.theta, part.block), part.block.spread()
        arms = np.vstack([at.y, 1 - at.y, target.arm_weights(at.y, at.predictor)[0]])
        arms = arms.reshape(4, *part.block.shape) * part.weights * sampling[block.rows]
        squares += np.square(arms[:2].sum(axis=1)).sum(axis=1)
        weights = (arms * shares).reshape(4, -1)
        names, binary, values = zip(*_features(study, block))
        x = np.array([block.flat(each) for each in values])
        seen = np.array([~np.isnan(each) for each in x])
        x = np.nan_to_num(x)
        sums = sums + np.array([power @ weights.T for power in (1.0 * seen, x, x * x)])
    with np.errstate(divide="ignore", invalid="ignore"):
        means = sums[1] / sums[0]
        variances = (sums[2] / sums[0] - means**2)[:, :2]
        unbiased = 1 / (1 - squares / sums[0][:, :2] ** 2)  # n / (n - 1) with equal weights
        variances *= np.where(np.array(binary)[:, None], 1, unbiased)
        chosen = {"ATE": variances.mean(axis=1), "ATT": variances[:, 0], "ATC": variances[:, 1]}
        spread = np.sqrt(
            np.where(chosen[target.estimand] > 0, chosen[target.estimand], chosen["ATE"])
        )
        differences = (means[:, ::2] - means[:, 1::2]).T
        return list(names), np.where(
            abs(differences) > 1e-12 * spread, differences / spread, 0 * differences
        )
