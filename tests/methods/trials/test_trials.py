from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import cmformula as cm
from cmformula.methods.machinery.chain.mixing import split_r_hat
from cmformula.methods.trials.cells import extend_icin, extend_mar, missing_axes
from cmformula.simulation.designs import KAMAT_REITER

shapes = st.lists(st.integers(2, 4), min_size=2, max_size=3).map(tuple)


def observed_law(shape, seed):
    rng = np.random.default_rng(seed)
    patterns = product([False, True], repeat=len(shape))
    tables = {p: rng.uniform(0.2, 1, (1, *np.where(p, 1, shape))) for p in patterns}
    return {p: table / sum(t.sum() for t in tables.values()) for p, table in tables.items()}


def coefficients(data, methods, spec=KAMAT_REITER):
    fit = cm.fit(spec, data, methods=methods, estimators="regression", seed=1, variance="sandwich")
    assert not fit.failures
    return fit.tidy().set_index(["method", "term"])


@settings(max_examples=25)
@given(shapes, st.integers(0, 1000))
def test_icin_sums_to_the_observed_law_and_has_its_independences(shape, seed):
    theta = observed_law(shape, seed)
    law = extend_icin(theta)
    for pattern, table in law.items():
        assert table.sum(axis=missing_axes(pattern), keepdims=True) == approx(
            theta[pattern], rel=1e-12
        )
        for j in np.flatnonzero(pattern):
            # The odds that X_j is missing, given all else, must not depend on X_j.
            odds = table / law[(*pattern[:j], False, *pattern[j + 1 :])]
            assert np.ptp(np.log(odds), axis=j + 1).max() < 1e-12


@settings(max_examples=15)
@given(shapes, st.integers(0, 1000))
def test_mar_sums_to_the_observed_law_and_ignores_missing_values(shape, seed):
    theta = observed_law(shape, seed)
    law = extend_mar(theta, shape)
    for pattern, table in law.items():
        assert table.sum(axis=missing_axes(pattern), keepdims=True) == approx(theta[pattern])
        assert np.ptp(table / sum(law.values()), axis=missing_axes(pattern)).max() < 1e-6


@pytest.mark.parametrize(("restriction", "scenario"), [("ICIN", 1), ("MAR", 2)])
def test_the_outcome_stage_is_unbiased_and_the_design_stage_attenuates(restriction, scenario):
    pytest.importorskip("polyagamma")
    design = {"restriction": restriction, "scenario": scenario, "seed": 1}
    methods = [cm.TrialMI(kind, restriction, m=8) for kind in ("RY", "NRY", "R", "NR")]
    table = coefficients(cm.datasets.kamat_reiter(60_000, **design), methods)
    full = coefficients(cm.datasets.kamat_reiter(60_000, complete=True, **design), "CC").loc["CC"]
    for method in ("MI-RY", "MI-NRY"):
        gap = table.loc[method, "estimate"] - full["estimate"]
        assert (abs(gap) < 2 * table.loc[method, "std_error"]).all()
    for method in ("MI-R", "MI-NR"):
        assert table.loc[(method, "X2:T"), "estimate"] < 0.8 * full.loc["X2:T", "estimate"]


def test_three_covariates_of_several_levels():
    pytest.importorskip("polyagamma")
    rng = np.random.default_rng(1)
    data = cm.datasets.kamat_reiter(4000, restriction="MAR", seed=1)
    data["G"] = pd.Series(rng.choice(list("abcd"), 4000)).mask(rng.random(4000) < 0.2)
    methods = ["FI", "MI-RY", cm.TrialMI("NRY", "ICIN", m=30), "Mean-R", "Reg-NR"]
    table = coefficients(data, methods, cm.Spec("T ~ 1", "Y ~ X1 + X2 * T + G"))
    for method in ("MI-RY", "MI-NRY"):
        assert (
            abs(table.loc[method, "estimate"] - table.loc["FI", "estimate"])
            < table.loc["FI", "std_error"]
        ).all()


@pytest.mark.parametrize(
    ("method", "by"), [("Mean-R", ["one"]), ("Mean-NR", ["T"]), ("Mean-NRY", ["T", "Y"])]
)
def test_mean_imputation_is_the_regression_on_filled_columns(method, by):
    data = cm.datasets.kamat_reiter(seed=1).assign(one=1)
    filled = data.fillna(data.groupby(by)[["X1", "X2"]].transform("mean"))
    expected = smf.logit("Y ~ X1 + X2 * T", filled).fit(disp=0, cov_type="HC0")
    found = coefficients(data, method)
    assert found["estimate"].to_numpy() == approx(expected.params.to_numpy(), abs=1e-7)
    assert found["std_error"].to_numpy() == approx(expected.bse.to_numpy(), rel=1e-4)
    fit = cm.fit(KAMAT_REITER, data, methods=method, estimators="gformula", variance="sandwich")
    risks = [expected.predict(filled.assign(T=arm)).mean() for arm in (1, 0)]
    assert fit.tidy()["estimate"][0] == approx(risks[0] - risks[1])


def test_regression_imputation_follows_the_complete_rows_and_warns_with_the_outcome():
    data = cm.datasets.kamat_reiter(20_000, seed=1)
    with pytest.warns(cm.CmformulaWarning) as caught:
        table = cm.fit(KAMAT_REITER, data, methods="Reg-NRY", seed=1)["Reg-NRY"].completed()
    assert any(each.message.code == "single-imputation" for each in caught)
    by, drawn = ["T", "Y", "X2"], table[data["X1"].isna() & data["X2"].notna()]
    assert drawn.groupby(by)["X1"].mean().to_numpy() == approx(
        data.dropna().groupby(by)["X1"].mean().to_numpy(), abs=0.12
    )


def test_the_gibbs_sampler_reports_its_convergence():
    pytest.importorskip("polyagamma")
    fit = cm.fit(KAMAT_REITER, cm.datasets.kamat_reiter(seed=1), methods="MI-RY", seed=1)
    assert fit["MI-RY"].convergence.r_hat < 1.05 and "R-hat" in str(fit)
    assert split_r_hat(np.arange(100.0)[:, None, None])[0] > 2


def test_errors_name_the_covariate_or_the_pattern_and_another_method(cohort):
    with pytest.raises(cm.DataError, match="'X2' is continuous.*FI or SMC"):
        cm.fit(cm.Spec("A ~ 1", "Y ~ A + X2"), cohort, methods="MI-R")
    data = cm.datasets.kamat_reiter(seed=1)
    data = data[data["X1"].notna() | data["X2"].isna() | (data["T"] == 0)]
    with pytest.raises(cm.DataError, match="only X1 missing has 0 rows where T = 1.*MAR"):
        cm.fit(KAMAT_REITER, data, methods=cm.TrialMI("NR", "ICIN"))
    with pytest.raises(cm.SpecError, match="no weights"):
        cm.fit(KAMAT_REITER, data.assign(w=1 + data["T"]), methods="MI-R", weights="w")
