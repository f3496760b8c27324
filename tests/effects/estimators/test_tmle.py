"""TMLE against its equations written out here, and against derivatives in the weights."""

import arms
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize
from scipy.special import expit, logit

import cmformula as cm

SPEC = cm.Spec("A ~ C + L", "Y ~ A + C + L")
LINKS = {"difference": float, "ratio": np.log, "odds_ratio": logit}


def cohort(binary, n=300, complete=False):
    """The outcome formula lacks a square, so there is something to target."""
    data = cm.datasets.evans(n, seed=5, complete=complete)
    y = data["Y"] + 0.5 * data["C"] ** 2 * data["A"]
    return data.assign(Y=1 * (y > 1.2) if binary else y + 9, w=1.0, site=np.arange(n) % 3)


def equations(data, binary, estimand, theta):
    """Of IPCW's table: the three models, two epsilons and two means."""
    seen = data["L"].notna().to_numpy()
    a, c, x, y = (data[name].fillna(0).to_numpy(float) for name in "ACLY")
    one, low, span = np.ones(len(a)), y.min(), np.ptp(y)
    p, g, b, epsilon, mu = np.split(theta, [4, 7, 11, 13])
    always, of_a, of_y = np.array([one, c, a, y]), np.array([one, c, x]), np.array([one, a, c, x])
    pi, e, inverse = expit(p @ always), expit(g @ of_a), expit if binary else np.asarray
    rows = [of_a * (a - e), of_y * (y - inverse(b @ of_y))]
    population, tilt = {"ATE": (1, 1), "ATT": (a, e), "ATC": (1 - a, 1 - e)}[estimand]
    for arm, weights in enumerate([(1 - a) * tilt / (1 - e), a * tilt / e]):
        place = np.clip((inverse(b @ [one, arm * one, c, x]) - low) / span, 1e-6, 1 - 1e-6)
        moved = low + span * expit(logit(place) + epsilon[arm])
        rows += [weights * (y - moved), population * (moved - mu[arm])]
    return np.vstack([always * (seen - pi), np.vstack(rows) * seen / pi])


@pytest.mark.parametrize("estimand", ["ATE", "ATT", "ATC"])
@pytest.mark.parametrize(
    ("binary", "scale"), [(False, "difference"), (False, "ratio"), (True, "odds_ratio")]
)
def test_against_a_numerical_sandwich(binary, scale, estimand):
    data, link = cohort(binary), LINKS[scale]
    fit = cm.fit(
        SPEC,
        data,
        methods="IPCW",
        estimators="TMLE",
        estimand=estimand,
        scale=scale,
        variance="sandwich",
    )
    models = [fit["IPCW"].coef(m)["Estimate"] for m in ("missingness", "treatment", "outcome")]

    def total(theta):
        return equations(data, binary, estimand, theta).sum(axis=1)

    solved = optimize.root(total, np.r_[*models, 0, 0, [data["Y"].mean()] * 2], tol=1e-12)
    assert abs(solved.fun).max() < 1e-7 and abs(solved.x[11:13]).max() > 1e-3
    steps = 1e-6 * np.eye(15)
    bread = np.array([total(solved.x + step) - total(solved.x - step) for step in steps]).T / 2e-6
    slopes = [(link(mu + 1e-6) - link(mu - 1e-6)) / 2e-6 for mu in solved.x[13:]] * np.r_[-1, 1]
    influence = slopes @ np.linalg.solve(bread, equations(data, binary, estimand, solved.x))[13:]
    found = fit.tidy().iloc[0]
    estimate = found["estimate"] if scale == "difference" else np.log(found["estimate"])
    assert estimate == approx(link(solved.x[14]) - link(solved.x[13]), abs=1e-6)
    assert found["std_error"] == approx(np.linalg.norm(influence), rel=1e-5)


def counts(n=400):
    rng, data = np.random.default_rng(1), cohort(False, n)
    t = np.exp(0.5 * data["A"] + 0.3 * rng.normal(size=n))
    return data.assign(t=t, N=rng.poisson(t * np.exp(0.3 * data["A"] + 0.2 * data["C"] ** 2)))


