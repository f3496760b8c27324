import cohorts
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx

import cmformula as cm


@pytest.mark.parametrize("estimand", ["ATE", "ATT", "ATC"])
def test_balance_and_overlap_on_complete_data(spec, full_cohort, estimand):
    data = full_cohort.set_axis(full_cohort.index + 1000)
    fit = cm.fit(spec, data, methods="FI", estimand=estimand)
    e, treated = smf.logit(spec.treatment, data).fit(disp=0).predict(data), data["A"] == 1
    w = {"ATE": 1, "ATT": e, "ATC": 1 - e}[estimand] / e.where(treated, 1 - e)
    for row in fit.balance().itertuples():
        x = data[row.variable]
        variances = [
            x[arm].var(ddof=0 if row.variable == "X3" else 1) for arm in (treated, ~treated)
        ]
        spread = np.sqrt(
            {"ATE": np.mean(variances), "ATT": variances[0], "ATC": variances[1]}[estimand]
        )
        after = np.average(x[treated], weights=w[treated]) - np.average(
            x[~treated], weights=w[~treated]
        )
        assert (row.before, row.after) == approx(
            ((x[treated].mean() - x[~treated].mean()) / spread, after / spread)
        )
    assert list(fit.balance()["variable"]) == ["X1", "X2", "X3"]
    for row, arm in zip(fit.overlap().itertuples(), (treated, ~treated), strict=True):
        assert (row.n, row.ess) == approx((arm.sum(), w[arm].sum() ** 2 / (w[arm] ** 2).sum()))
        assert (row.score_min, row.score_median, row.max_weight) == approx(
            (e[arm].min(), e[arm].median(), w[arm].max())
        )
        assert w[row.max_weight_row] == approx(w[arm].max())


def test_balance_after_imputation(spec, cohort):
    fit = cm.fit(spec, cohort, methods=["FI", cm.MI(4)], seed=1)
    each = pd.DataFrame(
        [
            cm.fit(spec, t, methods="CC").balance()["after"]
            for _, t in fit["MI1"].completed().groupby(".imp")
        ]
    )
    pooled = fit.balance("MI1")
    assert pooled[["after", "after_min", "after_max"]][:3].to_numpy() == approx(
        each.agg(["mean", "min", "max"]).T.to_numpy(), abs=1e-4
    )
    shares = cohort["X2"].isna().groupby(cohort["A"]).mean()
    expected = (shares[1] - shares[0]) / np.sqrt((shares * (1 - shares)).mean())
    assert fit.balance().set_index("variable").loc["is.na(X2)", "before"] == approx(expected)


def test_the_largest_missingness_weight(spec, cohort):
    found = cm.fit(spec, cohort, methods=["FI", "DR"]).overlap().set_index(["method", "arm"])
    cohort["R"] = 1 * cohort["X2"].notna()
    weights = (cohort["R"] / smf.logit("R ~ X1 + X3 + A + Y", cohort).fit(disp=0).predict())[
        cohort["A"] == 0
    ]
    assert found.loc[("DR", "control"), "max_missingness_weight"] == approx(weights.max())
    assert found.loc[("DR", "control"), "max_missingness_row"] == weights.idxmax()
    assert found.loc["FI", "max_missingness_weight"].isna().all()


def test_missingness_counts():
    data = cm.datasets.kamat_reiter(seed=1)
    table = (
        cm.fit(cm.Spec("T ~ 1", "Y ~ T + X1 + X2"), data, methods="CC")
        .missingness()
        .set_index(["by", "missing"])
    )
    first, second = data["X1"].isna(), data["X2"].isna()
    assert table.loc[("variable", "X1"), "n"] == first.sum()
    assert table.loc[("variable", "X2"), "percent_control"] == approx(
        100 * second[data["T"] == 0].mean()
    )
    assert (
        table.loc[("pattern", "X1, X2"), "n_treated"] == (first & second & (data["T"] == 1)).sum()
    )
    assert table.loc["pattern", "n"].sum() == 1000


def test_missing_information_of_fi_is_near_that_of_many_imputations():
    data, spec = cm.datasets.evans(1000, seed=1), cm.Spec("A ~ L + C", "Y ~ A + L + C")
    table = cm.fit(
        spec, data, methods=["FI", cm.SMC(400)], estimators="regression", seed=1
    ).information()
    fi, smc = (table[table["method"] == name] for name in ("FI", "SMC"))
    assert fi["fmi"].to_numpy() == approx(smc["fmi"].to_numpy(), abs=0.06) and fi["fmi"].min() > 0.1
    assert (fi["integration_error"] < 1e-3).all() and (smc["monte_carlo_error"] > 0).all()


def test_every_nuisance_model_has_a_table(spec, cohort):
    fit = cm.fit(spec, cohort, methods=["DR", cm.MI(3), "CC"], seed=1)
    cohort["R"] = 1 * cohort["X2"].notna()
    expected = smf.logit("R ~ X1 + X3 + A + Y", cohort).fit(disp=0).params
    assert fit["dr"].coef("missingness")["Estimate"].to_numpy() == approx(expected.to_numpy())
    expected = smf.ols("X2 ~ X1 + X3 + A + Y", cohort).fit().params
    assert fit["MI1"].coef("X2")["Estimate"].to_numpy() == approx(expected.to_numpy())
    assert fit["DR"].convergence.converged and fit["MI1"].convergence.iterations == 3
    with pytest.raises(cm.SpecError, match="It has treatment, outcome"):
        fit["CC"].coef("X2")


def test_sensitivity_starts_at_fi_and_finds_the_tipping_point():
    data = cohorts.not_at_random(np.random.default_rng(1))
    spec = cm.Spec("A ~ L + C", "Y ~ A + L + C")
    fit = cm.fit(spec, data.assign(Y=data["Y"] - data["A"]), methods="FI")
    found = fit.sensitivity("L", [-1, 0, 1])
    numbers = ["estimate", "std_error"]
    assert found.tidy().query("delta == 0")[numbers].to_numpy() == approx(
        fit.tidy()[numbers].to_numpy(), rel=1e-5
    )
    at_tip = fit.sensitivity("L", [found.tipping_point]).tidy().iloc[1]
    assert at_tip["p_value"] == approx(0.05, abs=1e-4)
    assert fit.sensitivity("L", [found.tipping_point / 2]).tipping_point is None
    assert (
        "for each unit of L" in " ".join(str(found).split())
        and len(fit.sensitivity("L").tidy()) == 18
    )


def test_a_tilted_gaussian_outcome_moves_by_delta_times_its_variance(full_cohort):
    data = full_cohort.assign(
        Y=(10 * full_cohort["Y"]).mask((full_cohort.index % 2 == 0) & (full_cohort["A"] == 1))
    )
    spec = cm.Spec("A ~ 1", "Y ~ A", family={"Y": "gaussian"})
    fit = cm.fit(spec, data, methods="FI", estimators="AIPW")
    shift = 0.01 * (data["Y"] - data.groupby("A")["Y"].transform("mean")).var(ddof=0)
    moved = fit.sensitivity("Y", [0, 0.01]).tidy()[["estimate", "imputed_mean"]].diff().iloc[1]
    assert list(moved) == approx([shift * data["Y"][data["A"] == 1].isna().mean(), shift], rel=1e-5)


def test_sensitivity_mistakes(spec, cohort):
    fit = cm.fit(spec, cohort, methods="CC")
    with pytest.raises(cm.SpecError, match="Choose from X2"):
        fit.sensitivity("X1", [1])
    with pytest.raises(cm.SpecError, match="finite numbers"):
        fit.sensitivity("X2", [np.nan])
