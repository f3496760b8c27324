"""Headers in another letter case, and the false zero of pandas.read_sas."""

import numpy as np
import pandas as pd
import pytest
from noted import codes, notes
from warning_codes import warns

import cmformula as cm

SPEC = cm.Spec("a ~ x1 + x2", "y ~ a + x1 + x2 + x3", "x2 ~ x1 + x3", family={"x2": "gaussian"})
OPTIONS = {"methods": ["FI", "CC"], "estimators": ["AIPW", "regression"], "seed": 1}


@pytest.fixture
def upper(cohort):
    rows = cohort.index
    return cohort.assign(W=1.5 + rows % 3, PSU=rows % 40, ST=rows % 4, G=rows % 7 < 3, K=2)


def test_headers_in_capitals_give_the_same_table_with_a_note(upper):
    roles = {"weights": "w", "cluster": "psu", "strata": "st", "frequency": "k", "by": "x3"}
    options = {**OPTIONS, **roles, "subset": "!g"}
    spec = SPEC.update(outcome=". ~ . + a:x3", treatment=". ~ . + x3")
    fit = cm.fit(spec, upper, **options)
    assert fit.tidy().equals(cm.fit(spec, upper.rename(columns=str.lower), **options).tidy())
    assert "X2 for x2" in notes(fit, "letter-case")[0] and list(upper)[0].isupper()


def test_two_spellings_are_one_variable(upper):
    mixed = cm.Spec("A ~ x1 + X2", "Y ~ A + X1 + x2", family={"x2": "gaussian"})
    plain = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2", family={"X2": "gaussian"})
    assert cm.fit(mixed, upper, **OPTIONS).tidy().equals(cm.fit(plain, upper, **OPTIONS).tidy())
    with pytest.raises(cm.SpecError, match="outcome"):
        cm.fit(cm.Spec("A ~ y", "Y ~ A"), upper)


def test_the_other_entries_match_too(upper):
    assert "X2 for x2" in str(SPEC.check(upper))
    with warns("letter-case", "X1 for x1"):
        assert list(cm.model_matrix("y ~ x1", upper)["x1"]) == list(upper["X1"])
    options = {"missingness": "~ x1 + a + y", "weights": "w", "family": {"x2": "gaussian"}}
    found = cm.ipw_regression("x2 ~ 1", upper, **options)
    lower = cm.ipw_regression("x2 ~ 1", upper.rename(columns=str.lower), **options)
    assert found.params.equals(lower.params) and "letter case" in str(found.summary())


def test_an_exact_name_or_a_constant_wins_and_two_candidates_are_refused():
    data = pd.DataFrame({"age": [1.0, 2, 4], "AGE": [5.0, 6, 9], "t": 7, "LIMIT": 0, "PI": 0})
    design = cm.model_matrix("~ AGE + I(age > limit) + I(T * pi * age)", data, context={"limit": 1})
    assert list(design.iloc[0]) == [1, 5, 0, np.pi]
    with pytest.raises(cm.DataError, match="no column 'Age'"):
        cm.model_matrix("~ Age", data)


@pytest.mark.parametrize("kind", ["float64", "Float64", "category"])
def test_the_false_zero_is_zero_in_every_role(kind):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"a": rng.integers(2, size=300), "x": rng.poisson(1, 300)}, dtype=float)
    data["y"] = rng.poisson(1 + data["a"]).astype(float)
    spec = cm.Spec("a ~ I(x > 0)", "y ~ a + I(x > 0)", family={"y": "poisson"})
    false = data.replace(0, 16.0**-65).astype({"a": kind})
    fit = cm.fit(spec, false, **OPTIONS)
    assert fit.tidy().equals(cm.fit(spec, data.astype({"a": kind}), **OPTIONS).tidy())
    assert "sas-zero" in codes(fit) and false["x"].min() > 0
