"""Whether it matters that imputation treats the rows of a cluster as independent.

Imputed values then lack their cluster's share of the variance, and Rubin's rules miss it. With a
share f of a variable missing, and D the design effect of its residuals, about f (1 - 1 / D) of the
variance of its mean is lost.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cmformula.data.frame import Array
from cmformula.formulas.parsing.syntax import quoted
from cmformula.methods import rules
from cmformula.methods.machinery.plan import Plan
from cmformula.models.basis import Basis
from cmformula.study.clusters import obstacle
from cmformula.study.study import Study
from cmformula.support.errors import Note, listing
from cmformula.tables.sample import Block


def about_clusters(plan: Plan, resampled: bool) -> list[Note]:
    """Rubin's rules suffer from even a weak clustering. Any imputation may from a strong one."""
    study = plan.study
    if study.sample.clusters is None or study.structure.nesting is not None:
        return []
    imputed = study.structure.incomplete if plan.law else plan.imputes
    found = {name: _clustering(study, name) for name in imputed}
    remedy = f" Add (1 | {quoted(str(study.cluster))}) to the outcome formula."
    remedy = "" if obstacle(study.structure) else remedy
    lost = [name for name, each in found.items() if each.lost > rules.CLUSTER_VARIANCE_LOST]
    if lost and plan.tables > 1 and not resampled:
        text = (
            f"The imputations ignore the clusters, whose rows are alike in {listing(lost)}, so the "
            f"standard errors may be too small.{remedy} FI's standard errors allow for the "
            "clusters, and so does variance='jackknife'."
        )
        return [Note(text, code="imputation-ignores-clusters", serious=True)]
    if strong := [name for name, each in found.items() if each.strong]:
        text = (
            f"A cluster's rows are much alike in {listing(strong)}, but each is imputed by itself. "
            "That biases the estimate if the other rows explain why a value is missing, as when "
            f"people drop out after a bad visit.{remedy}"
        )
        return [Note(text, code="strong-clustering", serious=bool(remedy))]
    return []


class _Clustering(NamedTuple):
    lost: float = 0.0
    strong: bool = False


def _clustering(study: Study, name: str) -> _Clustering:
    sample, (rows, residuals) = study.sample, _residuals(study, name)
    assert sample.clusters is not None
    squares, sizes = (np.bincount(sample.clusters[rows], each) for each in (residuals**2, None))
    # Each cluster's sum of products of two different rows, which has mean zero by chance.
    pairs = np.bincount(sample.clusters[rows], residuals) ** 2 - squares
    if not pairs.sum() > min(
        rules.CLUSTERING_STANDARD_ERRORS * np.linalg.norm(pairs), squares.sum()
    ):
        return _Clustering()
    share = float(sample.frame[name].missing.mean())
    correlation = pairs.sum() / (sizes @ (sizes - 1)) / np.mean(residuals**2)
    strong = correlation > rules.STRONG_CLUSTERING and share > rules.CLUSTER_VARIANCE_LOST
    return _Clustering(share * pairs.sum() / (pairs.sum() + squares.sum()), bool(strong))


def _residuals(study: Study, name: str) -> tuple[Array, Array]:
    """From least squares on the terms of its own formula that are always observed. An unordered
    factor stands as the indicator of its commonest level."""
    structure, sample = study.structure, study.sample
    gaps, rows = set(structure.incomplete), sample.split(sample.rows, [name])[0]
    own = next(formula for formula in structure.formulas if formula.response == name)
    block, variable = Block(sample, rows, keep=False), sample.variables[name]
    y = block.stored(name)
    y = 1.0 * (y == variable.typical) if variable.support is not None else variable.encode(y)
    formula = own.without(lambda node: gaps.intersection(node.variables))
    x = np.vstack([np.ones(len(rows)), block.design(study.model.design(formula))[0]])
    x = Basis.of([x.copy()], len(x)).matrix @ x
    return rows, y - (x @ y / len(rows)) @ x
