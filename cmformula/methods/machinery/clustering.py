"""Whether it matters that multiple imputation treats the rows of a cluster as independent.

Imputed values then lack their cluster's share of the variance, and Rubin's rules miss it. With a
share f of a variable missing, and D the design effect of its residuals, about f (1 - 1 / D) of the
variance of its mean is lost.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cmformula.data.frame import Array
from cmformula.methods import rules
from cmformula.models.basis import Basis
from cmformula.study.study import Study
from cmformula.support.errors import Note, listing
from cmformula.tables.sample import Block


def about_clusters(study: Study, imputed: Sequence[str]) -> list[Note]:
    if study.sample.clusters is None:
        return []
    names = [name for name in imputed if _lost(study, name) > rules.CLUSTER_VARIANCE_LOST]
    text = (
        f"The imputations ignore the clusters, within which {listing(names)} is alike, so the "
        "standard errors may be too small. Prefer FI, or pass variance='jackknife'."
    )
    return [Note(text, code="imputation-ignores-clusters", serious=True)] if names else []


def _lost(study: Study, name: str) -> float:
    sample, (rows, residuals) = study.sample, _residuals(study, name)
    assert sample.clusters is not None
    squares = np.bincount(sample.clusters[rows], residuals**2)
    # Each cluster's sum of products of two different rows, which has mean zero by chance.
    pairs = np.bincount(sample.clusters[rows], residuals) ** 2 - squares
    if not pairs.sum() > min(
        rules.CLUSTERING_STANDARD_ERRORS * np.linalg.norm(pairs), squares.sum()
    ):
        return 0.0
    return float(sample.frame[name].missing.mean() * pairs.sum() / (pairs.sum() + squares.sum()))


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