CASES = {
    "binary": (SPEC, lambda: cohort(True), {"estimand": "ATT", "scale": "ratio"}),
    "arms": (arms.SPEC, lambda: arms.cohort(np.random.default_rng(1), 400), {"by": "G"}),
    "overlap": (SPEC, lambda: cohort(False), {"estimand": "ATO"}),
    # A binary gap is listed, whereas quadrature over the kink of clipping is only approximate.
    "trimmed": (SPEC, lambda: cohort(False).eval("L = (L > 0) + 0 * L"), {"trim": 0.1}),
    "rates": (
        cm.Spec("A ~ C + L", "N ~ A + L + offset(log(t))", family={"N": "poisson"}),
        counts,
        {"per": 10},
    ),
    "offset": (cm.Spec("A ~ C + L", "Y ~ A + L + offset(t)"), counts, {}),
}


@pytest.mark.parametrize("case", CASES)
def test_errors_are_derivatives_in_the_weights(case):
    spec, make, options = CASES[case]
    data, methods = make(), ["FI", "DR", "Raking"]
    site = np.arange(len(data)) % 2
    options = {"weights": "w", "cluster": "site", "choose_families": False, **options}

    def run(step):
        rows = data.assign(site=site, w=1 + step * site)
        fit = cm.fit(
            spec, rows, methods=methods, estimators=["AIPW", "TMLE"], variance="sandwich", **options
        )
        assert not fit.failures
        table = fit.tidy()
        return table.assign(estimate=np.log(table["estimate"])) if "scale" in options else table

    # Two clusters' influences are equal and opposite, and the variance doubles their squares.
    slopes, table = (run(1e-4)["estimate"] - run(-1e-4)["estimate"]) / 2e-4, run(0)
    assert table["std_error"].to_numpy() == approx(2 * abs(slopes), rel=0.01, abs=1e-4)
    aipw, tmle = (table[table["estimator"] == name] for name in ("AIPW", "TMLE"))
    assert tmle["estimate"].to_numpy() == approx(aipw["estimate"].to_numpy(), rel=0.1, abs=0.05)


def test_stacked_imputations_agree_with_each_table_alone():
    data = arms.cohort(np.random.default_rng(1), 400)
    options = {"estimators": "TMLE", "by": "G", "seed": 1}
    fit = cm.fit(arms.SPEC, data, methods=cm.SMC(4), **options)
    support = data["Y"].min(), data["Y"].max()
    tables = [table for _, table in fit["SMC"].completed().groupby(".imp")]
    assert all((table["Y"].min(), table["Y"].max()) == support for table in tables)
    each = [cm.fit(arms.SPEC, table, methods="CC", **options).tidy() for table in tables]
    assert fit.tidy()["estimate"].to_numpy() == approx(np.mean([t["estimate"] for t in each], 0))
    overall = cm.fit(arms.SPEC, data, methods=cm.SMC(4), estimators="TMLE", seed=1).tidy()
    assert fit.tidy().query("group == 'All'")["estimate"].tolist() == approx(
        overall["estimate"].tolist()
    )


def test_it_stays_in_range_where_aipw_leaves_it():
    rng = np.random.default_rng(0)
    x = rng.normal(size=200)
    a = 1 * (rng.random(200) < expit(5 * x - 4))
    data = pd.DataFrame({"x": x, "A": a, "Y": np.clip(8 * x - 5 + rng.normal(size=200), 0, 10)})
    fit = cm.fit(cm.Spec("A ~ x", "Y ~ A * x"), data, methods="CC", estimators=["AIPW", "TMLE"])
    means = fit.means().groupby("estimator")["estimate"]
    assert means.min()["AIPW"] < 0 < means.min()["TMLE"] and means.max()["TMLE"] < 10


def test_an_arm_without_events_has_a_mean_of_zero_and_no_ratio():
    data = cohort(True).eval("Y = Y * A")
    fit = cm.fit(SPEC, data, methods=["FI", "DR"], estimators="TMLE", scale="ratio")
    assert fit.means().query("estimator == 'TMLE' and arm == '0'")["estimate"].tolist() == approx(
        [0, 0], abs=1e-6
    )
    assert fit.tidy()["estimate"].isna().all()


def test_every_method_takes_it():
    from cmformula.methods.registry import METHODS

    slow = {"MCDLM", "DML", "MI-RY", "MI-R", "MI-NR", "MI-NRY"}
    methods = [cm.TrialMI("NR", m=3), *(name for name in METHODS if name not in slow)]
    spec, data = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2"), cm.datasets.seaman_white(400, seed=1)
    fit = cm.fit(spec, data, methods=methods, estimators=["AIPW", "TMLE"], seed=1)
    aipw, tmle = (rows[["estimate", "std_error"]] for _, rows in fit.tidy().groupby("estimator"))
    assert not fit.failures and tmle.to_numpy() == approx(aipw.to_numpy(), abs=0.003)
