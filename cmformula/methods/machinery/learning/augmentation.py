"""DML's term E(U | what is always observed), where U is AIPW's estimating function.

The law's candidates give a first answer, once the learned treatment and outcome models have taken
the place of its own. Trees then learn what that misses, from the complete rows' U. So the term
needs no formula to be right, and is precise if they nearly are.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.totals import Terms
from cmformula.effects.weights import Weighting
from cmformula.likelihood.evaluation import Evaluation
from cmformula.likelihood.law import Candidates, normalised
from cmformula.methods.machinery.learning.nuisance import Nuisance, Setting
from cmformula.methods.machinery.learning.task import Points, Task, deviance
from cmformula.study.study import Study
from cmformula.tables.analysis import Analysis
from cmformula.tables.sample import Block
from cmformula.tables.table import Part


def reweighed(study: Study, candidates: Candidates, learned: Mapping[Nuisance, Array]) -> Part:
    """`learned` holds the predictors of the treatment, and of the outcome in the rows' own arms."""
    fit, block = study.joint.fit, candidates.block
    factors = Evaluation(fit.law, fit.theta, block).families
    densities = {model.name: at.log_density for model, at in zip(fit.law.models, factors)}
    outside = [formula.response for formula in study.structure.outside_law]
    for nuisance, predictor in learned.items():
        name, task = nuisance.model.name, nuisance.task
        if name in densities and name not in outside and not _integrated_out(study, name):
            spread = 1.0 if task.link == "logit" else task.losses(nuisance.learnt.held_out).sum()
            y = np.atleast_2d(nuisance.model.response(block))
            densities[name] = -deviance(task.link, predictor, y) / (2 * max(spread, 1e-12))
    return Part(block, normalised(densities.values(), candidates.offset)[0])


def _integrated_out(study: Study, name: str) -> bool:
    """Is it an incomplete outcome whose candidates lie about the formula's mean, not the learned
    one? Its residual's expectation is then simply zero."""
    column = study.sample.frame[name]
    return name == study.structure.y and column.incomplete and not column.binary


def remainder(
    setting: Setting,
    analysis: Analysis,
    expected: Sequence[Part],
    ratios: Array,
    beyond: Array,
    names: list[str],
) -> Array:
    """(1 - R / pi) times the learned expectation less that of the `expected` parts: shape (levels
    of by, arms, units). `ratios` are R / pi, and `names` the missingness formula's variables.

    `beyond` marks the rows that have almost no chance of being complete. The models extrapolate
    to them, so their expectation is kept within the range of U itself.
    """
    study, complete = setting.study, analysis.described
    rows, weights = study.complete_rows, ratios * study.sample.weights
    seen = _sums(study, analysis, [Part(part.block) for part in complete])
    law = _sums(study, analysis, expected)
    shares, found = law[0, :, :1], np.zeros_like(law[0])
    if _integrated_out(study, study.structure.y):
        found, law[3] = -law[3], 0
    seen, law = seen.sum(axis=1), law.sum(axis=1)
    means = ((seen[2] + seen[3]) @ weights / (seen[1] @ weights))[:, None]
    observed, first = (each[2] + each[3] - means * each[1] for each in (seen, law))
    hidden = {*study.structure.incomplete, *study.structure.follow_up}
    names = list(
        dict.fromkeys([*names, *(n for n in study.structure.variables if n not in hidden)])
    )
    features = setting.features(names, Block(study.sample, study.sample.rows))
    for arm, (y, base) in enumerate(zip(observed, first)):
        points = Points(features, setting.folds, base[None], np.zeros(len(base)))
        bases = np.broadcast_to(base[rows], (setting.count, 1, len(rows)))
        own = points.take(rows), y[None, rows], weights[rows], bases, setting.seed
        learnt = setting.learn(Task("the augmentation", "identity", *own))
        learned = learnt.predict(points)[0]
        learned[beyond] = np.clip(learned[beyond], y[rows].min(), y[rows].max())
        found[:, arm] += shares[:, 0] * (learned - base)
    return found * (1 - ratios)


def _sums(study: Study, analysis: Analysis, parts: Sequence[Part]) -> Array:
    """Each unit's 1, T, T m_a and w_a (Y - m_a) by group: shape (4, levels, arms, units)."""
    layout = study.target.layout
    sums = np.zeros((4, max(len(layout.levels), 1), len(layout.arms), len(study.sample)))
    for part in parts:
        block = part.block
        terms, weighting = (
            Terms(analysis, block),
            Weighting(analysis.treatment, block, study.target),
        )
        values = np.array(
            np.broadcast_arrays(
                1.0,
                weighting.population * terms.size,
                weighting.population * terms.predicted,
                weighting.weights * (terms.y - terms.predicted),
            )
        )[:, None]
        values = values * layout.membership(block)[:, None] if layout.by else values
        own = part.unit_sums(values.reshape(-1, *block.shape))
        sums[..., block.rows] = own.reshape(*sums.shape[:-1], -1)
    return sums
