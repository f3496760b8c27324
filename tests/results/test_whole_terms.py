"""`tidy(exponentiate=)`, `anova()` and `predict()`, against R and against plain integrals."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx
from scipy import special, stats

import cmformula as cm

R_OUTPUT = Path(__file__).parents[1] / "r_output"
DATA = pd.read_csv(R_OUTPUT / "terms_data.csv")
NEW = DATA[:4].assign(z=[*DATA.z[:3], 11])
GAPPY = DATA.assign(x=DATA.x.mask(np.random.default_rng(1).random(300) < special.expit(DATA.y - 1)))
MODELS = {
    "lm": (cm.lm, "y ~ x * g * s + ns(z, 3)", {}),
    "logit": (cm.glm, "b ~ x * g + poly(z, 2)", {"family": "binomial"}),
    "cloglog": (cm.glm, "b ~ x + g", {"family": "binomial", "link": "cloglog"}),
    "poisson": (cm.glm, "count ~ scale(x) + g + offset(log(z))", {"family": "poisson"}),
    "negbin": (cm.glm, "count ~ x + g + offset(log(z))", {"family": "negbin"}),
    "gamma": (cm.glm, "cost ~ x + g", {"family": "gamma"}),
    "polr": (cm.polr, "grade ~ x * g + z", {}),
    "multinom": (cm.multinom, "grade ~ x + g", {}),
    "cox": (cm.coxph, "Surv(time, status) ~ x * g + z + strata(s)", {}),
}


def fitted(name, data=DATA, **more):
    function, formula, options = MODELS[name]
    return function(formula, data, **{"methods": "FI", "variance": "sandwich", **options, **more})


def from_r(file, model):
    return pd.read_csv(R_OUTPUT / f"terms_{file}.csv").query("model == @model")


def warned(action):
    with pytest.warns(cm.CmformulaWarning) as caught:
        result = action()
    return result, [each.message.code for each in caught]


def test_exponentiate_changes_only_the_coefficients_and_their_ends():
    spec, numbers = cm.Spec("s ~ x", "b ~ s + x"), ["estimate", "conf_low", "conf_high"]
    fit = cm.fit(spec, GAPPY, methods="FI", estimators=["AIPW", "regression"], scale="ratio")
    expected = fit.tidy()
    expected.loc[1:, numbers] = np.exp(expected.loc[1:, numbers])
    pd.testing.assert_frame_equal(fit.tidy(exponentiate=True), expected)
    pd.testing.assert_frame_equal(fit["FI"].tidy(exponentiate=True), expected)


def test_exponentiate_warns_where_it_gives_no_ratio():
    assert warned(lambda: fitted("lm").tidy(exponentiate=True))[1] == ["not-a-ratio"]


def test_with_a_treatment_the_coefficients_must_be_asked_for():
    spec = cm.Spec("s ~ x", "y ~ s * g + x")
    effects = cm.fit(spec, GAPPY, methods="FI")
    for action in (effects.anova, effects.predict, lambda: effects.tidy(exponentiate=True)):
        with pytest.raises(cm.SpecError, match="Add 'regression' to estimators"):
            action()
    both = cm.fit(spec, GAPPY, methods=["DR", "FI"], estimators=["AIPW", "regression"])
    assert both.anova()["term"].tolist() == ["s", "g", "x", "s:g"]
    assert both.predict(NEW.assign(x=np.nan, s=[0, 1, None, None]))["std_error"].gt(0).all()


@pytest.mark.parametrize("name", ["lm", "logit", "poisson", "polr", "cox"])
def test_anova_is_that_of_car(name):
    ours, theirs = fitted(name).anova(), from_r("anova", name)
    assert ours[["term", "df"]].values.tolist() == theirs[["term", "df"]].values.tolist()
    assert ours["statistic"].tolist() == approx(theirs["statistic"].tolist(), rel=1e-4)


def test_anova_does_not_depend_on_units_or_coding():
    def tests(formula):
        return cm.multinom(formula, GAPPY, methods="CC").anova()[["statistic", "df"]]

    recoded = tests("grade ~ I(1e6 * x + 5) * relevel(g, 'c') + poly(I(1e4 * z), 2, raw = TRUE)")
    assert np.allclose(recoded, tests("grade ~ x * g + poly(z, 2)"), rtol=1e-5)
    assert recoded["df"].tolist() == [3, 6, 6, 6]


def test_a_single_coefficient_is_tested_as_in_tidy():
    fit = cm.lm("y ~ x + z", GAPPY.assign(site=np.arange(300) % 12), methods="FI", cluster="site")
    assert fit.anova()["p_value"].tolist() == approx(fit.tidy()["p_value"][1:].tolist())


def test_imputations_are_pooled_by_d1():
    fit = cm.lm("y ~ x + g", GAPPY, methods=cm.MI(m=8), variance="sandwich", seed=1)
    tables = fit[fit.methods[0]].completed().groupby(".imp")
    fits = [smf.ols("y ~ x + g", table).fit(cov_type="HC0") for _, table in tables]
    each = np.array([f.params.iloc[1:3] for f in fits])
    inverse = np.linalg.inv(np.mean([f.cov_params().iloc[1:3, 1:3] for f in fits], axis=0))
    r, mean = (1 + 1 / 8) * np.trace(np.cov(each.T) @ inverse) / 2, each.mean(axis=0)
    row = fit.anova().iloc[1]
    assert row["statistic"] == approx(mean @ inverse @ mean / (2 * (1 + r)))
    assert row["df_denominator"] == approx(4 + 10 * (1 + (1 - 2 / 14) / r) ** 2)


@pytest.mark.filterwarnings("ignore::cmformula.CmformulaWarning")
def test_a_term_without_a_test_says_why(tmp_path):
    data = DATA.assign(twice=2 * DATA.x, sure=DATA.b * (DATA.z > 8))
    fit = cm.glm("b ~ x + twice + sure", data, family="binomial", methods="CC")
    assert fit.anova()["df"].tolist() == [1, 0, 0]
    assert "No test of twice" in str(fit.summary(table="anova"))
    assert pd.read_csv(fit.to_csv(tmp_path / "a.csv", table="anova"))["note"].count() == 2
    new = pd.DataFrame({"x": 1, "twice": [2, 3, 2], "sure": [0, 0, 1]})
    found, codes = warned(lambda: fit.predict(new))
    assert found["estimate"].isna().tolist() == [False, True, True] and codes == ["not-predicted"]


@pytest.mark.parametrize("name", MODELS)
def test_predictions_are_those_of_r(name):
    ours, theirs = fitted(name).predict(NEW), from_r("predict", name)
    assert ours["estimate"].tolist() == approx(theirs["estimate"].tolist(), rel=1e-5)
    if theirs["low"].notna().all():
        assert np.allclose(ours[["conf_low", "conf_high"]], theirs[["low", "high"]], rtol=1e-5)


def test_risks_are_those_of_survfit():
    ours = fitted("cox").predict(NEW, times=[0.3, 1])
    assert ours["estimate"].tolist() == approx(from_r("predict", "risk")["estimate"].tolist())
    assert (ours.index.tolist()[:3], ours["time"].tolist()[:3]) == ([0, 0, 1], [0.3, 1, 0.3])


def test_risks_allow_for_delayed_entry():
    def fit(data):
        entry = np.floor(data.z) / 20
        data = data.assign(entry=entry, exit=entry + data.time)
        return cm.coxph("Surv(entry, exit, status) ~ x + g", data, methods="FI")

    ours = fit(DATA).predict(NEW, times=[0.3, 1])["estimate"]
    assert ours.tolist() == approx(from_r("predict", "late")["estimate"].tolist())
    gappy, new = fit(GAPPY), pd.DataFrame({"x": [-1, None, 1], "g": "a"})
    for rows in (new, new.assign(entry=0.2)):
        assert gappy.predict(rows, times=1)["estimate"].is_monotonic_increasing


@pytest.mark.parametrize("method", ["FI", "SMC"])
def test_gaps_are_integrated_given_the_other_covariates(method):
    """x is normal given z, and s, which follows it, tells of it too."""
    data = GAPPY.assign(s=(1.0 * (DATA.x + DATA.y > 0)).mask(DATA.z > 8))
    options = {"confounders": ["x ~ z", "s ~ x + z"], "family": {"b": "binomial", "x": "gaussian"}}
    methods = ["FI", cm.SMC(m=5)]
    fit = cm.glm("b ~ x * z + I(x^2) + s", data, methods=methods, seed=1, **options)
    (a, b), (c, d, e) = (fit["FI"].coef(name)["Estimate"] for name in ("x", "s"))
    table = fit["FI"].completed()
    sd = np.sqrt(np.average((table.x - a - b * table.z) ** 2, weights=table[".weight"]))
    grid = pd.DataFrame({"x": np.tile(np.linspace(-9, 9, 601), 2), "s": np.repeat([0, 1], 601)})
    chance = special.expit(c + d * grid.x + e * 3)
    weights = stats.norm.pdf(grid.x, a + b * 3, sd) * np.where(grid.s, chance, 1 - chance)
    means = fit.predict(grid.assign(z=3), method=method)["estimate"]
    expected = [np.average(means, weights=weights * own) for own in (1, grid.s, 1 - grid.s)]
    new = pd.DataFrame({"x": np.nan, "z": 3, "s": [None, 1, 0], "b": [0, 1, 0]})
    found = fit.predict(new, method=method)
    assert found["estimate"].tolist() == approx(expected, rel=1e-4)
    assert found["gaps"].tolist() == [2, 1, 1]


def test_a_variable_that_was_complete_may_be_missing():
    """In a linear model, to integrate over normal x is to leave it out, and so for a factor."""
    for formula, lacking, rest in (("y ~ x + z", "x", "z"), ("y ~ g * s", "g", "s")):
        found = cm.lm(formula, DATA, variance="sandwich").predict(NEW.assign(**{lacking: None}))
        short = smf.ols(f"y ~ {rest}", DATA).fit(cov_type="HC0").get_prediction(NEW)
        assert found["estimate"].tolist() == approx(short.predicted_mean.tolist(), abs=1e-6)
        assert found["std_error"].tolist() == approx(short.se_mean.tolist(), rel=1e-5)


@pytest.mark.parametrize(
    ("function", "formula", "asked"),
    [
        (cm.polr, "grade ~ x + z", {}),
        (cm.multinom, "grade ~ x + z", {}),
        (cm.coxph, "Surv(time, status) ~ x + z", {"times": 0.5}),
    ],
)
def test_the_error_is_the_derivative_in_the_rows_weights(function, formula, asked):
    """With two clusters, the sandwich's standard error is twice one cluster's influence."""
    data = GAPPY.assign(half=1 * (DATA.x + DATA.grade > 2))
    new = pd.DataFrame({"x": [0.5, None, 1, None], "z": [3, 3, None, None]})
    options = {"methods": "FI", "variance": "sandwich", "choose_families": False}

    def found(step):
        frame = data.assign(w=1 + step * data.half)
        return function(formula, frame, weights="w", cluster="half", **options).predict(
            new, **asked
        )

    with pytest.warns(cm.CmformulaWarning):
        slope, errors = (found(0.01).estimate - found(-0.01).estimate) / 0.02, found(0).std_error
    assert errors.tolist() == approx((2 * abs(slope)).tolist(), rel=0.02, abs=3e-4)


@pytest.mark.parametrize("name", MODELS)
def test_the_fitted_rows_are_predicted_without_their_outcomes(name):
    fit = fitted(name, GAPPY, variance="analytic")
    own = fit.predict()
    assert own["estimate"].between(own["conf_low"], own["conf_high"]).all()
    again = fit.predict(GAPPY[["s", "z", "g", "x"]][11::-1]).sort_index(kind="stable")
    numbers = ["estimate", "std_error", "df"]
    assert np.allclose(own.loc[:11, numbers], again[numbers], rtol=1e-4)


@pytest.mark.parametrize("method", ["CC", "MI1"])
def test_a_method_without_a_law_says_so(method):
    fit = cm.lm("y ~ x + z", GAPPY, methods=method, seed=1)
    found, codes = warned(fit.predict)
    assert found["estimate"].isna().equals(GAPPY.x.isna()) and codes == ["gaps-not-predicted"]


def test_levels_are_matched_by_name():
    fit, new = fitted("logit"), NEW.assign(g=pd.Categorical(NEW.g, ["q", "c", "b", "a"]))
    pd.testing.assert_frame_equal(fit.predict(new.rename(columns=str.upper)), fit.predict(NEW))


@pytest.mark.parametrize(
    ("new", "remedy"),
    [
        (NEW.assign(g="q"), "'g' is 'q' in rows 0, 1, 2, 3 of newdata.* levels are a, b, c"),
        (NEW.assign(g=1), "a level that the fit did not have"),
        (NEW.assign(s=[0, 1, 2, 0]), r"factor\(s\) has no value in row 2"),
        (NEW.assign(z=0), r"log\(z\) has no value"),
        (NEW.assign(z="3"), "held numbers in the fit, but holds text"),
        (NEW.drop(columns="z"), "newdata has no column 'z'"),
    ],
)
def test_new_rows_that_do_not_match_are_refused(new, remedy):
    with pytest.raises(cm.DataError, match=remedy):
        cm.lm("y ~ g + factor(s) + log(z)", DATA, methods="CC").predict(new)


def test_times_need_a_cox_model_and_its_follow_up():
    for name, remedy in (("lm", "needs a time to an event"), ("cox", "end of the follow-up")):
        with pytest.raises(cm.SpecError, match=remedy):
            fitted(name).predict(times=1000)


def test_a_chance_of_over_one_is_cut_and_has_no_interval():
    fit = cm.glm("status ~ z", DATA, family="binomial", link="log", methods="CC")
    found, codes = warned(lambda: fit.predict(pd.DataFrame({"z": [-1e4, 1e4]})))
    assert codes == ["prediction-capped"]
    assert found.loc[found["std_error"].isna(), "estimate"].tolist() == [1]
