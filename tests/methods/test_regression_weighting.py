"""DR and raking for a regression's coefficients."""

import numpy as np
import pandas as pd
import pytest
from noted import notes
from pytest import approx
from scipy.special import expit

import cmformula as cm

pytestmark = pytest.mark.filterwarnings("ignore::cmformula.CmformulaWarning")

OUTCOMES = {
    "gaussian": ("real", "gaussian"),
    "logit": ("binary", "binomial"),
    "probit": ("binary", "binomial(probit)"),
    "cloglog": ("binary", "binomial(cloglog)"),
    "log": ("rare", "binomial(log)"),
    "poisson": ("count", "poisson"),
    "negbin": ("count", "negbin"),
    "gamma": ("positive", "gamma"),
    "gamma(log)": ("positive", "gamma(log)"),
    "gamma(identity)": ("positive", "gamma(identity)"),
    "ordered": ("ordered(grade)", None),
    "unordered": ("factor(grade)", None),
    "cox": ("Surv(time, status)", None),
    "entry": ("Surv(entry, entry + time, status)", None),
}


def cohort(size=600, seed=1):
    rng = np.random.default_rng(seed)
    z = rng.uniform(-1.5, 1.5, size)
    x = 0.5 * z + rng.normal(size=size)
    b = 1.0 * (rng.random(size) < expit(z))
    eta = 0.4 * x - 0.3 * z + 0.3 * b
    event, end = rng.exponential(np.exp(-eta)), rng.exponential(3, size)
    data = pd.DataFrame(
        {
            "x": x,
            "z": z,
            "b": b,
            "real": eta + rng.normal(size=size),
            "binary": 1 * (rng.random(size) < expit(eta)),
            "rare": 1 * (rng.random(size) < 0.2 * np.exp(eta / 3)),
            "count": rng.poisson(np.exp(eta) * rng.gamma(2, 0.5, size)),
            "positive": rng.gamma(5, np.exp(eta / 6)),
            "grade": np.digitize(eta + rng.logistic(size=size), [-0.7, 0.8]),
            "time": np.minimum(event, end).round(2) + 0.01,
            "status": 1 * (event < end),
            "w": rng.uniform(0.5, 2, size),
            "group": np.arange(size) % 3,
        }
    )
    data.loc[rng.random(size) < expit(z - 1 + 0.3 * data["real"]), "x"] = np.nan
    return data.assign(entry=rng.uniform(0, 2, size).round(2))


def spec_of(kind, right="x + z + b"):
    left, family = OUTCOMES[kind]
    return cm.Spec(outcome=f"{left} ~ {right}", family={left: family} if family else None)


def by_derivatives(spec, data, method):
    """The sandwich, and the same from the estimate's derivatives in the clusters' weights."""

    def run(group=None, step=0.0):
        rows = data.assign(w=data["w"] * (1 + step * (data["group"] == group)))
        options = {"weights": "w", "cluster": "group", "choose_families": False}
        return cm.fit(spec, rows, methods=method, variance="sandwich", **options).tidy()

    slopes = [(run(g, 0.02)["estimate"] - run(g, -0.02)["estimate"]) / 0.04 for g in range(3)]
    return run()["std_error"].to_numpy(), np.sqrt(np.square(slopes).sum(axis=0) * 3 / 2)


@pytest.mark.parametrize("method", ["DR", "Raking"])
@pytest.mark.parametrize("kind", OUTCOMES)
def test_errors_against_derivatives_in_the_weights(kind, method):
    found, expected = by_derivatives(spec_of(kind), cohort(), method)
    assert found == approx(expected, rel=0.01)


def test_a_mean_is_the_textbook_augmented_one():
    import statsmodels.formula.api as smf

    data = cohort().assign(seen=lambda d: 1 * d["x"].notna())
    ratio = data["seen"] / smf.logit("seen ~ z", data).fit(disp=0).predict(data)
    spec = cm.Spec(outcome="x ~ 1", missingness="~ z")
    expected = (ratio * data["x"].fillna(0) + (1 - ratio) * data["x"].mean()).mean()
    found = cm.fit(spec, data, methods="DR", choose_families=False).tidy()
    assert found["estimate"].item() == approx(expected, abs=1e-6)


def test_least_squares_against_the_equation_written_out():
    """Under normal models x given the rest is normal, and the score needs two of its moments."""
    import statsmodels.formula.api as smf

    data = cohort().assign(seen=lambda d: 1 * d["x"].notna())
    ratio = (data["seen"] / smf.logit("seen ~ z + real", data).fit(disp=0).predict(data)).to_numpy()
    law = smf.ols("x ~ z + real", data).fit()
    seen, expected = (
        np.column_stack([np.ones(len(data)), x, data["z"]])
        for x in (data["x"].fillna(0), law.predict(data))
    )
    cross = (seen.T * ratio) @ seen + (expected.T * (1 - ratio)) @ expected
    cross[1, 1] += (1 - ratio).sum() * law.ssr / law.nobs
    right = (seen.T * ratio + expected.T * (1 - ratio)) @ data["real"].to_numpy()
    found = cm.fit(spec_of("gaussian", "x + z"), data, methods="DR", choose_families=False)
    assert found.tidy()["estimate"].to_numpy() == approx(np.linalg.solve(cross, right), abs=1e-6)


@pytest.mark.parametrize("method", ["DR", "Raking"])
@pytest.mark.parametrize("kind", ["gaussian", "ordered", "cox"])
def test_resampling_and_the_correction_agree(kind, method):
    spec, data = spec_of(kind), cohort(400)
    analytic, resampled = (
        cm.fit(spec, data, methods=method, variance=variance, seed=1).tidy()
        for variance in ("analytic", cm.Bootstrap(60))
    )
    assert resampled["estimate"].to_numpy() == approx(analytic["estimate"].to_numpy())
    assert resampled["std_error"].to_numpy() == approx(analytic["std_error"].to_numpy(), rel=0.3)


