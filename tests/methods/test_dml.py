"""DML against cross-fitting written out here, and against designs whose truth is known."""

import sys

import arms
import numpy as np
import pandas as pd
import pytest
import robust
from noted import codes, notes
from pytest import approx
from scipy.special import expit
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

import cmformula as cm

SPEC = cm.Spec("A ~ C + L", "Y ~ A + C + L")
QUICK = cm.DML(folds=2)


def near(fit, truth):
    table = fit.tidy()
    return not fit.failures and (abs(table["estimate"] - truth) < 3 * table["std_error"]).all()


@pytest.mark.parametrize("estimand", ["ATE", "ATT", "ATO"])
def test_against_cross_fitting_by_hand(estimand):
    """With as many folds as clusters, the folds are known."""
    data = cm.datasets.evans(300, seed=1, complete=True).eval("Y = Y + A * C")
    data = data.assign(site=np.arange(300) % 3, w=1 + data.index % 4)
    learners = {"treatment": LogisticRegression(tol=1e-10), "outcome": LinearRegression()}
    method = cm.DML(learners, folds=3, bound=1e-6)
    fit = cm.fit(
        SPEC,
        data,
        methods=method,
        estimand=estimand,
        weights="w",
        cluster="site",
        variance="sandwich",
    )
    x, a, y, w = data[["C", "L"]].to_numpy(), *(data[name].to_numpy() for name in "AYw")
    e, m = np.empty(300), np.empty((2, 300))
    for site in range(3):
        out = (data["site"] == site).to_numpy()
        own = w[~out] / w.mean()
        e[out] = learners["treatment"].fit(x[~out], a[~out], own).predict_proba(x[out])[:, 1]
        line = learners["outcome"].fit(np.c_[a, x][~out], y[~out], own)
        m[:, out] = [line.predict(np.c_[0 * a + arm, x][out]) for arm in (0, 1)]
    population, tilt = {"ATE": (1, 1), "ATT": (a, e), "ATO": ((a - e) ** 2, e * (1 - e))}[estimand]
    terms = population * (m[1] - m[0]) + tilt * np.where(a, (y - m[1]) / e, (m[0] - y) / (1 - e))
    estimate = w @ terms / (w * population).sum()
    sums = np.bincount(data["site"], w * (terms - population * estimate)) / (w * population).sum()
    assert fit.tidy()["estimate"][0] == approx(estimate, rel=1e-6)
    assert fit.tidy()["std_error"][0] == approx(np.sqrt(1.5 * sums @ sums), rel=1e-5)


def test_it_mends_wrong_formulas_and_says_so():
    data = robust.curved_cohort(np.random.default_rng(7))
    fit = cm.fit(robust.CURVED, data, methods=["FI", "DML"], estimators=["AIPW", "TMLE"], seed=1)
    errors = fit.tidy().eval("abs(estimate - 1) / std_error")
    assert errors[:2].min() > 4 and errors[2:].max() < 2.5
    assert "outcome" in notes(fit, "learners-better")[0]
    assert "held-out deviance" in str(fit.summary())


def test_right_formulas_lose_little(spec):
    data = cm.datasets.corder_yang(2000, seed=1)
    fit = cm.fit(spec, data, methods=["DR", "DML"], seed=1)
    dr, dml = (row for _, row in fit.tidy().iterrows())
    assert dml["estimate"] == approx(dr["estimate"], abs=dr["std_error"] / 2)
    assert dml["std_error"] == approx(dr["std_error"], rel=0.1)
    assert "learners-no-better" in codes(fit)


