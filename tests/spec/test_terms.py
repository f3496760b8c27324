"""What the formulas that the user did not write are made of."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import cmformula as cm
from cmformula.data.ingest import Source
from cmformula.methods.mi import imputation_formulas

TERMS = "log1p(income) + ns(age, 3) + z + I(z^2) + factor(g)"


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    columns = {name: rng.lognormal(size=200) for name in ("income", "age", "z", "t", "x", "unused")}
    table = pd.DataFrame(columns).assign(g=np.arange(200) % 3, A=np.arange(200) % 2)
    return table.assign(Y=rng.poisson(2, 200), x=table["x"].mask(table.index < 30))


def settled(data, terms, *formulas, outcome="", **options):
    spec = cm.Spec(f"A ~ {terms}", f"Y ~ A + {terms}{outcome}", *formulas, **options)
    return spec._settle(Source(data))


@pytest.mark.parametrize("confounders", [None, "x ~ ."])
def test_the_users_terms_are_taken_over_and_unused_columns_are_not(data, confounders):
    structure = settled(data, f"{TERMS} + log(x)", confounders)
    assert str(structure.confounders[0]).translate({40: "", 41: ""}) == f"x ~ {TERMS}".translate(
        {40: "", 41: ""}
    )
    assert sorted(structure.completeness.right.text.split(" + ")) == sorted(
        f"{TERMS} + A + Y".split(" + ")
    )


def test_mi_adds_the_users_terms(data):
    (formula,) = imputation_formulas(settled(data, f"{TERMS} + x", "x ~ 1"), True)
    assert sorted(formula.right.text.split(" + ")) == sorted(f"{TERMS} + A + Y".split(" + "))


def test_a_variable_that_is_only_coarsened_comes_as_itself_too(data):
    assert str(settled(data, "I(age > 1) + x").confounders[0]) == "x ~ age + I(age > 1)"


def test_follow_up_time_stays_out_but_a_baseline_offset_does_not(data):
    counts = settled(data, "z + x", outcome=" + offset(log(t))", family={"Y": "poisson"})
    assert (str(counts.confounders[0]), str(counts.completeness)) == ("x ~ z", "~ z + A + Y")
    assert "log(t)" in str(imputation_formulas(counts, True)[0])
    assert "t" not in imputation_formulas(counts, False)[0].variables
    assert str(settled(data, "z + x", outcome=" + offset(t)").confounders[0]) == "x ~ z + t"


def test_normal_scores_are_those_of_the_mid_ranks(data):
    found = cm.model_matrix("~ normal_score(round(age))", data).iloc[:, 1]
    assert list(found) == approx(stats.norm.ppf((stats.rankdata(data["age"].round()) - 0.5) / 200))
