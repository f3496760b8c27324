"""Model fits against statsmodels and R."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from pytest import approx
from scipy.special import expit

import cmformula as cm

R_OUTPUT = Path(__file__).parents[1] / "r_output"


@pytest.fixture
def data():
    rng = np.random.default_rng(1)
    x, time = rng.standard_normal(500), rng.uniform(1, 3, 500)
    a = rng.binomial(1, expit(x))
    columns = {
        "gaussian": x + a + rng.standard_normal(500),
        "binomial": rng.binomial(1, expit(x + a - 1)),
        "poisson": rng.poisson(time * np.exp(0.3 * x + 0.5 * a)),
        "g": np.array(list("abc"))[(np.outer([0, 1, -1], x) + rng.gumbel(size=(3, 500))).argmax(0)],
    }
    return pd.DataFrame({"x": x, "a": a, "time": time, **columns})


@pytest.mark.parametrize(
    "family", [sm.families.Gaussian(), sm.families.Binomial(), sm.families.Poisson()]
)
def test_regressions_agree_with_statsmodels(data, family):
    name = type(family).__name__.lower()
    spec = cm.Spec("a ~ x", f"{name} ~ a * x + offset(log(time))", family={name: family})
    fit = cm.fit(
        spec, data, methods="CC", estimators=["gformula", "regression"], variance="sandwich"
    )
    offset = np.log(data["time"])
    theirs = smf.glm(f"{name} ~ a * x", data, family=family, offset=offset).fit(
        cov_type="HC0", tol=1e-12
    )
    ours = fit["CC"].coef("outcome")
    assert list(ours.index) == ["(Intercept)", "a", "x", "a:x"]
    assert ours["Estimate"].to_numpy() == approx(theirs.params.to_numpy(), abs=1e-8)
    assert ours["Std. Error"].to_numpy() == approx(theirs.bse.to_numpy(), rel=1e-5)
    assert ours["Pr(>|z|)"].to_numpy() == approx(theirs.pvalues.to_numpy(), abs=1e-5)
    means = [theirs.predict(data.assign(a=arm), offset=offset).mean() for arm in (1, 0)]
    assert list(fit.tidy()["estimate"]) == approx([means[0] - means[1], *theirs.params], abs=1e-8)
    propensity = smf.logit("a ~ x", data).fit(disp=0)
    assert fit["CC"].coef("treatment")["Estimate"].to_numpy() == approx(
        propensity.params.to_numpy()
    )


def test_categorical_model_agrees_with_statsmodels(data):
    data.loc[:50, "g"] = None
    spec = cm.Spec("a ~ x + g", "gaussian ~ a + x + g", "g ~ x + a + gaussian")
    fit = cm.fit(spec, data, methods="FI", on_incompatible="warn", variance="sandwich")
    ours = fit["FI"].coef("g")
    seen = data.dropna()
    x = sm.add_constant(seen[["x", "a", "gaussian"]])
    theirs = sm.MNLogit(seen["g"].astype("category").cat.codes, x).fit(disp=0, cov_type="HC0")
    assert list(ours.index[[0, 5]]) == ["b:(Intercept)", "c:x"]
    assert ours["Estimate"].to_numpy() == approx(theirs.params.to_numpy().T.ravel(), abs=1e-6)
    assert ours["Std. Error"].to_numpy() == approx(theirs.bse.to_numpy().T.ravel(), rel=1e-4)


def test_weights_and_clusters_agree_with_svyglm():
    data, theirs = (pd.read_csv(R_OUTPUT / name) for name in ("survey_data.csv", "survey.csv"))
    options = {"methods": "CC", "estimators": "regression", "weights": "w", "cluster": "site"}
    ours = cm.fit(cm.Spec("a ~ x", "y ~ a * x"), data, variance="sandwich", **options).tidy()
    assert list(ours["term"]) == list(theirs["term"])
    for column in ("estimate", "std_error"):
        assert ours[column].to_numpy() == approx(theirs[column].to_numpy(), rel=1e-5)


def test_the_later_of_two_aliased_columns_is_dropped_and_named(data):
    data["twice"] = 2 * data["x"] + 1
    fit = cm.fit(cm.Spec("a ~ x + twice", "gaussian ~ x + twice + a"), data, methods="CC")
    without = cm.fit(cm.Spec("a ~ x", "gaussian ~ x + a"), data, methods="CC")
    pd.testing.assert_frame_equal(fit.tidy(), without.tidy())
    assert list(fit["CC"].coef()["Estimate"].isna()) == [False, False, True, False]
    assert any("Aliased in the outcome model" in note and "twice" in note for note in fit.notes)


def test_separation_gives_the_limit_and_finite_errors(data):
    data["rare"] = (data["a"] == 0) & (data.index < 12)
    with pytest.warns(cm.CmformulaWarning) as caught:
        fit = cm.fit(
            cm.Spec("a ~ x + rare", "gaussian ~ x + a"),
            data,
            methods="CC",
            estimators="IPW",
            estimand="ATT",
        )
    assert any("separated" in str(w.message) and "rareTRUE" in str(w.message) for w in caught)
    rest = cm.fit(
        cm.Spec("a ~ x", "gaussian ~ x + a"),
        data[~data["rare"]],
        methods="CC",
        estimators="IPW",
        estimand="ATT",
    )
    for column in ("estimate", "std_error"):
        assert fit.tidy()[column][0] == approx(rest.tidy()[column][0], rel=1e-5)
    assert np.isnan(fit["CC"].coef("treatment").loc["rareTRUE", "z value"])
