"""The outcome formula's terms: their coefficients, and a Wald test of each whole term."""

from __future__ import annotations

import numpy as np

from cmformula.data.frame import Array
from cmformula.estimation.estimation import Estimation
from cmformula.estimation.tidy import Columns
from cmformula.formulas.designs.formula import term_label
from cmformula.formulas.parsing.algebra import Product
from cmformula.inference.joint import JointTest, of_combinations, wald_test
from cmformula.inference.rubin import Inference
from cmformula.tables.model import Model


def outcome_coefficients(estimation: Estimation) -> Inference:
    """With the variance that the fit reports, in the order of the model's `to_coefficients`."""
    rows = [j for j, key in enumerate(estimation.keys) if key.estimator == "regression"]
    return of_combinations(estimation.joint, estimation.quantities.main.matrix[rows])


def slope_columns(model: Model) -> Array:
    """The design's column of each coefficient. An ordered model's thresholds come after these."""
    kept = np.flatnonzero(model.basis.kept)
    return kept[1:] if model.family.ordered else np.tile(kept, model.equations)


def term_tests(estimation: Estimation) -> Columns:
    """Type II tests, as in Fox and Weisberg's car: each term after all others but those that
    contain it. A term whose columns are all aliased has a row without a test."""
    model, found = next(estimation.analyses()).outcome.model, outcome_coefficients(estimation)
    terms = [model.design.terms_of[j] for j in slope_columns(model)]
    names = set(model.coefficient_names(str)[0]) if model.family.timed else model.design.names
    pairs = zip(model.design.names, model.design.terms_of)
    tested = {term_label(term): _factors(term) for name, term in pairs if term and name in names}
    tests, notes = [], []
    for factors in tested.values():
        own = [j for j, term in enumerate(terms) if _factors(term) == factors]
        above = [j for j, term in enumerate(terms) if _factors(term) > factors]
        test, note = _test(found, own, above)
        tests.append(test)
        notes.append(note)
    numbers = {
        name: np.array([getattr(test, name) for test in tests], int if name == "df" else float)
        for name in JointTest._fields
    }
    return {"term": np.array(list(tested), object), **numbers, "note": np.array(notes, object)}


def _factors(term: Product) -> frozenset[str]:
    return frozenset(node.text for node in term)


def _test(found: Inference, own: list[int], above: list[int]) -> tuple[JointTest, str]:
    """Of the part of the `own` coefficients that is uncorrelated with those `above`."""
    if not own:
        return JointTest(), "the term is aliased with others"
    if not np.isfinite(found.estimate[own + above]).all():
        return JointTest(), "a coefficient is infinite"
    matrix, errors = np.eye(len(found.estimate))[own], found.std_error[above]
    if above and (errors > 0).all():
        correlation = found.covariance[np.ix_(above, above)] / np.outer(errors, errors)
        cross = found.covariance[np.ix_(own, above)] / errors
        matrix[:, above] = -cross @ np.linalg.pinv(correlation, 1e-12, hermitian=True) / errors
    test = wald_test(found, matrix)
    estimable = test.df and len(own) + len(above) <= found.complete_df
    return (test, "") if estimable else (JointTest(), "too few rows, clusters or replicates")
