"""Auxiliary variables, against the closed form of maximum likelihood and against known truths."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from noted import codes, notes, warned
from pytest import approx

import cmformula as cm

FORMULAS = "A ~ x", "y ~ A + x"
NORMAL = {"choose_families": False}


def visits(n=600, seed=1):
    """A trial whose last visit `y` is missing by the value at an earlier visit, `z`."""
    rng = np.random.default_rng(seed)
    x, a = rng.normal(size=n), rng.integers(2, size=n)
    z = a + 0.5 * x + rng.normal(size=n)
    y = 0.5 * a + 0.3 * x + z + 0.5 * rng.normal(size=n)
    lost = rng.random(n) < 1 / (1 + np.exp(1.5 - 2 * z * a))
    return pd.DataFrame({"A": a, "x": x, "z": z, "y": np.where(lost, np.nan, y)})


def factored(data):
    """Anderson's maximum likelihood for a monotone pattern: y given z, times z."""
    given = smf.ols("y ~ A + x + z", data).fit().params
    return given[["Intercept", "A", "x"]] + given["z"] * smf.ols("z ~ A + x", data).fit().params


def test_fi_is_the_factored_maximum_likelihood_with_a_treatment_or_without():
    data = visits()
    effect = cm.fit(
        cm.Spec(*FORMULAS, auxiliary="z"), data, methods="FI", estimators="gformula", **NORMAL
    )
    assert effect.tidy()["estimate"].item() == approx(factored(data)["A"], abs=1e-5)
    regression = cm.lm("y ~ A + x", data, auxiliary="z", methods="FI", **NORMAL)
    assert regression.tidy()["estimate"].tolist() == approx(factored(data).tolist(), abs=1e-5)


def test_the_standard_error_is_the_jackknife_of_the_closed_form():
    data = visits(200)
    left_out = np.array([factored(data.drop(index=row))["A"] for row in data.index])
    fit = cm.fit(
        cm.Spec(*FORMULAS, auxiliary="z"), data, methods="FI", estimators="gformula", **NORMAL
    )
    assert fit.tidy()["std_error"].item() == approx(left_out.std() * np.sqrt(199), rel=0.04)


@pytest.mark.parametrize("method", ["FI", "MI1", "SMC"])
def test_it_removes_the_bias_of_dropout_that_it_explains(method):
    data = visits(4000)
    helped, alone = (
        cm.fit(
            cm.Spec(*FORMULAS, auxiliary=names), data, methods=method, estimators="gformula", seed=1
        )
        .tidy()
        .iloc[0]
        for names in ("z", None)
    )
    assert abs(helped["estimate"] - 1.5) < 3 * helped["std_error"]
    assert 1.5 - alone["estimate"] > 6 * alone["std_error"]


def test_gaps_in_it_cost_complete_cases_no_row():
    data = visits()
    data.loc[::5, "z"] = np.nan
    helped, alone = (
        cm.fit(
            cm.Spec(*FORMULAS, auxiliary=names), data, methods=["FI", "CC"], estimators="gformula"
        ).tidy()
        for names in ("z", None)
    )
    assert helped["estimate"][1] == approx(alone["estimate"][1])
    assert abs(helped["estimate"][0] - 1.5) < 3 * helped["std_error"][0]


def test_a_factor_helps_too():
    data = visits(3000).assign(g=lambda d: pd.cut(d["z"], [-9, 0, 0.7, 1.5, 9], labels=False))
    helped, alone = (
        cm.fit(cm.Spec(*FORMULAS, auxiliary=names), data, methods="FI", estimators="gformula")
        .tidy()["estimate"]
        .item()
        for names in ("factor(g)", None)
    )
    assert abs(helped - 1.5) < abs(alone - 1.5) / 2


def test_with_nothing_missing_it_changes_nothing_and_says_so():
    data = visits().dropna()
    fit = cm.fit(cm.Spec(*FORMULAS, auxiliary="z"), data, methods="FI")
    pd.testing.assert_frame_equal(fit.tidy(), cm.fit(cm.Spec(*FORMULAS), data, methods="FI").tidy())
    assert "auxiliary=" in notes(fit, "unused-argument")[0]


def test_a_confounder_formula_that_cannot_help_names_the_argument():
    data = visits()
    data.loc[::5, "z"] = np.nan
    fit = cm.fit(cm.Spec(*FORMULAS, "z ~ x + A"), data, methods="FI")
    assert "idle-formula" in warned(fit) and "auxiliary=['z']" in notes(fit, "idle-formula")[0]
    assert "idle-formula" not in codes(
        cm.fit(cm.Spec(*FORMULAS, auxiliary="z"), data, methods="FI")
    )


def test_it_is_stored_updated_and_left_out_of_a_dot(tmp_path):
    spec = cm.Spec("A ~ .", "y ~ .", auxiliary="z")
    spec.to_toml(tmp_path / "spec.toml")
    assert cm.Spec.from_toml(tmp_path / "spec.toml") == spec == pickle.loads(pickle.dumps(spec))
    assert spec.update(auxiliary="log(u)").auxiliary == ("z", "log(u)")
    assert "z" not in set(cm.fit(spec, visits(), methods="FI")["FI"].coef("outcome").index)


@pytest.mark.parametrize(
    ("auxiliary", "said"),
    [
        ("x", "in a formula already"),
        ("y", "in a formula already"),
        (["z", "z"], "twice"),
        ("z ~ x", "lists columns"),
        ([1], "lists columns"),
        ("zz", "zz"),
    ],
)
def test_bad_names_are_refused(auxiliary, said):
    with pytest.raises(cm.CmformulaError, match=said):
        cm.fit(cm.Spec(*FORMULAS, auxiliary=auxiliary), visits(), methods="FI")
