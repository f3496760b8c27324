"""patsy's spellings, with patsy as the oracle, and the formula objects of patsy and formulaic."""

from pathlib import Path

import formulaic
import numpy as np
import pandas as pd
import patsy
import pytest

import cmformula as cm
from cmformula.formulas.designs.formula import Formula

DATA = pd.read_csv(Path(__file__).parent / "reference" / "r_formulas_data.csv")
DATA = DATA.drop(columns=["C", "I"]).astype({"g": object})

SPELLINGS = [
    "C(k)",
    "0 + C(g)",
    "C(g, Treatment)",
    "C(g, Treatment('mid'))",
    "C(g, Treatment(reference='low'))",
    "C(g, Treatment(1))",
    "C(g, Treatment(-1))",
    "C(k, Treatment(3))",
    "C(k, Treatment(reference=0))",
    "C(b, Treatment(True))",
    "C(g, levels=['low', 'mid', 'high'])",
    "C(g, Treatment(1), levels=['mid', 'high', 'low'])",
    "C(g, Sum)",
    "C(g, contrast=Sum())",
    "C(k, Helmert)",
    "C(k, Poly)",
    "C(k, Diff)",
    "C(g) * x",
    "Q('body mass') + np.log(Q('edu.lt9') + 1)",
    "I(x**2) + I(-x**2) + I(2**-z)",
    "(x + z + pos)**2",
    "I((x > 0) & (z > 0))",
    "np.log(pos) + np.exp(x) + np.sqrt(pos) + np.abs(x) + np.log1p(k) + np.arctan(x)",
    "np.power(x, 3) + np.square(z) + np.maximum(x, 0) + np.clip(z, -1, 1) + np.round(pos, 1)",
    "np.where(x > 0, z, 0) + I(x - np.mean(x)) + np.sin(np.pi * x)",
    "center(x) + standardize(z) + standardize(pos, ddof=1)",
    "standardize(x, center=False) + standardize(z, rescale=False)",
    "bs(x, df=5)",
    "bs(x, 6, degree=2, include_intercept=True)",
    "bs(x, knots=[-1, 1], lower_bound=-5, upper_bound=5)",
]


@pytest.mark.parametrize("formula", SPELLINGS)
def test_spellings_give_the_columns_that_patsy_gives(formula):
    expected = np.asarray(patsy.dmatrix(formula, DATA))
    np.testing.assert_allclose(cm.model_matrix(formula, DATA), expected, atol=1e-12)


def assert_same_span(design, expected):
    assert design.shape == expected.shape
    rank = np.linalg.matrix_rank
    assert rank(design) == rank(expected) == rank(np.hstack([design, expected]))


@pytest.mark.parametrize(
    "formula",
    ["y ~ 1", "y ~ x * C(g) - 1", "y ~ g / x + Q('body mass')", "y ~ z + x > 0", "x + I(z**2)"],
)
def test_model_desc(formula):
    description = patsy.ModelDesc.from_formula(formula)
    expected = patsy.dmatrix(patsy.ModelDesc([], description.rhs_termlist), DATA)
    assert_same_span(cm.model_matrix(description, DATA), np.asarray(expected))


def test_a_lookup_factor_is_a_name_however_it_is_spelt():
    term = patsy.Term([patsy.LookupFactor("x + z")])
    design = cm.model_matrix(patsy.ModelDesc([], [term]), DATA.assign(**{"x + z": 7.0}))
    assert design.to_dict("list") == {"`x + z`": [7.0] * len(DATA)}


def test_a_lookup_factor_with_options_is_refused():
    term = patsy.Term([patsy.LookupFactor("k", force_categorical=True)])
    with pytest.raises(cm.FormulaError, match="Write it as text"):
        cm.model_matrix(patsy.ModelDesc([], [term]), DATA)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ 1",
        "y ~ x * g - 1",
        "y ~ `body mass` + np.log(`body mass`)",
        "y ~ {x + z} + {x ** 2}",
        "y ~ poly(x, degree=2) + bs(z, df=4)",
        "y ~ C(g, contr.treatment('mid')) + C(k, contr.sum)",
        "x + scale(z)",
    ],
)
def test_formulaic_formula(formula):
    parsed = formulaic.Formula(formula)
    expected = getattr(parsed, "rhs", parsed).get_model_matrix(DATA)
    assert_same_span(cm.model_matrix(parsed, DATA), expected.to_numpy(dtype=float))


def test_objects_keep_their_response():
    for parsed in (formulaic.Formula("y ~ x"), patsy.ModelDesc.from_formula("y ~ x")):
        assert str(Formula.read(parsed)) == "y ~ x"


@pytest.mark.parametrize("source", [formulaic.Formula("y ~ x | z"), None, 3, ["y ~ x"], b"y ~ x"])
def test_other_objects_are_refused(source):
    with pytest.raises(cm.FormulaError, match="A formula is text"):
        cm.model_matrix(source, DATA)
