"""The small-sample correction, against statsmodels, closed forms and dense matrices."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import cmformula as cm
from cmformula.inference.small_sample import Propensity, Regression, _expected
from cmformula.tables.sample import Sample

ADJUSTED, PLAIN = cm.Spec("A ~ X + L", "Y ~ A + X + L"), cm.Spec("A ~ 1", "Y ~ A")
EVERY = ["IPW", "Hajek", "AIPW", "gformula", "TMLE"]
NUMBERS = ["estimate", "std_error", "df"]


def study(n, seed=1):
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, n))
    a = rng.binomial(1, expit(0.5 * x - 0.5))
    return pd.DataFrame(
        {
            "A": a,
            "X": x,
            "L": z,
            "Y": a + x + z + (1 + a) * rng.normal(size=n),
            "B": rng.binomial(1, expit(0.5 * a + 0.5 * z)),
            "N": rng.poisson(np.exp(0.3 * a + 0.3 * z)),
            "w": rng.uniform(0.5, 3, n),
        }
    )


def complete(spec, data, estimators, **options):
    return cm.fit(spec, data, methods="CC", estimators=estimators, seed=1, **options).tidy()


@pytest.mark.parametrize("weights", [None, "w"])
def test_linear_coefficients_have_hc2_errors(weights):
    data = study(50)
    theirs = smf.wls("Y ~ A + X + L", data, weights=data[weights] if weights else 1.0).fit()
    for variance, kind in (("analytic", "HC2_se"), ("sandwich", "HC0_se")):
        options = {"weights": weights, "variance": variance}
        ours = complete(ADJUSTED, data, "regression", **options)
        assert_allclose(ours["std_error"], getattr(theirs, kind), rtol=1e-7)
        alone = cm.ipw_regression("Y ~ A + X + L", data, missingness="~ X", **options)
        assert_allclose(alone.bse, getattr(theirs, kind), rtol=1e-7)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(("y", "family"), [("B", "Binomial"), ("N", "Poisson")])
def test_other_coefficients_have_the_hc2_errors_of_their_last_least_squares(y, family, weights):
    """statsmodels gives a GLM HC0 whichever kind is asked for."""
    data, law = study(80), getattr(sm.families, family)()
    prior = data[weights].to_numpy() if weights else np.ones(len(data))
    glm = smf.glm(f"{y} ~ A + X + L", data, family=law, var_weights=prior).fit(tol=1e-12)
    variance = law.variance(glm.mu)
    working = law.link(glm.mu) + (data[y] - glm.mu) / variance
    theirs = sm.WLS(working, glm.model.exog, weights=prior * variance).fit()
    spec = cm.Spec("A ~ X", f"{y} ~ A + X + L", family={y: family.lower()})
    ours = complete(spec, data, "regression", weights=weights)
    assert_allclose(ours["std_error"], theirs.HC2_se, rtol=1e-4)


def bell_mccaffrey(x, contrast):
    """Their degrees of freedom for least squares, from the dense matrices."""
    pulls = np.linalg.pinv(x)
    residual = np.eye(len(x)) - x @ pulls
    halves = residual * (contrast @ pulls / np.sqrt(np.diag(residual)))
    values = np.linalg.eigvalsh(halves.T @ halves)
    return values.sum() ** 2 / np.square(values).sum()


@pytest.mark.parametrize("treated", [4, 9, 20])
def test_two_arms_have_welchs_error_and_bell_and_mccaffreys_freedom(treated):
    data = study(40).assign(A=1 * (np.arange(40) < treated))
    ours = complete(PLAIN, data, EVERY)
    arms = data.groupby("A")["Y"]
    assert_allclose(ours["std_error"], np.sqrt((arms.var() / arms.size()).sum()), rtol=1e-6)
    df = bell_mccaffrey(np.c_[np.ones(40), data["A"]], np.array([0, 1]))
    assert_allclose(ours["df"], df, rtol=1e-6)
    half = stats.t.ppf(0.975, df) * ours["std_error"]
    assert_allclose(ours["conf_high"] - ours["estimate"], half, rtol=1e-6)


def test_with_covariates_the_freedom_is_a_little_under_bell_and_mccaffreys():
    data = study(60)
    x = np.c_[np.ones(60), data[["A", "X", "L"]]]
    exact = np.array([bell_mccaffrey(x, contrast) for contrast in np.eye(4)])
    shares = complete(ADJUSTED, data, "regression")["df"] / exact
    assert shares.between(0.9, 1).all()


@pytest.mark.parametrize("treated", [3, 5])
def test_a_cluster_randomised_trial_is_a_t_test_of_cluster_means(treated):
    site = np.arange(120) // 12
    data = study(120).assign(site=site, A=1 * (site < treated))
    data["Y"] += np.random.default_rng(2).normal(size=10)[site]
    means = data.groupby("site")["Y"].mean()
    theirs = stats.ttest_ind(means[:treated], means[treated:], equal_var=False)
    ours = complete(PLAIN, data, EVERY, cluster="site")
    assert_allclose(ours["statistic"], theirs.statistic, rtol=1e-6)
    df = bell_mccaffrey(np.c_[np.ones(10), np.arange(10) < treated], np.array([0, 1]))
    assert_allclose(ours["df"], df, rtol=1e-6)
    if treated == 5:
        pooled = stats.ttest_ind(means[:treated], means[treated:])
        assert_allclose(ours["p_value"], pooled.pvalue, rtol=1e-5)


@pytest.mark.parametrize("clusters", [None, np.arange(30) // 4])
def test_expected_squares_equal_those_of_the_dense_influences(clusters):
    rng, n = np.random.default_rng(1), 30
    x, (variance, prior) = rng.normal(size=(3, n)), rng.uniform(0.5, 2, (2, n))
    (weights, direct), (pulls, slopes) = rng.normal(size=(2, n)), rng.normal(size=(2, 2, n))
    hat = (variance * x).T @ np.linalg.solve((x * prior * variance) @ x.T, x * prior)
    influences = (np.diag(weights) + pulls.T @ (slopes * direct)) @ (np.eye(n) - hat)
    if clusters is not None:
        influences = (clusters == np.unique(clusters)[:, None]) @ influences
    sample = Sample(None, {}, prior, clusters)
    found = _expected(
        weights,
        direct,
        Regression(x, variance, prior, np.ones(len(variance))),
        Propensity(pulls, slopes),
        sample,
    )
    assert_allclose(found, np.square(influences) @ variance, rtol=1e-9)


@pytest.mark.parametrize("variance", ["analytic", "sandwich", "jackknife"])
def test_a_group_has_the_freedom_of_its_own_clusters(variance):
    """It lies in 5 strata of 2 clusters each, so R's degf of the subset is 5."""
    site = np.arange(600) // 12
    data = study(600).assign(site=site, stratum=site // 2, G=site < 10)
    design = {"by": "G", "cluster": "site", "strata": "stratum", "variance": variance}
    df = complete(cm.Spec("A ~ G", "Y ~ A * G"), data, "Hajek", **design)["df"].tolist()
    assert df == ([25, 25, 25] if variance == "sandwich" else [25, 20, 5])


def test_a_large_sample_barely_moves(spec):
    data = cm.datasets.corder_yang(5000, seed=1)
    options = {"methods": ["FI", "DR", "CC"], "estimators": [*EVERY, "regression"], "seed": 1}
    ours, plain = (
        cm.fit(spec, data, variance=variance, **options).tidy()
        for variance in ("analytic", "sandwich")
    )
    assert_allclose(ours["estimate"], plain["estimate"], rtol=1e-12)
    widths = (ours["conf_high"] - ours["conf_low"]) / (plain["conf_high"] - plain["conf_low"])
    assert widths.between(1, 1.01).all()


@settings(max_examples=12)
@given(
    seed=st.integers(0, 10_000),
    reference=st.sampled_from("bc"),
    design=st.sampled_from([{}, {"weights": "w"}, {"cluster": "site"}, {"strata": "stratum"}]),
)
def test_neither_row_order_nor_reference_arm_matters(seed, reference, design):
    rng, rows = np.random.default_rng(seed), np.arange(90)
    data = study(90, seed).assign(A=rng.permutation(list("abc") * 30), site=rows // 5)
    data["stratum"] = rows // 30
    options = {"methods": "CC", "estimators": EVERY, **design}
    first = cm.fit(ADJUSTED, data, **options)
    second = cm.fit(ADJUSTED, data.iloc[rng.permutation(90)], reference=reference, **options)
    ours, theirs = (
        fit.means().sort_values(["estimator", "arm"])[NUMBERS] for fit in (first, second)
    )
    assert_allclose(ours, theirs, rtol=1e-5)
    ours, theirs = (np.sort(fit.contrasts()[NUMBERS].abs(), axis=0) for fit in (first, second))
    assert_allclose(ours, theirs, rtol=1e-5, atol=1e-8)
    tests = ["statistic", "df_denominator"]
    assert_allclose(first.joint_test()[tests], second.joint_test()[tests], rtol=1e-5)
