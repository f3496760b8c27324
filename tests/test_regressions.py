"""`lm`, `glm`, `coxph`, `polr` and `multinom` fit the model that their names promise, or refuse."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import cmformula as cm

R_OUTPUT = Path(__file__).parent / "r_output"
LINKS = sm.families.links


@pytest.fixture(scope="module")
def data():
    rng, frame = np.random.default_rng(1), pd.read_csv(R_OUTPUT / "families_data.csv")
    return frame.assign(
        y=np.exp(0.2 * frame.x + rng.normal(size=300)),
        text=frame.score.map(dict(enumerate("abcde"))),
        word=frame.A.map({0: "no", 1: "yes"}),
        gappy=frame.x.mask(rng.random(300) < 0.3),
    )


def estimates(function, formula, data, **options):
    return function(formula, data, methods="CC", **options).tidy().set_index("term")["estimate"]


@pytest.mark.parametrize(
    ("y", "options", "family"),
    [
        ("y", {}, sm.families.Gaussian()),
        ("A", {}, sm.families.Gaussian()),
        ("A", {"family": "binomial"}, sm.families.Binomial()),
        ("A", {"family": "quasibinomial", "link": "probit"}, sm.families.Binomial(LINKS.Probit())),
        (
            "A",
            {"family": {"A": "binomial"}, "link": "cloglog"},
            sm.families.Binomial(LINKS.CLogLog()),
        ),
        ("count", {"family": sm.families.Poisson()}, sm.families.Poisson()),
        ("y", {"family": "Gamma", "link": LINKS.Log()}, sm.families.Gamma(LINKS.Log())),
    ],
)
def test_glm_is_that_of_statsmodels(data, y, options, family):
    expected = smf.glm(f"{y} ~ x", data, family=family).fit(tol=1e-12).params
    assert np.allclose(estimates(cm.glm, f"{y} ~ x", data, **options), expected, atol=1e-5)


def test_negbin_and_ordered_probit_are_those_of_mass(data):
    r = pd.read_csv(R_OUTPUT / "families.csv").set_index(["model", "term"])["estimate"]
    negbin = estimates(cm.glm, "count ~ A + x", data, family="negbin")
    assert np.allclose(negbin, r["glm.nb"][negbin.index], atol=1e-5)
    probit = estimates(cm.polr, "score ~ x + A", data, link="probit")
    assert np.allclose(probit, r["polr"][probit.index], atol=1e-5)


@pytest.mark.parametrize(
    "rows", [{"subset": "score < 2"}, {"weights": "low"}, {"frequency": "low"}], ids=str
)
def test_lm_stays_linear_when_the_rows_in_use_have_two_values(data, rows):
    data = data.assign(low=1 * (data.score < 2))
    expected = smf.ols("score ~ x", data[data.low == 1]).fit().params
    assert np.allclose(estimates(cm.lm, "score ~ x", data, **rows), expected)


def test_lm_lets_the_data_choose_what_weighs_the_gaps(data):
    plain = cm.fit(cm.Spec(outcome="y ~ gappy"), data, methods="FI")
    for function in (cm.lm, cm.glm):
        found = function("y ~ gappy", data, methods="FI")
        assert not found.spec.family
        pd.testing.assert_frame_equal(found.tidy(), plain.tidy())


def test_codes_are_levels(data):
    expected = smf.mnlogit("score ~ x", data).fit(disp=0).params.to_numpy().T.ravel()
    for y in ("score", "text", "ordered(score)", "ranked"):
        frame = data.assign(ranked=pd.Categorical(data.score, ordered=True))
        assert np.allclose(estimates(cm.multinom, f"{y} ~ x", frame), expected, atol=1e-5)
    ordered = estimates(cm.fit, cm.Spec(outcome="ordered(score) ~ x"), data)
    for y in ("score", "factor(score)"):
        pd.testing.assert_series_equal(estimates(cm.polr, f"{y} ~ x", data), ordered)


def test_keywords_reach_the_spec_and_the_fit(data):
    fit = cm.coxph("Surv(y, A) ~ gappy", data, confounders="gappy ~ 1", methods="FI", seed=7)
    assert (fit.spec.confounders, fit.seed, fit.methods) == (("gappy ~ 1",), 7, ("FI",))


@pytest.mark.parametrize(
    ("function", "formula", "options", "remedy"),
    [
        (cm.lm, "text ~ x", {}, "Use polr"),
        (cm.lm, "word ~ x", {}, 'family="binomial"'),
        (cm.lm, "factor(score) ~ x", {}, "Use polr"),
        (cm.lm, "Surv(y, A) ~ x", {}, "Use coxph"),
        (cm.lm, "A ~ x", {"family": "binomial"}, "use glm"),
        (cm.lm, "A ~ x", {"family": {"A": "binomial"}}, "Remove it from family"),
        (cm.lm, "y ~ x", {"weight": "y"}, "weights"),
        (cm.lm, "y ~ x", {"treatment": "A ~ x"}, r"fit\(Spec"),
        (cm.lm, "y ~ x", {"estimators": "AIPW"}, "there is no treatment"),
        (cm.lm, "yy ~ x", {}, "no column 'yy'"),
        (cm.glm, "score ~ x", {"family": "binomial"}, "Use polr"),
        (cm.glm, "score ~ x", {"family": "ordinal"}, "Use polr"),
        (cm.glm, "factor(score) ~ x", {"family": "poisson"}, "needs numbers"),
        (cm.glm, "y ~ x", {"family": "poisson"}, "not counts"),
        (cm.glm, "count ~ x", {"family": "poisson", "link": "sqrt"}, "takes the link log"),
        (cm.glm, "A ~ x", {"family": "binomial(log)", "link": "probit"}, "Give one"),
        (cm.glm, "Surv(y, A) ~ x", {"family": "poisson"}, "Use coxph"),
        (cm.coxph, "y ~ x", {}, r"Surv\(y, status\)"),
        (cm.polr, "A ~ x", {}, 'family="binomial"'),
        (cm.polr, "score ~ x", {"subset": "score < 2"}, "three or more"),
        (cm.polr, "text ~ x", {}, "Categorical"),
        (cm.polr, "category ~ x", {}, r"ordered\(category\)"),
        (cm.polr, "y ~ x", {}, "Use lm"),
        (cm.multinom, "log(y) ~ x", {}, "use lm"),
        (cm.multinom, "score ~ x", {"family": {"score": "poisson"}}, "Remove it from family"),
    ],
)
def test_the_wrong_kind_is_refused_with_a_remedy(data, function, formula, options, remedy):
    with pytest.raises(cm.CmformulaError, match=remedy):
        function(formula, data.assign(category=data.text.astype("category")), **options)


def test_the_default_methods(data):
    assert cm.lm("score ~ gappy", data, seed=1).methods == ("FI", "MI1", "CC", "DR")