def test_with_a_treatment_dr_still_reports_aipw():
    spec = cm.Spec("b ~ x + z", "real ~ b + x + z")
    found = cm.fit(spec, cohort(), methods="DR", estimators="regression").tidy()
    assert list(found["estimator"]) == ["AIPW"]


def test_raking_against_a_calibration_written_out():
    import statsmodels.formula.api as smf
    from scipy import optimize

    data = cohort().assign(seen=lambda d: 1 * d["x"].notna())
    spec, options = spec_of("gaussian", "x + z"), {"choose_families": False}
    beta = cm.fit(spec, data, methods="FI", **options).tidy()["estimate"].to_numpy()
    law = smf.ols("x ~ z + real", data).fit()
    expected = np.array([np.ones(len(data)), law.predict(data), data["z"]])
    scores = expected * (data["real"].to_numpy() - beta @ expected)
    scores[1] -= beta[1] * law.ssr / law.nobs
    h = np.vstack([expected[0], scores])
    start = (data["seen"] / smf.logit("seen ~ z + real", data).fit(disp=0).predict(data)).to_numpy()
    tilt = optimize.root(lambda t: h @ (start * np.exp(t @ h) - 1), np.zeros(4), tol=1e-12).x
    raked = data.assign(w=start * np.exp(tilt @ h)).dropna()
    wanted = smf.wls("real ~ x + z", raked, weights=raked["w"]).fit().params.to_numpy()
    found = cm.fit(spec, data, methods="Raking", **options).tidy()
    assert found["estimate"].to_numpy() == approx(wanted, abs=1e-6)


@pytest.mark.parametrize("kind", ["gaussian", "logit", "ordered", "cox"])
def test_raking_and_dr_regain_what_weighting_loses(kind):
    """For a covariate that is always observed, the incomplete rows hold much information."""
    fit = cm.fit(spec_of(kind), cohort(1500), methods=["IPCW", "Raking", "DR"])
    errors = fit.tidy().query("term == 'b'").set_index("method")["std_error"]
    assert errors["Raking"] == approx(errors["DR"], rel=0.03)
    assert errors["Raking"] < 0.9 * errors["IPCW"]


@pytest.mark.parametrize("kind", ["gaussian", "logit", "ordered"])
def test_improper_imputation_comes_near_fi(kind):
    methods = ["FI", cm.ImproperMI(m=100)]
    fit = cm.fit(spec_of(kind), cohort(), methods=methods, seed=1, choose_families=False)
    fi, stacked = (fit[name].tidy() for name in ("FI", "MI-improper"))
    assert (abs(stacked["estimate"] - fi["estimate"]) < 0.5 * fi["std_error"]).all()
    assert stacked["std_error"].to_numpy() == approx(fi["std_error"].to_numpy(), rel=0.15)


@pytest.mark.parametrize("kind", ["cox", "entry"])
def test_dr_says_which_rows_of_a_cox_model_it_does_not_augment(kind):
    data = cohort()
    entry = data["entry"].to_numpy() * (kind == "entry")
    end = (entry + data["time"].to_numpy()).round(2)
    events = end[data["status"] == 1, None]
    at_risk = (entry < events) & (events <= end)
    (text,) = notes(cm.fit(spec_of(kind), data, methods="DR"), "small-risk-sets")
    assert f" {at_risk[at_risk.sum(axis=1) < 20].any(axis=0).sum()} rows" in text


@pytest.mark.parametrize("method", ["DR", "Raking"])
@pytest.mark.parametrize("gaps", [False, True])
def test_with_an_auxiliary_variable(gaps, method):
    data = cohort()
    data["real"] = data["real"].mask(gaps & (data.index % 7 == 0))
    spec = cm.Spec(outcome="x ~ z", auxiliary="real")
    found, expected = by_derivatives(spec, data, method)
    assert found == approx(expected, rel=0.01)


def test_dr_refuses_an_unknown_stratum():
    data = cohort().assign(b=lambda d: d["b"].mask(d.index % 9 == 0))
    with pytest.raises(cm.SpecError, match="stratum"):
        cm.fit(spec_of("cox", "x + strata(b)"), data, methods="DR")


def test_dr_fails_by_itself_where_its_equation_has_no_solution():
    """Every complete row at a level is a failure, and the law expects some successes."""
    data = cohort()
    data["level"] = (data["x"] > 1.2).astype(float).mask(data["x"].isna())
    data.loc[data["level"] == 1, "binary"] = 0
    fit = cm.fit(spec_of("logit", "level + z"), data, methods=["FI", "DR"])
    found = fit.tidy().query("method == 'DR' and term == 'level'")
    assert "FI" in fit.methods and found["estimate"].isna().all()


def test_raking_takes_a_time_to_an_event_only_without_a_treatment():
    with pytest.raises(cm.SpecError, match="time to an event"):
        cm.fit(cm.Spec("b ~ x + z", "Surv(time, status) ~ b + x + z"), cohort(), methods="Raking")


def test_raking_calibrates_an_incomplete_outcome_on_an_auxiliary_variable():
    totals = [
        notes(cm.fit(spec, cohort(), methods="Raking"), "calibration-totals")[0]
        for spec in (cm.Spec(outcome="x ~ z"), cm.Spec(outcome="x ~ z", auxiliary="real"))
    ]
    assert "1 total" in totals[0] and "3 totals" in totals[1]
