"""Multiple imputation against R, exact posteriors and FI."""

from pathlib import Path

import cohorts
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import cmformula as cm
from cmformula.simulation.designs import SEAMAN_WHITE

R_OUTPUT = Path(__file__).parents[1] / "r_output"


def test_smc_agrees_with_smcfcs_where_mi1_does_not():
    data, theirs = pd.read_csv(R_OUTPUT / "squared.csv"), pd.read_csv(R_OUTPUT / "smcfcs.csv")
    fit = cm.fit(
        cohorts.SQUARED, data, methods=[cm.SMC(200), "FI", "MI1"], estimators="regression", seed=1
    )
    for method in ("SMC", "FI"):
        ours = fit[method].tidy()
        assert list(ours["term"]) == list(theirs["term"])
        assert (abs(ours["estimate"] - theirs["estimate"]) < 0.2 * theirs["std_error"]).all()
        assert ours["std_error"].to_numpy() == approx(theirs["std_error"].to_numpy(), rel=0.15)
    assert fit["MI1"].tidy()["estimate"][4] < theirs["estimate"][4] - 3 * theirs["std_error"][4]


@pytest.mark.parametrize(("outcome", "formula"), [(True, "L ~ Z + A + Y"), (False, "L ~ Z + A")])
def test_gaussian_imputations_follow_the_exact_predictive_law(outcome, formula):
    import statsmodels.formula.api as smf

    data = cm.datasets.evans(12, seed=2, complete=True).rename(columns={"C": "Z"})
    data.loc[0, "L"] = np.nan
    spec = cm.Spec("A ~ 1", "Y ~ A + L", "L ~ Z")
    fit = cm.fit(
        spec, data, methods=cm.MI(500, outcome, label="MI"), estimators="regression", seed=1
    )
    drawn = fit["MI"].completed().query("`.id` == 0")["L"]
    model = smf.ols(formula, data).fit()
    expected = model.get_prediction(data[:1])
    law = stats.t(model.df_resid, expected.predicted_mean[0], expected.se_obs[0])
    assert stats.kstest(drawn, law.cdf).pvalue > 0.01


def test_a_saturated_binary_model_has_uniform_priors():
    cells = pd.DataFrame({"A": [0, 0, 1, 1], "Y": [0, 1, 0, 1]})
    data = pd.concat(
        [
            cells.assign(L=1.0),
            cells[:3].assign(L=0.0),
            cells[3:].assign(L=1.0),
            cells[3:].assign(L=np.nan),
        ]
    )
    spec = cm.Spec("A ~ 1", "Y ~ A", "L ~ A * Y")
    fit = cm.fit(spec, data, methods=cm.MI(800), estimators="regression", seed=1)
    assert fit["MI1"].completed().query("`.id` == 8")["L"].mean() == approx(3 / 4, abs=0.04)


def test_perfect_prediction_is_survived_without_reversals(cohort):
    cohort["G"] = np.where(cohort["X3"] == 1, "c", np.where(cohort["X1"] > -1, "a", "b"))
    cohort["G"] = cohort["G"].mask(cohort.index % 5 == 0)
    spec = cm.Spec("A ~ X1 + G", "Y ~ A + X1 + G", "G ~ X3")
    fit = cm.fit(spec, cohort, methods=["MI1", "FI", "SMC"], seed=1)
    assert np.isfinite(fit.tidy()["std_error"]).all() and not fit.failures
    imputed = fit["MI1"].completed().query("`.id` % 5 == 0 and X3 == 1")
    assert 0.85 < (imputed["G"] == "c").mean() < 1


def test_pooling_equals_rubins_rules_over_the_completed_tables(spec, cohort):
    fit = cm.fit(spec, cohort, methods=cm.MI(6), estimators="AIPW", seed=1, variance="sandwich")
    tables = fit["MI1"].completed().groupby(".imp")
    each = pd.concat(
        cm.fit(spec, table, methods="CC", estimators="AIPW", variance="sandwich").tidy()
        for _, table in tables
    )
    added = (1 + 1 / 6) * each["estimate"].var()
    total = (each["std_error"] ** 2).mean() + added
    found = fit.tidy().iloc[0]
    assert (found["estimate"], found["std_error"]) == approx(
        (each["estimate"].mean(), total**0.5), rel=1e-4
    )
    margin = stats.t.ppf(0.975, 5 * (total / added) ** 2) * total**0.5
    assert found["conf_high"] - found["estimate"] == approx(margin, rel=1e-4)


@pytest.mark.parametrize("pattern", [False, True])
def test_improper_mi_tends_to_fi_in_the_conditional_form(pattern):
    data, spec = cm.datasets.evans(300, seed=1), cm.Spec("A ~ L + C", "Y ~ A + L + C", "L ~ C")
    options = {"estimators": ["Hajek", "AIPW"], "scale": "ratio", "seed": 1}
    data["Y"] += 10
    ours = cm.fit(spec, data, methods=cm.ImproperMI(2000, pattern), **options).tidy()
    conditional = spec.update(
        confounders=". ~ . + A + Y", treatment=". ~ . + is.na(L)" if pattern else None
    )
    limit = cm.fit(conditional, data, methods="FI", **options).tidy()
    assert (abs(np.log(ours["estimate"] / limit["estimate"])) < 0.05 * limit["std_error"]).all()
    assert ours["std_error"].to_numpy() == approx(limit["std_error"].to_numpy(), rel=0.02)