def test_the_augmentation_mends_a_wrong_law_where_the_weights_are_wrong_too():
    rng = np.random.default_rng(1)
    c = rng.uniform(-2, 2, 6000)
    a, confounder = 1 * (rng.random(6000) < 0.5), c**2 + 0.3 * rng.normal(size=6000)
    y = a * confounder + 1.5 * rng.normal(size=6000)
    lost = rng.random(6000) < a * expit(c**2 - 1.5)
    data = pd.DataFrame({"C": c, "A": a, "Y": y, "L": np.where(lost, np.nan, confounder)})
    spec = cm.Spec("A ~ 1", "Y ~ A * L", "L ~ C", "~ C")
    method = cm.DML({"missingness": DummyRegressor()}, folds=2)
    table = cm.fit(spec, data, methods=["DR", method], seed=1).tidy()
    errors = abs(table["estimate"] - 4 / 3) / table["std_error"]
    assert errors[1] < 2 and errors[0] > 4


@pytest.mark.parametrize("gap", ["A", "Y"])
def test_an_incomplete_treatment_or_outcome(gap):
    rng = np.random.default_rng(3)
    data = robust.curved_cohort(rng, 2500).dropna().reset_index(drop=True)
    options = {"methods": QUICK, "estimators": "TMLE", "seed": 1, "choose_families": False}
    whole = cm.fit(robust.CURVED, data, **options).tidy().iloc[0]
    data.loc[rng.random(len(data)) < expit(data["C1"] - 1.5), gap] = np.nan
    fit = cm.fit(robust.CURVED, data, **options)
    assert near(fit, whole["estimate"]) and fit.tidy()["std_error"].max() < 2 * whole["std_error"]


def test_arms_groups_a_survey_and_every_diagnostic(tmp_path):
    data = arms.cohort(np.random.default_rng(1))
    data = data.assign(w=1 + data.index % 3, site=data.index % 60, region=data.index % 4)
    options = {"by": "G", "weights": "w", "cluster": "site", "strata": "region", "seed": 1}
    fit = cm.fit(arms.SPEC, data, methods=QUICK, estimators="TMLE", **options)
    assert near(fit, [arms.truth(*key) for key in fit.tidy()[["contrast", "group"]].to_numpy()])
    assert fit.balance().query("variable == 'C'")["after"].abs().max() < 0.2
    assert fit.heterogeneity()["p_value"].max() < 0.01 and len(fit.overlap()) == 9
    assert fit["DML"].completed()[".weight"].sum() == approx(len(data))
    assert "Double machine learning" in fit.report(tmp_path / "report.html").read_text()
    with pytest.raises(cm.SpecError, match="no coefficients"):
        fit["DML"].coef()


@pytest.mark.parametrize("learner", [None, {"outcome": DummyRegressor()}])
def test_rates_where_the_arms_differ_in_follow_up(learner):
    rng, data = np.random.default_rng(1), cm.datasets.evans(2000, seed=1, complete=True)
    t = np.exp(data["A"] * (0.7 + 0.3 * data["C"]) + 0.2 * rng.normal(size=2000))
    data = data.assign(t=t, Y=rng.poisson(t * np.exp(0.4 * data["A"] + 0.3 * data["C"])))
    data.loc[::4, "L"] = np.nan
    spec = cm.Spec("A ~ C + L", "Y ~ A + C + L + offset(log(t))", family={"Y": "poisson"})
    method = cm.DML(learner, folds=2)
    table = cm.fit(spec, data, methods=method, estimators="TMLE", scale="ratio", seed=1).tidy()
    assert (abs(np.log(table["estimate"]) - 0.4) < 3 * table["std_error"]).all()
    assert table["std_error"].max() < 0.06


def test_a_seed_fixes_the_result_whatever_n_jobs():
    data = cm.datasets.evans(300, seed=1)
    method = cm.DML({"outcome": RandomForestRegressor(3)}, folds=2)

    def run(seed, n_jobs=1):
        return cm.fit(SPEC, data, methods=method, seed=seed, n_jobs=n_jobs).tidy()["estimate"][0]

    assert run(1) == run(1, 2) != run(2)
    assert method.learner["outcome"].random_state is None


def test_resampling_keeps_what_was_learnt():
    data = cm.datasets.evans(400, seed=1).assign(site=np.arange(400) % 20)
    errors = [
        cm.fit(SPEC, data, methods=QUICK, cluster="site", variance=v, seed=1).tidy()["std_error"][0]
        for v in ("analytic", "jackknife")
    ]
    assert errors[1] == approx(errors[0], rel=0.01)


