"""DR's expectation over scattered candidates, where a factor and several numbers are incomplete."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cmformula as cm
from cmformula.methods.machinery import expectation

pytestmark = pytest.mark.filterwarnings("ignore::cmformula.CmformulaWarning")
TERMS = "g + b + x1 + x2 + x3 + I(x1 * x2)"
SPEC = cm.Spec(f"a ~ {TERMS}", f"y ~ a + {TERMS}")


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(3), 400
    x = rng.normal(size=(3, n)) + 0.5 * rng.normal(size=n)
    g, b = rng.choice(3, n, p=[0.5, 0.3, 0.2]), 1.0 * (rng.random(n) < 0.3)
    a = 1 * (rng.logistic(size=n) < 0.3 * (x.sum(axis=0) + g - b))
    y = a + x.sum(axis=0) / 2 + (g == 1) + b + rng.normal(size=n)
    columns = {"g": np.array(list("pqr"))[g], "b": b, "x1": x[0], "x2": x[1], "x3": x[2]}
    covariates = pd.DataFrame(columns).mask(rng.random((n, 5)) < 0.06)
    return covariates.assign(a=a, y=y)


def doubly_robust(data):
    fit = cm.fit(SPEC, data, methods="DR")
    assert fit._record.estimations["DR"].plan.candidates[0].block.copies < 200
    return fit.tidy().iloc[0]


def test_few_candidates_give_nearly_what_many_do(data, monkeypatch):
    few = doubly_robust(data)
    monkeypatch.setattr(expectation, "_scheme", lambda rows, _: (rows.scattered(2048, 64), 0))
    many = cm.fit(SPEC, data, methods="DR").tidy().iloc[0]
    assert few["estimate"] == approx(many["estimate"], abs=0.1 * many["std_error"])
    assert few["std_error"] == approx(many["std_error"], rel=0.02)


def test_the_names_of_listed_levels_do_not_matter(data):
    renamed = data.assign(g=data["g"].map({"p": "z", "q": "k", "r": "m"}), b=1 - data["b"])
    before, after = doubly_robust(data), doubly_robust(renamed)
    assert after["estimate"] == approx(before["estimate"], abs=1e-3 * before["std_error"])