def test_the_pattern_in_the_score_is_the_same_by_name_or_by_formula():
    data, options = cm.datasets.seaman_white(seed=1), {"estimators": "IPW", "seed": 1}
    by_name = cm.fit(SEAMAN_WHITE, data, methods=["ProR", "ImpR"], **options)
    marked = SEAMAN_WHITE.update(treatment=". ~ . + is.na(X2)")
    by_formula = cm.fit(marked, data, methods=["MI1", "MI-improper"], **options)
    assert by_name.tidy()["estimate"].to_numpy() == approx(by_formula.tidy()["estimate"].to_numpy())


def test_a_log_scale_keeps_imputations_positive_and_observed_values_stay(cohort):
    cohort["X2"] = np.exp(cohort["X2"])
    spec = cm.Spec("A ~ X1 + log(X2)", "Y ~ A + X1 + log(X2)", "log(X2) ~ X1")
    fit = cm.fit(spec, cohort, methods=["FI", cm.MI(3), cm.SMC(3), cm.ImproperMI(3), "DR"], seed=1)
    for method in fit:
        table = fit[method].completed()
        assert (table["X2"] > 0).all()
        assert table.groupby(".id")[".weight"].sum().to_numpy() == approx(1)
        if method != "DR":
            original = cohort["X2"].to_numpy()[table[".id"]]
            assert (table["X2"] == original)[~np.isnan(original)].all()


@pytest.mark.parametrize("method", ["proper", "improper"])
def test_ipw_regression_removes_the_complete_row_bias(method):
    data, truth = cohorts.incomplete_predictor(np.random.default_rng(1), 10_000)
    found = cm.ipw_regression("Y ~ X", data, missingness="~ Z", method=method, m=5, seed=1)
    assert (abs(found.params - pd.Series(truth)) < 3 * found.bse).all()
    unweighted = cm.ipw_regression("Y ~ X", data, missingness="~ 1")
    assert unweighted.params["(Intercept)"] > 1 + 5 * found.bse["(Intercept)"]
    mean = cm.ipw_regression(
        "Y ~ 1", data, missingness="~ Z", confounders="Z ~ X", method=method, m=5, seed=1
    )
    assert abs(mean.params.iloc[0] - 1) < 3 * mean.bse.iloc[0]


def test_ipw_regression_with_complete_predictors_is_a_weighted_mean(full_cohort):
    seen = full_cohort.index % (2 + full_cohort["X3"]) > 0
    data = full_cohort.assign(Y=full_cohort["Y"].where(seen))
    found = cm.ipw_regression("Y ~ 1", data, missingness="~ X3", variance="sandwich").tidy().iloc[0]
    means, chance = (
        data.groupby("X3")["Y"].transform("mean"),
        pd.Series(seen).groupby(data["X3"]).transform("mean"),
    )
    influence = means + ((data["Y"] - means) / chance).fillna(0) - means.mean()
    assert (found["estimate"], found["std_error"]) == approx(
        (means.mean(), np.sqrt((influence**2).sum()) / 400), rel=1e-5
    )


def test_imputation_allows_for_a_covariate_that_the_confounder_formula_rightly_omits():
    rng = np.random.default_rng(1)
    z, confounder, noise = rng.standard_normal((3, 5000))
    a = cohorts.coin(rng, 0.5 * confounder + 0.8 * z)
    y, gaps = a + confounder + 2 * z + noise, rng.random(5000) < 0.5
    data = pd.DataFrame({"Z": z, "L": np.where(gaps, np.nan, confounder), "A": a, "Y": y})
    spec = cm.Spec("A ~ L + Z", "Y ~ A + L + Z", "L ~ 1")
    table = cm.fit(
        spec, data, methods=[cm.MI(10), cm.ImproperMI(10)], estimators="AIPW", seed=1
    ).tidy()
    assert (abs(table["estimate"] - 1) < 3 * table["std_error"]).all() and len(table) == 2


def test_a_chain_with_an_incomplete_count_stays_near_fi():
    rng, data = np.random.default_rng(1), cm.datasets.corder_yang(1000, seed=1, complete=True)
    data["Y"] = rng.poisson(np.exp(0.5 + 0.4 * data["A"] + 0.4 * data["X2"]))
    data = data.assign(**{name: data[name].mask(rng.random(1000) < 0.3) for name in ("X2", "Y")})
    spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2", family={"Y": "poisson"})
    table = cm.fit(spec, data, methods=["FI", cm.MI(20)], estimators="AIPW", seed=1).tidy()
    assert table["estimate"][1] == approx(table["estimate"][0], abs=table["std_error"][0])


def test_ipw_regression_with_every_row_complete_is_the_plain_regression(cohort):
    found = cm.ipw_regression("Y ~ X1", cohort, missingness="~ X2")
    assert found.params.to_numpy() == approx(np.polyfit(cohort["X1"], cohort["Y"], 1)[::-1])


def test_one_improper_draw_still_counts_the_imputation_model():
    """Its variance is FI's plus the draw's own noise, and so cannot be the smaller."""
    data = cm.datasets.seaman_white(20_000, seed=1)
    fit = cm.fit(SEAMAN_WHITE, data, methods=["FI", cm.ImproperMI(1)], estimators="IPW", seed=1)
    limit, single = fit.tidy()["std_error"]
    assert limit < single < 1.15 * limit
