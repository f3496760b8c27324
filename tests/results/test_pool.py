from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from pytest import approx

import cmformula as cm

R_OUTPUT = Path(__file__).parents[1] / "r_output"
TABLES = [table for _, table in pd.read_csv(R_OUTPUT / "pool_data.csv").groupby(".imp")]


@pytest.mark.parametrize("model", ["lm", "glm"])
def test_pool_agrees_with_mice(model):
    if model == "lm":
        fits = [smf.ols("y ~ x + z", table).fit() for table in TABLES]
    else:
        fits = [
            smf.glm("b ~ x + z", table, family=sm.families.Binomial()).fit() for table in TABLES
        ]
    theirs, pooled = pd.read_csv(R_OUTPUT / "pool.csv").query("model == @model"), cm.pool(fits)
    ours = pooled.tidy().assign(
        t=pooled.bse.to_numpy() ** 2, b=np.diag(pooled.between), ubar=np.diag(pooled.within)
    )
    for column in (
        "estimate",
        "ubar",
        "b",
        "t",
        "df",
        "riv",
        "lambda",
        "fmi",
        "p_value",
        "conf_low",
    ):
        # R's glm takes its covariance from the iteration before its last.
        assert ours[column].to_numpy() == approx(
            theirs[column].to_numpy(), rel=1e-9 if model == "lm" else 2e-3
        )


def test_full_covariance_with_terms_in_any_order():
    fits = [
        smf.ols("y ~ x + z" if j % 2 == 0 else "y ~ z + x", table).fit()
        for j, table in enumerate(TABLES)
    ]
    between = pd.DataFrame([fit.params for fit in fits]).cov()
    expected = sum(fit.cov_params() for fit in fits) / 5 + 1.2 * between
    pd.testing.assert_frame_equal(cm.pool(fits).cov_params(), expected)


def test_no_between_variance_gives_the_limits_exactly():
    fit = smf.ols("y ~ x + z", TABLES[0]).fit()
    infinite, finite = (cm.pool([fit] * 3, dfcom=df).tidy() for df in (np.inf, None))
    assert list(infinite["estimate"]) == list(fit.params)
    assert (infinite["df"] == np.inf).all() and not infinite[
        ["riv", "lambda", "fmi"]
    ].to_numpy().any()
    assert infinite["conf_high"].to_numpy() == approx(
        (fit.params + 1.959963985 * fit.bse).to_numpy()
    )
    assert finite["df"].to_numpy() == approx(37 * 38 / 40)


def test_arrays_and_multinomial_results():
    fits = [
        sm.MNLogit(np.arange(40) % 3, sm.add_constant(t["x"].to_numpy())).fit(disp=0)
        for t in TABLES
    ]
    pooled = cm.pool(fits)
    assert pooled.params["1:0"] == approx(np.mean([fit.params[0, 1] for fit in fits]))
    assert pooled.within.loc["1:0", "1:0"] == approx(np.mean([fit.bse[0, 1] ** 2 for fit in fits]))


def test_mistakes():
    one, other = (smf.ols(formula, TABLES[0]) for formula in ("y ~ x", "y ~ z"))
    for results, message in (
        ([one.fit()], "at least two"),
        ([one, one], r"\.fit\(\)"),
        ([one.fit(), other.fit()], "x, z"),
    ):
        with pytest.raises(cm.CmformulaError, match=message):
            cm.pool(results)


def test_results_with_bare_arrays_keep_the_models_names(full_cohort):
    data = full_cohort.assign(time=np.exp(full_cohort["Y"] / 4))
    fits = [smf.phreg("time ~ A + X1", data[start:]).fit() for start in (0, 5)]
    assert cm.pool(fits).tidy()["term"].tolist() == ["A", "X1"]


def test_clustered_results_keep_their_degrees_of_freedom(full_cohort):
    groups = {"groups": np.arange(len(full_cohort)) % 6}
    fit = smf.ols("Y ~ A", full_cohort).fit(cov_type="cluster", cov_kwds=groups, use_t=True)
    pooled = cm.pool([fit, fit]).tidy()
    assert pooled.equals(cm.pool([fit, fit], dfcom=5).tidy())
    assert pooled["conf_low"][1] <= fit.conf_int().loc["A", 0]