def test_bounded_rows_are_counted():
    data = pd.DataFrame({"G": np.repeat([0, 1], [300, 100]), "Y": np.sin(np.arange(400))})
    data["A"] = 1 * (data.index % np.where(data["G"], 25, 2) == 0)
    fit = cm.fit(cm.Spec("A ~ G", "Y ~ A + G"), data, methods=cm.DML(folds=2, bound=0.2), seed=1)
    assert any("0.2 in 100 rows" in note for note in notes(fit, "probability-bound"))
    assert fit.overlap()["score_min"].min() == approx(0.2)


class Broken(LinearRegression):
    def predict(self, x):
        return np.full(len(x), np.nan)


@pytest.mark.parametrize(
    ("learner", "message"),
    [
        ({"treatment": KNeighborsClassifier()}, "KNeighborsClassifier .* takes no sample weights"),
        ({"treatment": make_pipeline(StandardScaler(), KNeighborsClassifier())}, "no sample weigh"),
        ({"missingness": LinearSVC()}, "gives no probabilities"),
        (LogisticRegression(), "of the outcome is a classifier"),
        ({"outcome": Broken()}, "Broken of the outcome failed .* not finite"),
        ({"outcome": RandomForestRegressor(-1)}, "failed .*n_estimators"),
        ({"outcomes": LinearRegression()}, "outcome"),
        (LinearRegression, "scikit-learn estimator"),
    ],
)
def test_unfit_learners_are_named(learner, message):
    with pytest.raises(cm.CmformulaError, match=message):
        cm.fit(SPEC, cm.datasets.evans(200, seed=1), methods=cm.DML(learner, folds=2))


def test_a_pipeline_gets_the_weights():
    data = cm.datasets.evans(200, seed=1)
    found = [
        cm.fit(SPEC, data, methods=cm.DML({"outcome": each}, folds=2), seed=1).tidy()["estimate"][0]
        for each in (LinearRegression(), make_pipeline(StandardScaler(), LinearRegression()))
    ]
    assert found[0] == approx(found[1])


def test_too_few_clusters_and_a_missing_extra(monkeypatch):
    data = cm.datasets.evans(200, seed=1).assign(site=np.arange(200) % 3)
    with pytest.raises(cm.DataError, match="3 clusters do not make 5 folds"):
        cm.fit(SPEC, data, methods="DML", cluster="site")
    lopsided = data.assign(L=data["L"].where((data["A"] == 0) | (data["site"] == 0)))
    with pytest.raises(cm.DataError, match="A = 1 are in one fold"):
        cm.fit(SPEC, lopsided, methods=QUICK, cluster="site")
    monkeypatch.setitem(sys.modules, "sklearn", None)
    with pytest.raises(cm.CmformulaError, match=r"\[learners\]"):
        cm.fit(SPEC, data, methods="DML")


def test_rows_unlike_any_complete_one_cannot_rule_the_estimate():
    data = cm.datasets.evans(1500, seed=1)
    whole = cm.fit(SPEC, data, methods=QUICK, seed=1).tidy().iloc[0]
    data.loc[:2, ["C", "A", "L", "Y"]] = [25.0, 0, np.nan, -40.0]
    fit = cm.fit(SPEC, data, methods=QUICK, seed=1, choose_families=False)
    assert fit.tidy()["estimate"][0] == approx(whole["estimate"], abs=3 * whole["std_error"])
    assert any("being complete" in note for note in notes(fit, "probability-bound"))


def test_formulas_with_too_many_terms_bring_a_note():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(150, 26))).add_prefix("x").assign(A=np.arange(150) % 2)
    fit = cm.fit(cm.Spec("A ~ .", "x0 ~ ."), data, methods=QUICK, seed=1)
    assert "formulas-shrunk" in codes(fit)
